"""Sort the staged rows into used, filtered and rejected, and compute each player's attributes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.job.summary import RowCounts
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.column_stats import Census, Subjects
from boltzdiv_flows.validation.labelled_totals import reject_totals
from boltzdiv_flows.validation.plan import RAISE, Plan, SqlExpression
from boltzdiv_flows.validation.rejects import Check, Rejects, any_of
from boltzdiv_flows.validation.row_checks import (
    blaming,
    cell_checks,
    check_types,
    is_filtered,
    match_checks,
    value_checks,
    value_sql,
)
from boltzdiv_flows.validation.suspicious_cells import errors_as_text, odd_cells, odd_texts
from boltzdiv_flows.validation.unlabelled_totals import suspect_totals
from boltzdiv_sql.database import literal, scalar

ID_HASH = "hash(player_id, group_id)"


@dataclass(frozen=True)
class Screened:
    players: str
    """The relation of the rows that are used."""
    kept: list[KeptColumn]
    rows: RowCounts
    rejects: Rejects
    filtered_groups: list[str]
    warnings: list[str]


class Elsewhere(NamedTuple):
    """What workers found, where `cells` holds no more than the rows that they picked out."""

    census: Census
    repeated: str | None
    """A relation with row, group_id and player_id, for all rows whose id may be repeated."""


def create_wanted(cells: Cells, plan: Plan) -> str:
    """The view of the rows that `where` keeps, with all values that need no window. Returns its SQL."""
    check_types(cells, plan)
    at_once = _without_windows(plan.formulas | plan.measures)
    values = "".join(f", {value_sql(bound)} AS {name}" for name, bound in at_once.items())
    if plan.raised:
        (income,) = plan.formulas["income"].used
        values += f", {income} + {RAISE}::DOUBLE * need AS {income}_raised"
        values += "".join(f", {value_sql(bound)} AS {name}" for name, bound in plan.raised.items())
    statement = f"""CREATE OR REPLACE VIEW wanted AS
        SELECT rowid AS row, {plan.group_id} AS group_id, {plan.player_id} AS player_id, *{values}
        FROM cells WHERE NOT {is_filtered(cells, plan)}"""
    cells.con.execute(statement)
    return statement


def row_checks(scenario: Scenario, cells: Cells, plan: Plan) -> list[Check]:
    """Those that a row passes or fails by itself."""
    plain = _without_windows(plan.formulas)
    return cell_checks(cells, plan) + value_checks(scenario, cells, plain, plain)


def player_columns(plan: Plan) -> str:
    """Of `wanted`. A kept column that may be all numbers goes on as kept_N and as number_N."""
    columns = ["row", "group_id", "player_id", *plan.formulas, *plan.raised, *plan.measures]
    for at, kept in enumerate(plan.kept):
        columns.append(f"{kept.alias}::{kept.type} AS kept_{at}")
        columns += [f"{kept.number_alias} AS number_{at}"] * bool(kept.number_alias)
    return ", ".join(columns)


def subjects_of(cells: Cells, plan: Plan) -> Subjects:
    """A kept column is a number only if no cell of it would lose by that."""
    kept = [
        (
            rf"NOT isfinite({number}) OR regexp_full_match({kept.alias}, '0\d+|\d{{16,}}')",
            f"{number} <> round({number}) OR abs({number}) > 1e15",
        )
        for kept in plan.kept
        if (number := kept.number_alias)
    ]
    return Subjects(odd_texts(cells), list(cells.main.number_columns), kept)


def _without_windows(bounds: dict[str, SqlExpression]) -> dict[str, SqlExpression]:
    return {name: bound for name, bound in bounds.items() if not bound.expression.has_window}


def screen(
    scenario: Scenario, cells: Cells, plan: Plan, elsewhere: Elsewhere | None = None
) -> Screened:
    con, rejects = cells.con, Rejects(cells)
    create_wanted(cells, plan)
    windows, ranked = (
        {name: bound for name, bound in bounds.items() if bound.expression.has_window}
        for bounds in (plan.formulas, plan.measures)
    )
    wanted = elsewhere.census.wanted if elsewhere else scalar(con, "SELECT count(*) FROM wanted")
    filtered = cells.main.rows - wanted

    faults, doubtful = reject_totals(cells, plan.group_id, rejects)
    faults += (unmatched := rejects.find("wanted", match_checks(cells)))
    faults += rejects.find(
        # That all its joined cells are blank is no news about a row without a match.
        f"(FROM wanted WHERE NOT {any_of(match_checks(cells))})" if unmatched else "wanted",
        row_checks(scenario, cells, plan),
    )
    if plan.ids and (repeated := elsewhere.repeated if elsewhere else _may_repeat(cells)):
        faults += _reject_repeats(plan, rejects, repeated)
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
    census = elsewhere.census if elsewhere else Census.take(con, subjects_of(cells, plan), players)
    kinds = iter(
        "VARCHAR" if text else "DOUBLE" if fraction else "BIGINT" for text, fraction in census.kept
    )
    kept = [
        KeptColumn(one.name, next(kinds) if one.number_alias else one.type) for one in plan.kept
    ]
    gone = f"SELECT {plan.group_id} FROM cells EXCEPT SELECT group_id FROM wanted"
    if elsewhere and elsewhere.repeated:
        gone += f" EXCEPT SELECT group_id FROM {elsewhere.repeated}"
    groups = con.execute(gone).fetchall() if filtered and scenario.pool.source else []
    return Screened(
        players,
        kept,
        RowCounts(used, filtered, rejected),
        rejects,
        [group for (group,) in groups if group is not None],
        suspect_totals(cells, plan, players, census, doubtful)
        + odd_cells(cells, players, census.ranges)
        + errors_as_text(cells, plan)
        + _unusable_measures(cells, plan, players),
    )


def unusable_conditions(cells: Cells, plan: Plan) -> dict[str, str]:
    """For each measure, SQL for the rows in which it cannot be used; empty if there can be none."""
    return {
        name: " OR ".join(
            f"NOT isfinite({alias})" for alias in bound.used if alias in cells.number_columns
        )
        if bound.is_label
        else f"(isfinite({name}) AND {name} >= 0) IS NOT TRUE"
        for name, bound in plan.measures.items()
    }


def _unusable_measures(cells: Cells, plan: Plan, players: str) -> list[str]:
    warnings = []
    for bound, bad in zip(
        plan.measures.values(), unusable_conditions(cells, plan).values(), strict=True
    ):
        if bad and (count := scalar(cells.con, f"SELECT count(*) FROM {players} WHERE {bad}")):
            warnings.append(
                f"{bound.expression.key} reads a cell that is no number in {counted(count, 'row')}, "
                "so their category is not to be trusted."
                if bound.is_label
                else f"{bound.expression.key} is blank, negative or no number in {counted(count, 'row')}, "
                "which count as 0."
            )
    return warnings


def _may_repeat(cells: Cells) -> str | None:
    """Sorting hashes is several times quicker than grouping by text, and nearly always enough."""
    hashes, count = np.empty(cells.main.rows, dtype=np.uint64), 0
    for piece in cells.con.sql(f"SELECT {ID_HASH} FROM wanted").to_arrow_reader():
        hashes[count : (count := count + len(piece))] = np.from_dlpack(piece[0])
    hashes = hashes[:count]
    hashes.sort()
    named = "(FROM wanted WHERE group_id IS NOT NULL AND player_id IS NOT NULL)"
    return named if (hashes[1:] == hashes[:-1]).any() else None


def _reject_repeats(plan: Plan, rejects: Rejects, rows: str) -> int:
    """Every row of a repeated id is bad: nothing tells which of them is right."""
    return rejects.add(
        f"""SELECT row, {literal(", ".join(plan.ids.values()))}, player_id,
                   'this id is repeated: ' || count(*) OVER same || ' rows of group ''' || group_id
                   || ''' have it. Remove the extra rows; if an id is unique only within a state, a team '
                   || 'or the like, add that column to players.group or players.id'
            FROM {rows} WINDOW same AS (PARTITION BY group_id, player_id)
            QUALIFY count(*) OVER same > 1"""
    )


def _take_windows(cells: Cells, windows: dict[str, SqlExpression]) -> str:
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
