"""Account for one player's amount."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from boltzdiv.results.sharing import n
from boltzdiv.results.tables import Answer, Piece
from boltzdiv.results.working import Case, working
from boltzdiv_errors import InputError
from boltzdiv_flows.job.wording import RULES, WORDS
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import Connection, Row, frame, records, scalar
from boltzdiv_sql.runs import focus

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
    pool: float
    beta: float | None
    """None where it is infinite."""
    regime: str
    steps: dict[str, list[str]]
    """The working, by section."""
    marginal_rate: float | None
    rules: pl.DataFrame
    """rule, allocation, utility"""

    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]:
        words, each = WORDS[self.kind], " for each member" * (self.attributes["weight"] != 1)
        heading = [
            f"Player {self.player_id!r} in group {self.group_id!r} {words.gets} {n(self.allocation)}{each}.",
            f"Scenario {self.scenario}, run {self.run_id}.",
        ]
        rules = self.rules.with_columns(rule=pl.Series(map(words.rule, self.rules["rule"])))
        sections: dict[str, list[Piece]] = {title: [*steps] for title, steps in self.steps.items()}
        return heading, sections | {
            "Under each rule": [rules.rename({"allocation": words.allocation})]
        }


def explain(con: Connection, run: Row, player_id: str, group_id: str | None) -> Explanation:
    focus(con, [run["run_id"]])
    key = [_group_of(con, run, player_id, group_id), player_id]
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
        steps=working(case),
        rules=rules,
    )


def _gather(con: Connection, run: Row, key: list[str]) -> Case:
    player = records(con, f"FROM run_members {ONE}", key)[0]
    player |= records(con, f"FROM run_allocations {ONE}", key)[0]
    peers = frame(
        con,
        """SELECT weight, size, potential, allocation, preferences, by_good,
                  coalesce(fixed, floor) AS floor, coalesce(fixed, cap) AS cap
           FROM run_members
           LEFT JOIN boltzdiv_data.baskets USING (run_no, group_id, player_id, weight)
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
        siblings = """SELECT 1::DOUBLE AS weight, size, potential, amount AS allocation, floor, cap
                      FROM run_level_allocations WHERE depth = ? AND parent_id IS NOT DISTINCT FROM ?"""
        path.append((node, frame(con, siblings, [level, wanted := node["parent_id"]])))
    return path[::-1]


def _group_of(con: Connection, run: Row, player_id: str, group_id: str | None) -> str:
    query = "SELECT group_id FROM run_players WHERE player_id = ? ORDER BY 1"
    groups: list[str] = [group for (group,) in con.execute(query, [player_id]).fetchall()]
    if group_id in groups or (group_id is None and len(groups) == 1):
        return group_id or groups[0]
    if not groups:
        raise InputError(
            f"Run {run['run_id']} of {run['scenario']} has no player {player_id!r}. Ids are exact "
            "text, and the row may have been filtered or rejected; --run chooses another run."
        )
    named = ", ".join(map(repr, groups[:10])) + ", ..." * (len(groups) > 10)
    raise InputError(f"Player {player_id!r} is in {named}. Choose one of these with --group.")
