"""Compare two stored runs: their settings, their totals, and who gains and loses."""

from dataclasses import dataclass

import polars as pl

from boltzdiv.analysis.formatting import Displayable, Sections
from boltzdiv.analysis.run_config import dotted_keys, player_keys
from boltzdiv_errors import counted
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import WORDS
from boltzdiv_sql.database import Connection, Row, frame, scalar, sql_file
from boltzdiv_sql.run_views import create_run_views, overall_rows

OUTCOMES = ["winners", "losers", "unchanged", "only in A", "only in B"]
TOLERANCE = 1e-12  # A smaller relative change is floating-point error, and is shown as none.
LEGEND = "Gini is inequality, from 0 to 1. Poverty is the share of members below their need."


@dataclass(frozen=True, repr=False)
class Comparison(Displayable):
    """The result of `Results.compare`. Every change is run B minus run A. Print it to read it.

    Attributes
    ----------
    scenarios, run_ids : tuple of str
        The scenario names and the ids of A and B.
    measure : str
        What players are compared by: income after the division if both runs have incomes, and
        otherwise the payout or the allocation.
    settings : polars.DataFrame
        Each scenario `key` that differs, with its value in `A` and in `B`.
    totals : polars.DataFrame
        Each overall `measure`, with its value in `A` and in `B`, and the `change`.
    outcomes : polars.DataFrame
        For each `outcome` (winners, losers, unchanged, only in A, only in B), the number of
        `players` and of `members`, and their `total_change`.
    gains, losses : polars.DataFrame
        The players with the largest changes: `group_id`, `player_id`, `A`, `B` and `change`.
    only_in_a, only_in_b : polars.DataFrame
        Players who are in only one of the runs, with the same columns.
    cautions : list of str
        Reasons why the comparison may mislead.
    """

    scenarios: tuple[str, str]
    run_ids: tuple[str, str]
    measure: str
    settings: pl.DataFrame
    totals: pl.DataFrame
    outcomes: pl.DataFrame
    gains: pl.DataFrame
    losses: pl.DataFrame
    only_in_a: pl.DataFrame
    only_in_b: pl.DataFrame
    cautions: list[str]

    def _content(self) -> tuple[list[str], Sections]:
        heading = [
            f"{mark}: {scenario}, run {run_id}"
            for mark, scenario, run_id in zip("AB", self.scenarios, self.run_ids, strict=True)
        ]
        sections: Sections = {
            "Cautions": [*self.cautions],
            "Settings": [self.settings if len(self.settings) else "The same, and so is the input."],
            "Totals": [self.totals, LEGEND],
            f"Players, by {self.measure}": [self.outcomes.rename({"total_change": "total change"})],
        }
        counts = dict(self.outcomes.select("outcome", "players").iter_rows())
        for outcome, title, rows in (
            ("winners", "Largest gains", self.gains),
            ("losers", "Largest losses", self.losses),
            ("only in A", "Only in A", self.only_in_a),
            ("only in B", "Only in B", self.only_in_b),
        ):
            if counts[outcome] > len(rows):
                title += f" ({len(rows):,} of {counts[outcome]:,})"
            sections[title] = [rows.rename({"group_id": "group", "player_id": "player"})]
        return heading, sections


def compare(con: Connection, run_a: Row, run_b: Row, top: int | None) -> Comparison:
    create_run_views(con, [run_a["run_id"]], "a_", as_paid=True)
    create_run_views(con, [run_b["run_id"]], "b_", as_paid=True)
    if run_a["has_income"] and run_b["has_income"]:
        # A larger levy raises every allocation, so only incomes show who is better off.
        column, measure, signs = "income_after", "income after", [1, 1]
    else:
        column = "allocation"
        measure = "payout" if run_a["unit"] and run_b["unit"] else WORDS[run_b["kind"]].allocation
        signs = [-1 if run["kind"] == "burden" else 1 for run in (run_a, run_b)]
    query = sql_file("player_changes.sql", "boltzdiv.analysis")
    query = query.format(column=column, sign_a=signs[0], sign_b=signs[1], tolerance=TOLERANCE)
    con.execute(f"CREATE TEMP TABLE player_changes AS {query}")
    return Comparison(
        scenarios=(run_a["scenario"], run_b["scenario"]),
        run_ids=(run_a["run_id"], run_b["run_id"]),
        measure=measure,
        settings=_changed_settings(run_a, run_b),
        totals=_changed_totals(_totals(con, run_a), _totals(con, run_b)),
        outcomes=frame(con, sql_file("outcomes.sql", "boltzdiv.analysis"), [OUTCOMES, TOLERANCE]),
        gains=_largest_changes(con, "winners", top),
        losses=_largest_changes(con, "losers", top),
        only_in_a=_largest_changes(con, "only in A", top),
        only_in_b=_largest_changes(con, "only in B", top),
        cautions=_cautions(con, run_a, run_b),
    )


def _largest_changes(con: Connection, outcome: str, top: int | None) -> pl.DataFrame:
    query = """SELECT group_id, player_id, a AS "A", b AS "B", change FROM player_changes
               WHERE outcome = ? ORDER BY abs(change) DESC, group_id, player_id LIMIT ?"""
    return frame(con, query, [outcome, top])


def _changed_settings(run_a: Row, run_b: Row) -> pl.DataFrame:
    a, b = (
        dotted_keys(run) | {"(input hash)": run["input_hash"][:12], "(version)": run["version"]}
        for run in (run_a, run_b)
    )
    changed = [key for key in a | b if a.get(key) != b.get(key)]
    rows = [(key, a.get(key, "not set"), b.get(key, "not set")) for key in changed]
    return pl.DataFrame(rows, dict.fromkeys(["key", "A", "B"], pl.String), orient="row")


def _totals(con: Connection, run: Row) -> Row:
    summary = RunSummary.from_json(run["summary"], store="")
    distribution = overall_rows(con, run, "distribution")[0]
    return {
        "players": summary.players,
        "divided": summary.pool - summary.unallocated,
        "paid": None if summary.paid is None else float(summary.paid),
        "total utility": summary.total_utility,
        "Gini after": distribution["gini_after"],
        "poverty after": distribution["poverty_after"],
    }


def _changed_totals(a: Row, b: Row) -> pl.DataFrame:
    known = [key for key in a if a[key] is not None and b[key] is not None]
    rows = [(key, a[key], b[key], _change(a[key], b[key])) for key in known]
    schema = {"measure": pl.String, "A": pl.Float64, "B": pl.Float64, "change": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _change(a: float, b: float) -> float:
    return b - a if abs(b - a) > TOLERANCE * max(abs(a), abs(b), 1e-3) else 0.0


def _cautions(con: Connection, run_a: Row, run_b: Row) -> list[str]:
    cautions = []
    if not (player_keys(run_a).get("id") and player_keys(run_b).get("id")):
        cautions.append(
            "Without players.id, players are matched by row number. If rows were sorted, added or "
            "removed, these winners and losers mean nothing: set players.id."
        )
    if reweighted := scalar(con, "SELECT count(*) FROM player_changes WHERE reweighted"):
        cautions.append(
            f"The weight differs in {counted(reweighted, 'row')}. Winners and losers are decided by "
            "the amount per member, but the total change is of that amount times the weight."
        )
    if any(run_a[key] != run_b[key] for key in ("utility", "steepness", "has_income", "kind")):
        cautions.append(
            "The runs differ in utility, kind or income, so their totals are not comparable."
        )
    return cautions
