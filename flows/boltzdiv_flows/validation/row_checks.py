"""The conditions that make a row bad or filter it out, as SQL over its cells."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.joining import Joined
from boltzdiv_flows.scenario.guards import EARLY_YEAR, TOO_LONG
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.binding import SqlExpression
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import (
    Check,
    any_of,
    as_typed,
    blank_check,
    is_lookup_error,
    is_spreadsheet_error,
    number_check,
)
from boltzdiv_sql.attributes import PREFERENCE
from boltzdiv_sql.database import first_line, is_system_error

SPREADSHEET_ERROR = "this is a spreadsheet's error. Fix the formula that gave it"
NUMERIC_TYPES = ("DOUBLE", "FLOAT", "DECIMAL", "BOOLEAN", "NULL")


def row_checks(scenario: Scenario, cells: Cells, plan: Plan) -> list[Check]:
    """The checks that a row passes or fails by itself. Add a new one here.

    If several checks fail on the same cell, only the first is reported.
    """
    keys = (plan.ids | plan.groups).items()
    checks = [blank_check(alias, name, "Every row needs its id and group") for alias, name in keys]
    for alias, name in keys:
        checks.append(Check(is_spreadsheet_error(alias), name, alias, SPREADSHEET_ERROR, alias))
    for part in plan.filters:
        inputs = _input_checks(cells, part)
        is_undecided = f"TRY({part.sql}::BOOLEAN) IS NULL AND NOT {any_of(inputs)}"
        reason = "players.where is neither true nor false here. Correct the row or the expression"
        reason += _guard_advice(part)
        checks += [*inputs, Check(is_undecided, _column_names(part), _input_values(part), reason)]
    for compiled in (*plan.formulas.values(), *plan.aggregates):
        checks += _input_checks(cells, compiled)
    formulas = {name: one for name, one in plan.formulas.items() if name not in plan.windows}
    return checks + value_checks(scenario, cells, formulas, formulas)


def match_checks(cells: Cells) -> list[Check]:
    """For each join that is not optional, that the row has a match."""
    return [match_check(joined) for joined in cells.joins if not joined.join.optional]


def match_check(joined: Joined) -> Check:
    columns = ", ".join(name for name, _ in joined.join.on)
    reason = (
        f"no row of {joined.source.spec.title} matches it. "
        f"Add one, or set optional = true in {joined.join.key}"
    )
    return Check(f"{joined.row} IS NULL", columns, joined.unmatched, reason)


def value_checks(
    scenario: Scenario, cells: Cells, known: dict[str, SqlExpression], new: dict[str, SqlExpression]
) -> list[Check]:
    """Check the values of the formulas in `new`, alone and together with all those in `known`."""
    checks = [
        check
        for name, formula in new.items()
        for check in _formula_checks(scenario, cells, name, formula)
    ]
    if {"floor", "cap"} <= known.keys() and {"floor", "cap"} & new.keys():
        condition = "floor > cap AND isfinite(floor)"
        if "fixed" in known:
            condition += " AND fixed IS NULL"
        value = f"{as_typed('floor')} || ' > ' || {as_typed('cap')}"
        reason = "the floor is above the cap. Lower the floor or raise the cap"
        checks.append(Check(condition, "floor, cap", value, reason))
    preferences = [f"preference_{at}" for at in range(len(scenario.goods))]
    if set(preferences) <= known.keys() and set(preferences) & new.keys():
        condition = " AND ".join(f"{name} = 0" for name in preferences)
        columns = ", ".join(_column_names(known[name]) for name in preferences)
        reason = "all preferences are 0 or blank. Give one above 0, or filter the row out"
        checks.append(Check(condition, columns, "'0'", reason))
    return checks


def filter_checks(cells: Cells, plan: Plan) -> list[Check]:
    """Whether each part of `where` is false, other than through a blank or unreadable cell."""
    checks = []
    for part in plan.filters:
        condition = (
            f"TRY({part.sql}::BOOLEAN) IS FALSE AND NOT {any_of(_input_checks(cells, part))}"
        )
        reason = f"was filtered out by players.where = {part.expression.text!r}"
        checks.append(Check(condition, _column_names(part), _input_values(part), reason))
    return checks


def is_filtered(cells: Cells, plan: Plan) -> str:
    return any_of(filter_checks(cells, plan))


def value_sql(compiled: SqlExpression) -> str:
    """SQL for an expression's value. If it may be blank, NULL is a blank and NaN a failure."""
    sql, expression = compiled.sql, compiled.expression
    needs_try = not expression.column and not expression.has_window  # TRY cannot hold a window
    if compiled.is_label:
        value = f"TRY({sql})" if needs_try else sql
        text = f"{sql}::VARCHAR" if expression.column else as_typed(value)
        return f"coalesce(nullif({text}, 'nan'), '(blank)')"
    value = f"TRY({sql}::DOUBLE)" if needs_try else f"{sql}::DOUBLE"
    if needs_try and compiled.may_be_blank:
        value = f"CASE WHEN TRY({sql} IS NULL) THEN NULL ELSE coalesce({value}, 'NaN') END"
    return f"coalesce({value}, 0)" if compiled.attribute is PREFERENCE else value


def check_types(cells: Cells, plan: Plan) -> None:
    """Raise InputError if DuckDB cannot bind an expression, or its type cannot be used."""
    for compiled in (*plan.filters, *plan.formulas.values(), *plan.measures.values()):
        with as_expression_error(compiled):
            kind = cells.con.execute(f"DESCRIBE SELECT {compiled.sql} FROM cells").fetchall()[0][1]
        is_number = kind.strip('"').startswith(NUMERIC_TYPES) or kind.endswith(("INT", "INTEGER"))
        is_filter = compiled in plan.filters
        is_yes_no_column = is_filter and kind == "VARCHAR" and compiled.expression.column
        if not (compiled.is_label or is_yes_no_column or (is_number and not kind.endswith("]"))):
            wanted = "true or false" if is_filter else "a number"
            raise compiled.expression.error(f"this gives {kind}. Make it give {wanted}.")


@contextmanager
def as_expression_error(compiled: SqlExpression) -> Iterator[None]:
    """Report an error of DuckDB's as a mistake in this expression."""
    try:
        yield
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise compiled.expression.error(
            f"{first_line(error)}. Correct the expression, or cast: a_date::DATE, (a > b)::INT."
        ) from None


def _input_checks(cells: Cells, compiled: SqlExpression) -> list[Check]:
    """That the cells which an expression reads are numbers where needed, and are not blank."""
    numbers = cells.number_columns
    checks = [number_check(cells, alias) for alias in compiled.used if alias in numbers]
    remedy = f"Fill it in, or use coalesce(..., 0) in {compiled.expression.key}"
    for alias, column in compiled.required.items():
        if not compiled.may_be_blank:
            checks.append(blank_check(alias, column, remedy, compiled.blank_matters))
        elif alias in numbers:  # a blank means no floor or cap here, but a failed lookup must not
            setting = cells.origin(alias).source.spec.setting('missing = ["#N/A"]')
            reason = f"{SPREADSHEET_ERROR}, or set {setting}"
            checks.append(Check(is_lookup_error(cells, alias), column, "'#N/A'", reason, alias))
    return checks


def _formula_checks(
    scenario: Scenario, cells: Cells, name: str, formula: SqlExpression
) -> list[Check]:
    key, reasons = formula.expression.key, {}
    if not formula.expression.column:
        failed = f"isfinite({name}) IS {'FALSE' if formula.may_be_blank else 'NOT TRUE'}"
        reason = f"{key} gives no finite number here. Correct the row or the expression"
        reason += _guard_advice(formula)
        reasons[f"{failed} AND NOT {any_of(_input_checks(cells, formula))}"] = reason
    if formula.attribute and not formula.attribute.signed:
        reasons[f"{name} < 0"] = f"{key} is negative. Make it 0 or more"
    if name == "need" and scenario.utility == "strain":
        reason = "strain divides by the ability (need), which is 0. Correct it, or filter the row"
        reasons["need = 0"] = reason
    # If all inputs come from one row of one table, the message names that row.
    is_one_row = len({cells.origin(alias).row for alias in formula.used}) == 1
    alias = next(iter(formula.used)) if is_one_row else None
    return [
        Check(condition, _column_names(formula), _input_values(formula), reason, alias)
        for condition, reason in reasons.items()
    ]


def _guard_advice(compiled: SqlExpression) -> str:
    """What else may have made the expression fail, judged by the guards in its SQL."""
    advice = {EARLY_YEAR: f"; {EARLY_YEAR} and its column's style, which read.date_format can give"}
    advice[TOO_LONG] = f"; {TOO_LONG}"
    return "".join(text for guard, text in advice.items() if guard in compiled.sql)


def _column_names(compiled: SqlExpression) -> str:
    return ", ".join(dict.fromkeys(compiled.used.values())) or compiled.expression.key


def _input_values(compiled: SqlExpression) -> str:
    """SQL for the values that a message shows: the expression's inputs, or else its own."""
    if not compiled.used:
        return as_typed(value_sql(compiled))
    return f"concat_ws(', ', {', '.join(map(as_typed, compiled.used))})"
