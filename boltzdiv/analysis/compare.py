"""What changed from one run to another."""

from dataclasses import dataclass

import polars as pl

from boltzdiv.analysis.formatting import Answer, Piece
from boltzdiv.analysis.run_config import given_attributes, settings_of
from boltzdiv_errors import counted
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import WORDS
from boltzdiv_sql.database import Connection, Row, frame, scalar, sql_file
from boltzdiv_sql.run_views import create_run_views, overall_rows

OUTCOMES = ["winners", "losers", "unchanged", "only in A", "only in B"]
NOISE = 1e-12  # a change below this part of the amounts is their rounding


@dataclass(frozen=True, repr=False)
class Comparison(Answer):
    """Run A against run B. Each change is B less A."""

    scenarios: tuple[str, str]
    run_ids: tuple[str, str]
    measure: str
    """What the players are compared by."""
    settings: pl.DataFrame
    """key, A, B: those that differ."""
    totals: pl.DataFrame
    """measure, A, B, change"""
    outcomes: pl.DataFrame
    """outcome, players, members, total_change"""
    gains: pl.DataFrame
    """group_id, player_id, A, B, change: the largest, as in the next three."""
    losses: pl.DataFrame
    only_in_a: pl.DataFrame
    only_in_b: pl.DataFrame
    cautions: list[str]

    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]:
        heading = [
            f"{mark}: {scenario}, run {run_id}"
            for mark, scenario, run_id in zip("AB", self.scenarios, self.run_ids, strict=True)
        ]
        sections: dict[str, list[Piece]] = {"Take care": [*self.cautions]} if self.cautions else {}
        sections |= {
            "Settings": [self.settings if len(self.settings) else "The same, and so is the input."],
            "Totals": [self.totals],
            f"Players, by {self.measure}": [self.outcomes.rename({"total_change": "total change"})],
        }
        counts = dict(self.outcomes.select("outcome", "players").iter_rows())
        for outcome, title, rows in (
            ("winners", "Largest gains", self.gains),
            ("losers", "Largest losses", self.losses),
            ("only in A", "Only in A", self.only_in_a),
            ("only in B", "Only in B", self.only_in_b),
        ):
            if len(rows):
                more = f" ({len(rows):,} of {counts[outcome]:,})" * (counts[outcome] > len(rows))
                sections[title + more] = [rows.rename({"group_id": "group", "player_id": "player"})]
        return heading, sections


def compare(con: Connection, first: Row, second: Row, top: int | None) -> Comparison:
    create_run_views(con, [first["run_id"]], "a_", as_paid=True)
    create_run_views(con, [second["run_id"]], "b_", as_paid=True)
    # A larger levy pays more out and takes more in, so incomes are what counts where both have them.
    by_income = first["has_income"] and second["has_income"]
    values = [
        "income_after" if by_income else "-allocation" if run["kind"] == "burden" else "allocation"
        for run in (first, second)
    ]
    measure = "income_after" if by_income else "allocation"
    query = sql_file("moves.sql", "boltzdiv.analysis")
    con.execute(
        f"CREATE TEMP TABLE moves AS {query.format(measure=measure, a=values[0], b=values[1], noise=NOISE)}"
    )
    return Comparison(
        scenarios=(first["scenario"], second["scenario"]),
        run_ids=(first["run_id"], second["run_id"]),
        measure="income after"
        if by_income
        else "payout"
        if first["unit"] and second["unit"]
        else WORDS[second["kind"]].allocation,
        settings=_settings(first, second),
        totals=_totals(con, first, second),
        outcomes=_outcomes(con),
        gains=_largest(con, "winners", top),
        losses=_largest(con, "losers", top),
        only_in_a=_largest(con, "only in A", top),
        only_in_b=_largest(con, "only in B", top),
        cautions=_cautions(con, first, second),
    )


def _outcomes(con: Connection) -> pl.DataFrame:
    return frame(
        con,
        """SELECT outcome, count(player_id) AS players, coalesce(sum(weight), 0) AS members,
                  CASE WHEN abs(fsum(total_change)) > $2 * sum(abs(total_change))
                       THEN fsum(total_change) ELSE 0 END AS total_change
           FROM unnest($1) WITH ORDINALITY kinds(outcome, place) LEFT JOIN moves USING (outcome)
           GROUP BY outcome, place ORDER BY place""",
        [OUTCOMES, NOISE],
    )


def _largest(con: Connection, outcome: str, top: int | None) -> pl.DataFrame:
    return frame(
        con,
        'SELECT group_id, player_id, a AS "A", b AS "B", change FROM moves WHERE outcome = ? '
        "ORDER BY abs(change) DESC, group_id, player_id LIMIT ?",
        [outcome, top],
    )


def _settings(first: Row, second: Row) -> pl.DataFrame:
    a, b = (
        settings_of(run) | {"(input hash)": run["input_hash"][:12], "(version)": run["version"]}
        for run in (first, second)
    )
    rows = [
        (key, a.get(key, "not set"), b.get(key, "not set"))
        for key in a | b
        if a.get(key) != b.get(key)
    ]
    return pl.DataFrame(rows, dict.fromkeys(["key", "A", "B"], pl.String), orient="row")


def _totals(con: Connection, first: Row, second: Row) -> pl.DataFrame:
    sides = []
    for run in (first, second):
        summary = RunSummary.from_json(run["summary"], store="")
        measures = overall_rows(con, run, "distribution")[0]
        sides.append(
            {
                "players": summary.players,
                "divided": summary.pool - summary.unallocated,
                "paid": None if summary.paid is None else float(summary.paid),
                "total utility": summary.total_utility,
                "Gini after": measures["gini_after"],
                "poverty after": measures["poverty_after"],
            }
        )
    a, b = sides
    rows = [
        (key, a[key], b[key], _change(a[key], b[key])) for key in a if None not in (a[key], b[key])
    ]
    schema = {"measure": pl.String, "A": pl.Float64, "B": pl.Float64, "change": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row")


def _change(a: float, b: float) -> float:
    return b - a if abs(b - a) > NOISE * max(abs(a), abs(b), 1e-3) else 0.0


def _cautions(con: Connection, first: Row, second: Row) -> list[str]:
    reweighted = scalar(con, "SELECT count(*) FROM moves WHERE reweighted")
    cautions = {
        "Without players.id, players are matched by row number. If rows were sorted, added or "
        "removed, these winners and losers mean nothing: set players.id.": not all(
            given_attributes(run).get("id") for run in (first, second)
        ),
        f"The weight differs in {counted(reweighted, 'row')}. Winners and losers go by one member's "
        "amount, and total changes by whole rows.": reweighted > 0,
        "The runs differ in utility, kind or income, so their measures are not on one scale.": any(
            first[key] != second[key] for key in ("utility", "steepness", "has_income", "kind")
        ),
    }
    return [caution for caution, applies in cautions.items() if applies]
