"""Decide which rows are players, which are filtered out and which are rejected.

This runs in the main process after the table has been scanned, on the relations that
`row_queries.py` describes. `cells` and `eligible` may hold only the flagged rows, so anything
about all rows has to come from the statistics or from `all_rows`.
"""

from typing import NamedTuple

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.job.summary import RowCounts
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.keys import SPELL_ALIKE
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.column_stats import TableStats
from boltzdiv_flows.validation.currencies import currency_warnings
from boltzdiv_flows.validation.ids import reject_repeated_ids, similar_id_warnings
from boltzdiv_flows.validation.kept_types import count_spellings, kept_columns, spellings_query
from boltzdiv_flows.validation.left_out import find_left_out
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import Rejects, any_of
from boltzdiv_flows.validation.row_checks import (
    as_expression_error,
    match_check,
    match_checks,
    row_checks,
    value_checks,
    value_sql,
)
from boltzdiv_flows.validation.row_queries import player_columns
from boltzdiv_flows.validation.row_warnings import report_warnings, row_warnings, window_warnings
from boltzdiv_flows.validation.totals.labelled import reject_labelled_totals
from boltzdiv_flows.validation.totals.warning import warn_of_totals
from boltzdiv_sql.database import Connection, Row, scalar

GOOD_ROWS = "(FROM eligible ANTI JOIN bad_cells USING (row))"
MAX_WINDOW_ROUNDS = 50  # lag() would otherwise lose one row a round, until none is left


class Validated(NamedTuple):
    players: str
    """The relation of the eligible rows that were not rejected."""
    kept: list[KeptColumn]
    rows: RowCounts
    rejects: Rejects
    filtered_groups: list[str]
    warnings: list[str]
    left_out: Row


def validate(
    scenario: Scenario, cells: Cells, plan: Plan, stats: TableStats, repeats: str | None
) -> Validated:
    """Raise InputError unless there are players, and any bad rows may be skipped.

    `repeats` is a relation of the rows whose id may be repeated, if there are any.
    """
    rejects = Rejects(cells)
    reject_labelled_totals(cells, plan, rejects)
    matches, matched = match_checks(cells), "eligible"
    if rejects.run_checks("eligible", matches):  # do not report their blank joined cells as well
        matched = f"(FROM eligible WHERE NOT {any_of(matches)})"
        _name_near_matches(cells)
    rejects.run_checks(matched, row_checks(scenario, cells, plan))
    if repeats:
        reject_repeated_ids(cells, plan, rejects, repeats)
    players = GOOD_ROWS if rejects.count_rows() else "eligible"
    if plan.windows:
        players = _check_windows(scenario, cells, plan, rejects)

    rows = _count_rows(scenario, cells, stats, rejects)
    warnings = warn_of_totals(cells, plan, players, stats)
    warnings += report_warnings(cells, players, stats.columns, row_warnings(cells, plan))
    warnings += currency_warnings(scenario, cells, plan)
    warnings += [warning for test in plan.text_tests for warning in test.warnings(cells.con)]
    if rows.filtered:
        warnings += window_warnings(cells, plan)
    if repeats:
        warnings += similar_id_warnings(cells, repeats)
    if rows.rejected:
        skipped = f"{counted(rows.rejected, 'bad row')} left out; see the view `rejects`."
        warnings.append(f"{skipped} {rejects.advice()}".strip())
    kept = _kept_columns(cells.con, plan, stats, repeats, has_rejects=rows.rejected > 0)
    groups = _filtered_groups(cells.con, plan) if rows.filtered and scenario.pool.source else []
    left_out = find_left_out(cells, plan, rows, repeats)
    return Validated(players, kept, rows, rejects, groups, warnings, left_out)


def _name_near_matches(cells: Cells) -> None:
    """Where a key nearly has a match, say so. The advice to use `optional` would hide the mistake."""
    for joined in cells.joins:
        cells.con.register("near", joined.near_matches("all_rows").to_arrow())
        problem = f"no row of {joined.source.spec.title} matches it, but one has '"
        cells.con.execute(
            "UPDATE bad_cells SET reason = ? || theirs || ? FROM near WHERE value = ours AND reason = ?",
            [problem, f"'. {SPELL_ALIKE}", match_check(joined).reason],
        )


def _check_windows(scenario: Scenario, cells: Cells, plan: Plan, rejects: Rejects) -> str:
    """Reject the rows whose window values are bad, and return the relation of the others.

    Leaving a row out changes the values of the others, so this repeats until none is rejected.
    """
    formulas = {name: one for name, one in plan.windows.items() if name in plan.formulas}
    checks = value_checks(scenario, cells, plan.formulas, formulas)
    for _ in range(MAX_WINDOW_ROUNDS):
        if rejects.count_rows() and not scenario.skip_bad_rows:
            return GOOD_ROWS
        players = _compute_windows(cells.con, plan)
        if not rejects.run_checks(players, checks):
            return players
    raise rejects.error(
        "Each time these rows are left out, a window makes further rows bad. "
        "Give it a value in every row, as in coalesce(lag(...) OVER (...), 0)."
    )


def _compute_windows(con: Connection, plan: Plan) -> str:
    """Return a relation of the good rows with the values of their window expressions.

    One thread computes them over sorted rows, so that sums and ties do not depend on file order.
    """
    con.execute(f"CREATE OR REPLACE TABLE sorted AS FROM {GOOD_ROWS} ORDER BY group_id, player_id")
    threads = scalar(con, "SELECT current_setting('threads')")
    con.execute("SET threads = 1")
    for name, expression in plan.windows.items():
        with as_expression_error(expression):
            con.execute(
                f"CREATE OR REPLACE TABLE {name}_window AS "
                f"SELECT row, {value_sql(expression)} AS {name} FROM sorted"
            )
    con.execute(f"SET threads = {threads}")
    joins = " ".join(f"JOIN {name}_window USING (row)" for name in plan.windows)
    return f"(FROM sorted {joins})"


def _count_rows(scenario: Scenario, cells: Cells, stats: TableStats, rejects: Rejects) -> RowCounts:
    """Count the rows of each kind, and raise InputError if the run cannot go on with them."""
    rejected, filtered = rejects.count_rows(), cells.main.rows - stats.eligible_rows
    used = stats.eligible_rows + rejects.broken_lines - rejected
    if rejected and not scenario.skip_bad_rows:
        raise rejects.error(
            'To leave bad rows out and list them in `rejects`, set on_bad_rows = "skip".'
        )
    if rejected and not used:
        raise rejects.error("That leaves no players.")
    if not used:
        raise InputError(
            f"players.where = {scenario.where!r} leaves none of the {counted(filtered, 'row')}. "
            "Correct the condition. Comparisons of text are case-sensitive."
        )
    return RowCounts(used, filtered, rejected)


def _kept_columns(
    con: Connection, plan: Plan, stats: TableStats, repeats: str | None, has_rejects: bool
) -> list[KeptColumn]:
    """Give each kept column the narrowest type that loses nothing of any player's cell."""
    spellings = stats.spellings
    if has_rejects:  # the scan counted the rejected rows too
        rows = f"SELECT {player_columns(plan, with_values=False)} FROM eligible"
        if repeats:
            rows += f" UNION ALL BY NAME FROM {repeats} ANTI JOIN eligible USING (row)"
        rejected = f"(FROM ({rows}) SEMI JOIN bad_cells USING (row))"
        spellings = spellings - count_spellings(con, spellings_query(plan, rejected))
    return kept_columns(plan, spellings)


def _filtered_groups(con: Connection, plan: Plan) -> list[str]:
    """The groups of which `players.where` keeps no row."""
    query = f"""SELECT DISTINCT {plan.group_id} AS name FROM cells WHERE name IS NOT NULL
                AND hash(name) NOT IN (SELECT group_hash FROM all_rows WHERE is_eligible)"""
    return [name for (name,) in con.execute(query).fetchall()]
