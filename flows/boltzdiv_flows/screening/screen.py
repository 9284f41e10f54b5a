"""Sort the staged rows into used, filtered and rejected, and compute each player's attributes."""

from dataclasses import dataclass

import numpy as np

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.job.summary import RowCounts
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.screening.checks import (
    blaming,
    cell_checks,
    check_types,
    is_filtered,
    match_checks,
    value_checks,
    value_sql,
)
from boltzdiv_flows.screening.oddities import errors_as_text, odd_cells, ranges
from boltzdiv_flows.screening.plan import RAISE, Bound, Kept, Plan
from boltzdiv_flows.screening.rejects import Rejects, any_of
from boltzdiv_flows.screening.suspects import suspect_totals
from boltzdiv_flows.screening.totals import reject_totals
from boltzdiv_sql.database import literal, scalar


@dataclass(frozen=True)
class Screened:
    query: str
    """The players: row, group_id, player_id, the formulas, and kept_0, kept_1, ..."""
    kept: list[KeptColumn]
    rows: RowCounts
    rejects: Rejects
    filtered_groups: list[str]
    warnings: list[str]


def screen(scenario: Scenario, cells: Cells, plan: Plan) -> Screened:
    con, rejects = cells.con, Rejects(cells)
    check_types(cells, plan)
    plain = {
        name: bound for name, bound in plan.formulas.items() if not bound.expression.has_window
    }
    windows = {name: bound for name, bound in plan.formulas.items() if name not in plain}
    ranked = {name: bound for name, bound in plan.measures.items() if bound.expression.has_window}
    at_once = plain | {name: bound for name, bound in plan.measures.items() if name not in ranked}
    values = "".join(f", {value_sql(bound)} AS {name}" for name, bound in at_once.items())
    if plan.raised:
        (income,) = plan.formulas["income"].used
        values += f", {income} + {RAISE}::DOUBLE * need AS {income}_raised"
        values += "".join(f", {value_sql(bound)} AS {name}" for name, bound in plan.raised.items())
    con.execute(
        f"""CREATE OR REPLACE VIEW wanted AS
            SELECT rowid AS row, {plan.group_id} AS group_id, {plan.player_id} AS player_id, *{values}
            FROM cells WHERE NOT {is_filtered(cells, plan)}"""
    )
    filtered = cells.main.rows - scalar(con, "SELECT count(*) FROM wanted")

    faults = reject_totals(cells, plan.group_id, rejects)
    faults += (unmatched := rejects.find("wanted", match_checks(cells)))
    faults += rejects.find(
        # That all its joined cells are blank is no news about a row without a match.
        f"(FROM wanted WHERE NOT {any_of(match_checks(cells))})" if unmatched else "wanted",
        cell_checks(cells, plan) + value_checks(scenario, cells, plain, plain),
    )
    faults += _find_repeats(plan, rejects)
    players = "(FROM wanted ANTI JOIN faults USING (row))" if faults else "wanted"
    while (windows or ranked) and (scenario.skip_bad_rows or not rejects.rows):
        players = _take_windows(cells, windows | ranked)
        if not rejects.find(players, value_checks(scenario, cells, plan.formulas, windows)):
            break

    rejected = rejects.rows
    used = (
        cells.main.rows
        + sum(len(table.broken) for table in cells.main.tables)
        - filtered
        - rejected
    )
    if rejected and not scenario.skip_bad_rows:
        raise rejects.error(
            'To leave bad rows out and list them in `rejects`, set on_bad_rows = "skip".'
        )
    if rejected and not used:
        raise rejects.error("That leaves no players.")
    if not used:
        raise InputError(
            f"players.where = {scenario.where!r} leaves none of the {counted(filtered, 'row')}. "
            "Loosen it; text is compared with its case."
        )
    kept = [_settle(cells, column, players) for column in plan.kept]
    columns = ["row", "group_id", "player_id", *plan.formulas, *plan.raised, *plan.measures]
    columns += [f"{sql}::{kind} AS kept_{at}" for at, (sql, kind) in enumerate(kept)]
    names = [
        KeptColumn(column.name, kind) for column, (_, kind) in zip(plan.kept, kept, strict=True)
    ]
    gone = f"SELECT {plan.group_id} FROM cells EXCEPT SELECT group_id FROM wanted"
    groups = con.execute(gone).fetchall() if filtered and scenario.pool.source else []
    return Screened(
        f"SELECT {', '.join(columns)} FROM {players}",
        names,
        RowCounts(used, filtered, rejected),
        rejects,
        [group for (group,) in groups if group is not None],
        suspect_totals(cells, plan, players, seen := ranges(cells))
        + odd_cells(cells, players, seen)
        + errors_as_text(cells, plan)
        + _unusable_measures(cells, plan, players),
    )


def _unusable_measures(cells: Cells, plan: Plan, players: str) -> list[str]:
    warnings = []
    for name, bound in plan.measures.items():
        unreadable = [f"NOT isfinite({slot})" for slot in bound.used if slot in cells.number_slots]
        bad = (
            " OR ".join(unreadable)
            if bound.is_label
            else f"(isfinite({name}) AND {name} >= 0) IS NOT TRUE"
        )
        if bad and (count := scalar(cells.con, f"SELECT count(*) FROM {players} WHERE {bad}")):
            warnings.append(
                f"{bound.expression.key} reads a cell that is no number in {counted(count, 'row')}, "
                "so their category is not to be trusted."
                if bound.is_label
                else f"{bound.expression.key} is blank, negative or no number in {counted(count, 'row')}, "
                "which count as 0."
            )
    return warnings


def _find_repeats(plan: Plan, rejects: Rejects) -> int:
    """Every row of a repeated id is bad: nothing tells which of them is right."""
    if not plan.ids:
        return 0
    con, rows = rejects.con, "wanted WHERE group_id IS NOT NULL AND player_id IS NOT NULL"
    # Sorting hashes is several times quicker than grouping by text, and nearly always enough.
    hashes, count = np.empty(rejects.cells.main.rows, dtype=np.uint64), 0
    for piece in con.sql(f"SELECT hash(player_id, group_id) FROM {rows}").to_arrow_reader():
        hashes[count : (count := count + len(piece))] = piece.column(0).to_numpy()
    hashes = hashes[:count]
    hashes.sort()
    if not (hashes[1:] == hashes[:-1]).any():
        return 0
    return rejects.add(
        f"""SELECT row, {literal(", ".join(plan.ids.values()))}, player_id,
                   'this id is repeated: ' || count(*) OVER same || ' rows of group ''' || group_id
                   || ''' have it. Remove the extra rows; if an id is unique only within a state, a team '
                   || 'or the like, add that column to players.group or players.id'
            FROM {rows} WINDOW same AS (PARTITION BY group_id, player_id)
            QUALIFY count(*) OVER same > 1"""
    )


def _take_windows(cells: Cells, windows: dict[str, Bound]) -> str:
    """On one thread over sorted rows, so that sums and ties do not vary with the file's order."""
    con = cells.con
    con.execute(
        "CREATE OR REPLACE TABLE windowed AS FROM wanted ANTI JOIN faults USING (row) "
        "ORDER BY group_id, player_id"
    )
    threads = scalar(con, "SELECT current_setting('threads')")
    con.execute("SET threads = 1")
    for name, bound in windows.items():
        with blaming(bound):
            con.execute(
                f"CREATE OR REPLACE TABLE {name}_window AS "
                f"SELECT row, {value_sql(bound)} AS {name} FROM windowed"
            )
    con.execute(f"SET threads = {threads}")
    return "(FROM windowed " + " ".join(f"JOIN {name}_window USING (row)" for name in windows) + ")"


def _settle(cells: Cells, kept: Kept, players: str) -> tuple[str, str]:
    """A kept column's slot and type: a number only if no cell of it would lose by that."""
    if (number := kept.number_slot) is None:
        return kept.slot, kept.type
    is_code = rf"regexp_full_match({kept.slot}, '0\d+|\d{{16,}}')"
    text, fraction = cells.con.execute(
        f"""SELECT bool_or(NOT isfinite({number}) OR {is_code}),
                   bool_or({number} <> round({number}) OR abs({number}) > 1e15) FROM {players}"""
    ).fetchall()[0]
    return (kept.slot, "VARCHAR") if text else (number, "DOUBLE" if fraction else "BIGINT")
