"""Load what the store knows about one player, and explain how their amount was calculated."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from boltzdiv.analysis.explain_share import number
from boltzdiv.analysis.explain_steps import PlayerData, calculation_steps
from boltzdiv.analysis.formatting import Displayable, Sections, money
from boltzdiv.analysis.player_lookup import find_player
from boltzdiv_flows.job.wording import RULES, WORDS
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import Connection, Row, frame, records, scalar
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.runs import kept_of

WHERE_PLAYER = "WHERE group_id = ? AND player_id = ?"


@dataclass(frozen=True, repr=False)
class Explanation(Displayable):
    """The result of `Results.explain`: how one player's amount came about. Print it to read it.

    Attributes
    ----------
    run_id, scenario : str
        The run, and its scenario's name.
    kind : str
        "benefit" or "burden".
    group_id, player_id : str
        The player.
    allocation : float
        The amount for one member, before rounding.
    payout : decimal.Decimal or None
        The amount for the whole row, rounded to `pool.unit`. None if there is no unit.
    attributes : dict
        The player's inputs, such as "potential" and "need".
    kept : dict
        The player's values in the columns of `players.keep`.
    pool : float
        The amount that the player's group divided.
    beta : float or None
        The group's β. None if it is infinite.
    regime : str
        How that β came about; see `Division`.
    steps : dict
        The lines of the calculation, listed under the title of their section.
    marginal_rate : float or None
        The share of a small rise in income that a member would lose. None if it is not defined.
    rules : polars.DataFrame
        The player's `allocation` and `utility` under each `rule`: Boltzmann, and the paper's
        three simple rules, which ignore floors and caps.
    rivals : polars.DataFrame
        The same columns for the rules in `measures.rivals`.
    """

    run_id: str
    scenario: str
    kind: str
    group_id: str
    player_id: str
    allocation: float
    payout: Decimal | None
    attributes: dict[str, float | None]
    kept: dict[str, object]
    pool: float
    beta: float | None
    regime: str
    steps: dict[str, list[str]]
    marginal_rate: float | None
    rules: pl.DataFrame
    rivals: pl.DataFrame

    def _content(self) -> tuple[list[str], Sections]:
        words = WORDS[self.kind]
        amount = number(self.allocation) if self.payout is None else money(self.payout)
        if self.attributes["weight"] != 1:
            amount += " for each member" if self.payout is None else " for all its members together"
        heading = [
            f"Player {self.player_id!r} in group {self.group_id!r} {words.gets} {amount}.",
            f"Scenario {self.scenario}, run {self.run_id}.",
        ]
        if kept := [f"{name}: {value}" for name, value in self.kept.items() if value is not None]:
            heading.append("; ".join(kept))
        rules = self.rules.with_columns(rule=pl.Series(map(words.rule, self.rules["rule"])))
        labels = {"allocation": words.allocation}
        sections: Sections = {title: [*steps] for title, steps in self.steps.items()}
        sections["Compared with simple rules, which ignore floors and caps"] = [
            rules.rename(labels)
        ]
        sections["Compared with the rules in measures.rivals"] = [self.rivals.rename(labels)]
        return heading, sections


def explain(con: Connection, run: Row, player_id: str, group_id: str | None) -> Explanation:
    create_run_views(con, [run["run_id"]])
    key = find_player(con, run, player_id, group_id)
    data = _load_player(con, run, key)
    rules = f"SELECT rule, allocation, utility FROM run_rule_allocations {WHERE_PLAYER}"
    rivals = f"SELECT rule, allocation, utility FROM run_rival_allocations {WHERE_PLAYER}"
    player_fields = ("group_id", "player_id", "allocation", "payout", "marginal_rate")
    return Explanation(
        **{name: run[name] for name in ("run_id", "scenario", "kind")},
        **{name: data.player[name] for name in player_fields},
        **{name: data.division[name] for name in ("pool", "beta", "regime")},
        attributes={name: data.player[name] for name in ATTRIBUTES},
        kept={name: data.player[column] for name, (column, _) in kept_of(con, run).items()},
        steps=calculation_steps(data),
        rules=frame(con, f"{rules} ORDER BY list_position(?, rule)", [*key, RULES]),
        rivals=frame(con, f"{rivals} ORDER BY rule", key),
    )


def _load_player(con: Connection, run: Row, key: list[str]) -> PlayerData:
    group_id = key[0]
    player = records(con, f"FROM run_members {WHERE_PLAYER}", key)[0]
    player |= records(con, f"FROM run_allocations {WHERE_PLAYER}", key)[0]
    peers = """SELECT weight, size, potential, allocation, preferences, by_good,
                      coalesce(fixed, floor) AS floor, coalesce(fixed, cap) AS cap
               FROM run_members LEFT JOIN run_baskets USING (run_no, group_id, player_id, weight)
               WHERE run_no = ? AND group_id = ? AND weight > 0"""
    goods = records(con, f"FROM run_good_allocations {WHERE_PLAYER}", key)
    return PlayerData(
        run=run,
        words=WORDS[run["kind"]],
        player=player,
        division=records(con, "FROM run_divisions WHERE group_id = ?", [group_id])[0],
        peers=frame(con, peers, [run["run_no"], group_id]),
        goods=sorted(goods, key=lambda row: run["goods"].index(row["good"])),
        levels=_load_levels(con, group_id),
    )


def _load_levels(con: Connection, group_id: str) -> list[tuple[Row, pl.DataFrame]]:
    """Walk up from the group's node, and return each node with its siblings, top level first."""
    find_node = "FROM run_level_allocations WHERE depth = ? AND node_id = ?"
    find_siblings = """
        SELECT node_id, 1::DOUBLE AS weight, size, potential, amount AS allocation, floor, cap
        FROM run_level_allocations WHERE depth = ? AND parent_id IS NOT DISTINCT FROM ?"""
    path, node_id = [], group_id
    for depth in range(scalar(con, "SELECT max(depth) FROM run_level_allocations") or 0, 0, -1):
        (node,) = records(con, find_node, [depth, node_id])
        path.append((node, frame(con, find_siblings, [depth, node["parent_id"]])))
        node_id = node["parent_id"]
    return path[::-1]
