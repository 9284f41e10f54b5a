"""The ways in which a row can be bad or filtered, as SQL over its cells."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.validation.plan import Plan, SqlExpression
from boltzdiv_flows.validation.rejects import (
    Check,
    any_of,
    blank_check,
    is_lookup_error,
    is_spreadsheet_error,
    number_check,
    shown,
)
from boltzdiv_sql.attributes import PREFERENCE
from boltzdiv_sql.database import first_line, is_system_error

SHEET_ERROR = "this is a spreadsheet's error. Mend the formula that gave it"
NUMERIC_TYPES = ("DOUBLE", "FLOAT", "DECIMAL", "BOOLEAN", "NULL")


@contextmanager
def as_expression_error(bound: SqlExpression) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise bound.expression.error(
            f"{first_line(error)}. Correct the expression, or cast: a_date::DATE, (a > b)::INT."
        ) from None


def check_types(cells: Cells, plan: Plan) -> None:
    for bound in [*plan.filters, *plan.formulas.values(), *plan.measures.values()]:
        with as_expression_error(bound):
            kind = cells.con.execute(f"DESCRIBE SELECT {bound.sql} FROM cells").fetchall()[0][1]
        if bound.is_label:
            continue
        if kind.endswith("]") or not (
            kind.strip('"').startswith(NUMERIC_TYPES) or kind.endswith(("INT", "INTEGER"))
        ):
            wanted = "true or false" if bound in plan.filters else "a number"
            if not (kind == "VARCHAR" and bound in plan.filters and bound.expression.column):
                raise bound.expression.error(f"this gives {kind}. Make it give {wanted}.")


def value_sql(bound: SqlExpression) -> str:
    """NULL for a blank that is allowed, NaN where the expression fails."""
    if bound.is_label:
        text = f"{bound.sql}::VARCHAR"
        text = (
            text
            if bound.expression.column
            else shown(bound.sql if bound.expression.has_window else f"TRY({bound.sql})")
        )
        return f"coalesce(nullif({text}, 'nan'), '(blank)')"
    value = f"{bound.sql}::DOUBLE"
    if not bound.expression.column and not bound.expression.has_window:
        value = f"TRY({value})"
        if bound.may_be_blank:
            value = (
                f"CASE WHEN TRY({bound.sql} IS NULL) THEN NULL ELSE coalesce({value}, 'NaN') END"
            )
    return f"coalesce({value}, 0)" if bound.attribute is PREFERENCE else value


def _own_cell_checks(cells: Cells, bound: SqlExpression, blanks_allowed: bool) -> list[Check]:
    checks = [number_check(cells, alias) for alias in bound.used if alias in cells.number_columns]
    remedy = f"Fill it in, or use coalesce(..., 0) in {bound.expression.key}"
    required = {} if blanks_allowed else bound.required
    # Here a blank would lift a bound, and a failed lookup must not.
    checks += [
        Check(
            is_lookup_error(cells, alias),
            column,
            "'#N/A'",
            f"{SHEET_ERROR}, or set "
            + cells.origin(alias).source.spec.setting('missing = ["#N/A"]'),
            alias,
        )
        for alias, column in bound.required.items()
        if blanks_allowed and alias in cells.number_columns
    ]
    return checks + [
        blank_check(alias, column, remedy, bound.blank) for alias, column in required.items()
    ]


def is_filtered(cells: Cells, plan: Plan) -> str:
    """Some part of `where` is false, and not by way of a blank or unreadable cell."""
    tests = [
        f"(TRY({part.sql}::BOOLEAN) IS FALSE AND NOT {any_of(_own_cell_checks(cells, part, False))})"
        for part in plan.filters
    ]
    return f"({' OR '.join(tests) or 'false'})"


def row_checks(scenario: Scenario, cells: Cells, plan: Plan) -> list[Check]:
    """The checks that a row passes or fails by itself. Add a new one to this list."""
    formulas = {name: one for name, one in plan.formulas.items() if name not in plan.windows}
    return _cell_checks(cells, plan) + value_checks(scenario, cells, formulas, formulas)


def _cell_checks(cells: Cells, plan: Plan) -> list[Check]:
    remedy = "Every row needs its id and group"
    checks = [blank_check(alias, name, remedy) for alias, name in (plan.ids | plan.groups).items()]
    checks += [
        Check(
            is_spreadsheet_error(alias),
            name,
            alias,
            SHEET_ERROR,
            alias,
        )
        for alias, name in (plan.ids | plan.groups).items()
    ]
    for part in plan.filters:
        own = _own_cell_checks(cells, part, False)
        undecided = f"TRY({part.sql}::BOOLEAN) IS NULL AND NOT {any_of(own)}"
        reason = "players.where is neither true nor false here. Correct the row or the expression"
        checks += [*own, Check(undecided, _columns(part), _inputs(part), reason)]
    for bound in plan.formulas.values():
        checks += _own_cell_checks(cells, bound, bound.may_be_blank)
    return checks + [
        check for bound in plan.aggregates for check in _own_cell_checks(cells, bound, False)
    ]


def match_checks(cells: Cells) -> list[Check]:
    return [
        Check(
            f"{joined.row} IS NULL",
            ", ".join(ours for ours, _ in joined.join.on),
            f"concat_ws(', ', {', '.join(joined.ours)})",
            f"no row of {joined.source.spec.title} matches it. Add one, or set optional = true in {joined.join.key}",
        )
        for joined in cells.joins
        if not joined.join.optional
    ]


def _columns(bound: SqlExpression) -> str:
    return ", ".join(dict.fromkeys(bound.used.values())) or bound.expression.key


def _inputs(bound: SqlExpression) -> str:
    return (
        f"concat_ws(', ', {', '.join(map(shown, bound.used))})" if bound.used else shown(bound.sql)
    )


def value_checks(
    scenario: Scenario, cells: Cells, known: dict[str, SqlExpression], new: dict[str, SqlExpression]
) -> list[Check]:
    """For the formulas in `new`, alone and together with those in `known`."""
    checks = []
    for name, bound in new.items():
        key, where = bound.expression.key, (_columns(bound), _inputs(bound))
        is_one_row = len({cells.origin(alias).row for alias in bound.used}) == 1
        alias = next(iter(bound.used)) if is_one_row else None
        if not bound.expression.column:
            failed = (
                f"NOT isfinite({name})" if bound.may_be_blank else f"isfinite({name}) IS NOT TRUE"
            )
            explained = any_of(_own_cell_checks(cells, bound, bound.may_be_blank))
            reason = f"{key} gives no finite number here. Correct the row or the expression"
            reason += "; strptime(a, '%d/%m/%Y') reads other dates" * ("AS DATE" in bound.sql)
            checks.append(Check(f"{failed} AND NOT {explained}", *where, reason, alias))
        if bound.attribute and not bound.attribute.signed:
            checks.append(
                Check(f"{name} < 0", *where, f"{key} is negative. Make it 0 or more", alias)
            )
        if name == "need" and scenario.utility == "strain":
            reason = (
                "strain divides by the ability (need), which is 0. Correct it, or filter the row"
            )
            checks.append(Check("need = 0", *where, reason, alias))
    if {"floor", "cap"} <= known.keys() and {"floor", "cap"} & new.keys():
        value = f"{shown('floor')} || ' > ' || {shown('cap')}"
        reason = "the floor is above the cap. Lower the floor or raise the cap"
        checks.append(
            Check(
                f"floor > cap AND isfinite(floor){' AND fixed IS NULL' * ('fixed' in known)}",
                "floor, cap",
                value,
                reason,
            )
        )
    tastes = [f"preference_{at}" for at in range(len(scenario.goods))]
    if set(tastes) <= known.keys() and set(tastes) & new.keys():
        columns = ", ".join(_columns(known[name]) for name in tastes)
        reason = "all preferences are 0 or blank. Give one above 0, or filter the row out"
        checks.append(Check(" AND ".join(f"{name} = 0" for name in tastes), columns, "'0'", reason))
    return checks
