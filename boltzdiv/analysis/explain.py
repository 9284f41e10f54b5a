"""Account for one player's amount."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from boltzdiv.analysis.explain_share import n
from boltzdiv.analysis.explain_steps import Case, working
from boltzdiv.analysis.formatting import Answer, Piece
from boltzdiv.analysis.player_lookup import find_player
from boltzdiv_flows.job.wording import RULES, WORDS
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import Connection, Row, frame, records, scalar
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.runs import kept_of

ONE = "WHERE group_id = ? AND player_id = ?"


@dataclass(frozen=True, repr=False)
class Explanation(Answer):
    run_id: str
    scenario: str
    kind: str
    group_id: str
    player_id: str
    allocation: float
    """For one member."""
    payout: Decimal | None
    attributes: dict[str, float | None]
    kept: dict[str, object]
    pool: float
    beta: float | None
    """None where it is infinite."""
    regime: str
    steps: dict[str, list[str]]
    """The working, by section."""
    marginal_rate: float | None
    rules: pl.DataFrame
    """rule, allocation, utility, as in the next. These ignore floors and caps."""
    rivals: pl.DataFrame

    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]:
        words, each = WORDS[self.kind], " for each member" * (self.attributes["weight"] != 1)
        heading = [
            f"Player {self.player_id!r} in group {self.group_id!r} {words.gets} {n(self.allocation)}{each}.",
            f"Scenario {self.scenario}, run {self.run_id}.",
        ]
        heading += [
            "; ".join(f"{name}: {value}" for name, value in self.kept.items() if value is not None)
        ] * bool(self.kept)
        rules = self.rules.with_columns(rule=pl.Series(map(words.rule, self.rules["rule"])))
        sections: dict[str, list[Piece]] = {title: [*steps] for title, steps in self.steps.items()}
        for title, rows in (
            ("Under each rule (the paper's three ignore floors and caps)", rules),
            ("Under each rival", self.rivals),
        ):
            sections |= (
                {title: [rows.rename({"allocation": words.allocation})]} if len(rows) else {}
            )
        return heading, sections


def explain(con: Connection, run: Row, player_id: str, group_id: str | None) -> Explanation:
    create_run_views(con, [run["run_id"]])
    key = find_player(con, run, player_id, group_id)
    case = _gather(con, run, key)
    rules = frame(
        con,
        f"SELECT rule, allocation, utility FROM run_rule_allocations {ONE} ORDER BY list_position(?, rule)",
        [*key, RULES],
    )
    return Explanation(
        **{name: run[name] for name in ("run_id", "scenario", "kind")},
        **{
            name: case.player[name]
            for name in ("group_id", "player_id", "allocation", "payout", "marginal_rate")
        },
        **{name: case.division[name] for name in ("pool", "beta", "regime")},
        attributes={name: case.player[name] for name in ATTRIBUTES},
        kept={name: case.player[slot] for name, (slot, _) in kept_of(con, run).items()},
        steps=working(case),
        rules=rules,
        rivals=frame(
            con,
            f"SELECT rule, allocation, utility FROM run_rival_allocations {ONE} ORDER BY rule",
            key,
        ),
    )


def _gather(con: Connection, run: Row, key: list[str]) -> Case:
    player = records(con, f"FROM run_members {ONE}", key)[0]
    player |= records(con, f"FROM run_allocations {ONE}", key)[0]
    peers = frame(
        con,
        """SELECT weight, size, potential, allocation, preferences, by_good,
                  coalesce(fixed, floor) AS floor, coalesce(fixed, cap) AS cap
           FROM run_members
           LEFT JOIN run_baskets USING (run_no, group_id, player_id, weight)
           WHERE run_no = ? AND group_id = ? AND weight > 0""",
        [run["run_no"], key[0]],
    )
    division = records(con, "FROM run_divisions WHERE group_id = ?", key[:1])[0]
    goods = {row["good"]: row for row in records(con, f"FROM run_good_allocations {ONE}", key)}
    return Case(
        run,
        WORDS[run["kind"]],
        player,
        division,
        peers,
        [goods[g] for g in run["goods"]],
        _levels(con, key[0]),
    )


def _levels(con: Connection, group_id: str) -> list[tuple[Row, pl.DataFrame]]:
    path, wanted = [], group_id
    depth = scalar(con, "SELECT max(depth) FROM run_level_allocations") or 0
    for level in range(depth, 0, -1):
        (node,) = records(
            con, "FROM run_level_allocations WHERE depth = ? AND node_id = ?", [level, wanted]
        )
        siblings = """SELECT node_id, 1::DOUBLE AS weight, size, potential, amount AS allocation, floor, cap
                      FROM run_level_allocations WHERE depth = ? AND parent_id IS NOT DISTINCT FROM ?"""
        path.append((node, frame(con, siblings, [level, wanted := node["parent_id"]])))
    return path[::-1]
