"""Sort the staged rows into used, filtered and rejected, and compute each player's attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import duckdb
import numpy as np

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.plan import Bound, Kept, Plan
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.rejects import Check, Rejects, any_of, blank_check, number_check, shown
from boltzdiv_flows.scenario import Scenario
from boltzdiv_flows.totals import reject_totals, suspect_totals
from boltzdiv_sql.database import first_line, is_machine_fault, literal, scalar

SIGNED = ("income", "contribution", "potential", "floor")
NUMERIC_TYPES = ("DOUBLE", "FLOAT", "DECIMAL", "BOOLEAN", "NULL")


@dataclass(frozen=True)
class Screened:
    query: str
    """The players: row, group_id, player_id, the formulas, and kept_0, kept_1, ..."""
    kept: list[tuple[str, str]]
    """Each kept column's name and type."""
    used: int
    filtered: int
    rejects: Rejects
    filtered_groups: list[str]
    """Those that `where` left out whole; known only where a pool table may name them."""
    warnings: list[str]


def screen(scenario: Scenario, source: Source, plan: Plan) -> Screened:
    con, rejects = source.con, Rejects(source)
    _check_types(source, plan)
    plain = {
        name: bound for name, bound in plan.formulas.items() if not bound.expression.has_window
    }
    windows = {name: bound for name, bound in plan.formulas.items() if name not in plain}
    values = "".join(f", {_value(name, bound)} AS {name}" for name, bound in plain.items())
    con.execute(
        f"""CREATE OR REPLACE VIEW wanted AS
            SELECT rowid AS row, {plan.group_id} AS group_id, {plan.player_id} AS player_id, *{values}
            FROM cells WHERE NOT {_is_filtered(source, plan)}"""
    )
    filtered = source.rows - scalar(con, "SELECT count(*) FROM wanted")

    faults = reject_totals(source, plan.group_id, rejects)
    faults += rejects.find(
        "wanted", _cell_checks(source, plan) + _value_checks(scenario, source, plain, plain)
    )
    faults += _find_repeats(plan, rejects)
    players = "(FROM wanted ANTI JOIN faults USING (row))" if faults else "wanted"
    while windows and (scenario.skip_bad_rows or not rejects.rows):
        players = _take_windows(source, windows)
        if not rejects.find(players, _value_checks(scenario, source, plan.formulas, windows)):
            break

    rejected = rejects.rows
    used = source.rows + sum(len(table.broken) for table in source.tables) - filtered - rejected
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
    kept = [_settle(source, column, players) for column in plan.kept]
    columns = ["row", "group_id", "player_id", *plan.formulas]
    columns += [f"{sql}::{kind} AS kept_{at}" for at, (sql, kind) in enumerate(kept)]
    names = [(column.name, kind) for column, (_, kind) in zip(plan.kept, kept, strict=True)]
    gone = f"SELECT {plan.group_id} FROM cells EXCEPT SELECT group_id FROM wanted"
    groups = con.execute(gone).fetchall() if filtered and scenario.pool.source else []
    return Screened(
        f"SELECT {', '.join(columns)} FROM {players}",
        names,
        used,
        filtered,
        rejects,
        [group for (group,) in groups if group is not None],
        suspect_totals(source, players),
    )


@contextmanager
def blaming(bound: Bound) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if is_machine_fault(error):
            raise
        raise bound.expression.fault(
            f"{first_line(error)}. Correct the expression, or cast: a_date::DATE, (a > b)::INT."
        ) from None


def _check_types(source: Source, plan: Plan) -> None:
    for bound in [*plan.filters, *plan.formulas.values()]:
        with blaming(bound):
            kind = source.con.execute(f"DESCRIBE SELECT {bound.sql} FROM cells").fetchall()[0][1]
        if kind.endswith("]") or not (
            kind.strip('"').startswith(NUMERIC_TYPES) or kind.endswith(("INT", "INTEGER"))
        ):
            wanted = "true or false" if bound in plan.filters else "a number"
            if not (kind == "VARCHAR" and bound in plan.filters and bound.expression.column):
                raise bound.expression.fault(f"this gives {kind}. Make it give {wanted}.")


def _may_be_blank(name: str) -> bool:
    return name in ("floor", "cap") or name.startswith("preference_")


def _value(name: str, bound: Bound) -> str:
    """NULL for a blank that is allowed, NaN where the expression fails."""
    value = f"{bound.sql}::DOUBLE"
    if not bound.expression.column and not bound.expression.has_window:
        value = f"TRY({value})"
        if _may_be_blank(name):
            value = (
                f"CASE WHEN TRY({bound.sql} IS NULL) THEN NULL ELSE coalesce({value}, 'NaN') END"
            )
    return f"coalesce({value}, 0)" if name.startswith("preference_") else value


def _own_cell_checks(source: Source, bound: Bound, blanks_allowed: bool) -> list[Check]:
    checks = [number_check(source, slot) for slot in bound.used if slot in source.number_slots]
    remedy = f"Fill it in, or use coalesce(..., 0) in {bound.expression.key}"
    required = {} if blanks_allowed else bound.required
    return checks + [blank_check(slot, column, remedy) for slot, column in required.items()]


def _is_filtered(source: Source, plan: Plan) -> str:
    """Some part of `where` is false, and not by way of a blank or unreadable cell."""
    tests = [
        f"(TRY({part.sql}::BOOLEAN) IS FALSE AND NOT {any_of(_own_cell_checks(source, part, False))})"
        for part in plan.filters
    ]
    return f"({' OR '.join(tests) or 'false'})"


def _cell_checks(source: Source, plan: Plan) -> list[Check]:
    remedy = "Every row needs its id and group"
    checks = [blank_check(slot, name, remedy) for slot, name in (plan.ids | plan.groups).items()]
    for part in plan.filters:
        own = _own_cell_checks(source, part, False)
        undecided = f"TRY({part.sql}::BOOLEAN) IS NULL AND NOT {any_of(own)}"
        reason = "players.where is neither true nor false here. Correct the row or the expression"
        checks += [*own, Check(undecided, _columns(part), _inputs(part), reason)]
    for name, bound in plan.formulas.items():
        checks += _own_cell_checks(source, bound, _may_be_blank(name))
    return checks + (_own_cell_checks(source, plan.pool, False) if plan.pool else [])


def _columns(bound: Bound) -> str:
    return ", ".join(dict.fromkeys(bound.used.values())) or bound.expression.key


def _inputs(bound: Bound) -> str:
    return (
        f"concat_ws(', ', {', '.join(map(shown, bound.used))})" if bound.used else shown(bound.sql)
    )


def _value_checks(
    scenario: Scenario, source: Source, known: dict[str, Bound], new: dict[str, Bound]
) -> list[Check]:
    """For the formulas in `new`, alone and together with those in `known`."""
    checks = []
    for name, bound in new.items():
        key, where = bound.expression.key, (_columns(bound), _inputs(bound))
        if not bound.expression.column:
            failed = (
                f"NOT isfinite({name})" if _may_be_blank(name) else f"isfinite({name}) IS NOT TRUE"
            )
            explained = any_of(_own_cell_checks(source, bound, _may_be_blank(name)))
            reason = f"{key} gives no finite number here. Correct the row or the expression"
            reason += "; strptime(a, '%d/%m/%Y') reads other dates" * ("AS DATE" in bound.sql)
            checks.append(Check(f"{failed} AND NOT {explained}", *where, reason))
        if name not in SIGNED:
            checks.append(Check(f"{name} < 0", *where, f"{key} is negative. Make it 0 or more"))
        if name == "need" and scenario.utility == "strain":
            reason = (
                "strain divides by the ability (need), which is 0. Correct it, or filter the row"
            )
            checks.append(Check("need = 0", *where, reason))
    if {"floor", "cap"} <= known.keys() and {"floor", "cap"} & new.keys():
        value = f"{shown('floor')} || ' > ' || {shown('cap')}"
        reason = "the floor is above the cap. Lower the floor or raise the cap"
        checks.append(Check("floor > cap AND isfinite(floor)", "floor, cap", value, reason))
    tastes = [f"preference_{at}" for at in range(len(scenario.goods))]
    if set(tastes) <= known.keys() and set(tastes) & new.keys():
        columns = ", ".join(_columns(known[name]) for name in tastes)
        reason = "all preferences are 0 or blank. Give one above 0, or filter the row out"
        checks.append(Check(" AND ".join(f"{name} = 0" for name in tastes), columns, "'0'", reason))
    return checks


def _find_repeats(plan: Plan, rejects: Rejects) -> int:
    """Every row of a repeated id is bad: nothing tells which of them is right."""
    if not plan.ids:
        return 0
    con, rows = rejects.con, "wanted WHERE group_id IS NOT NULL AND player_id IS NOT NULL"
    # Sorting hashes is several times quicker than grouping by text, and nearly always enough.
    hashes, count = np.empty(rejects.source.rows, dtype=np.uint64), 0
    for piece in con.sql(f"SELECT hash(player_id, group_id) FROM {rows}").to_arrow_reader():
        hashes[count : (count := count + len(piece))] = piece.column(0).to_numpy()
    hashes = hashes[:count]
    hashes.sort()
    if not (hashes[1:] == hashes[:-1]).any():
        return 0
    return rejects.add(
        f"""SELECT row, {literal(", ".join(plan.ids.values()))}, player_id,
                   'this id is repeated: ' || count(*) OVER same || ' rows of group ''' || group_id
                   || ''' have it. Remove the extra rows, or add a column to players.id'
            FROM {rows} WINDOW same AS (PARTITION BY group_id, player_id)
            QUALIFY count(*) OVER same > 1"""
    )


def _take_windows(source: Source, windows: dict[str, Bound]) -> str:
    """On one thread over sorted rows, so that sums and ties do not vary with the file's order."""
    con = source.con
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
                f"SELECT row, {_value(name, bound)} AS {name} FROM windowed"
            )
    con.execute(f"SET threads = {threads}")
    return "(FROM windowed " + " ".join(f"JOIN {name}_window USING (row)" for name in windows) + ")"


def _settle(source: Source, kept: Kept, players: str) -> tuple[str, str]:
    """A kept column's slot and type: a number only if no cell of it would lose by that."""
    if (number := kept.number_slot) is None:
        return kept.slot, kept.type
    is_code = rf"regexp_full_match({kept.slot}, '0\d+|\d{{16,}}')"
    text, fraction = source.con.execute(
        f"""SELECT bool_or(NOT isfinite({number}) OR {is_code}),
                   bool_or({number} <> round({number}) OR abs({number}) > 1e15) FROM {players}"""
    ).fetchall()[0]
    return (kept.slot, "VARCHAR") if text else (number, "DOUBLE" if fraction else "BIGINT")
