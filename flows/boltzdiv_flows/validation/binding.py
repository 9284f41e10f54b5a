"""Translate a scenario's expressions into SQL over the staged table, resolving their column names."""

import re
from dataclasses import dataclass, field
from functools import partial

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import Form
from boltzdiv_flows.scenario.column_use import BoundColumn
from boltzdiv_flows.scenario.expressions import Expression, Reference, is_clock, parse
from boltzdiv_sql.attributes import Attribute


@dataclass
class SqlExpression:
    """An expression, its SQL, and the staged columns that it reads."""

    expression: Expression
    attribute: Attribute | None = None
    is_label: bool = False
    """Whether its value is used as text, whatever its type."""
    sql: str = ""
    used: dict[str, str] = field(default_factory=dict)
    """The alias of each column that it reads, with the column's name."""
    required: dict[str, str] = field(default_factory=dict)
    """Those columns whose blanks the expression does not handle, for example with coalesce."""
    dates: dict[str, str] = field(default_factory=dict)
    """The name of each column whose text it reads as dates, with its alias."""
    partitions: list[str] = field(default_factory=list)
    """SQL for the keys of each PARTITION BY."""
    blank_matters: str = "true"
    """SQL for whether a blank in a required column affects this row's value."""

    @property
    def may_be_blank(self) -> bool:
        return bool(self.attribute and self.attribute.may_be_blank)


def parse_for_table(key: str, text: str, cells: Cells) -> Expression:
    """Parse a key's text, and check that its columns exist. Text that names a column is that column."""
    try:
        expression = Expression.of_column(key, text) if cells.has(text) else parse(key, text)
    except InputError as error:
        if any(sign in text for sign in "()*;'"):
            raise
        raise InputError(f"{error} {cells.name_problems(text)[0]}") from None
    for name in expression.names:
        if problems := cells.name_problems(name):
            if is_clock(name):
                raise expression.error(f"{name} is volatile. Write the date, as DATE '2030-01-31'.")
            hint = " Text takes 'single quotes'." if f'"{name}"' in text else ""
            raise expression.error(problems[0] + hint)
    return expression


def unquoted_name_warnings(key: str, text: str, cells: Cells) -> list[str]:
    """Warn where a column's name, such as 2023 or net-income, is read as arithmetic."""
    if cells.has(text):
        return []
    unquoted = re.sub(r"""'[^']*'|"[^"]*"|e0$""", "", text)
    return [
        f'{key}: {name} is not read as the column of that name. To mean it, write "{name}".'
        for name in cells.names
        if not name.isidentifier() and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted)
    ]


def bind(expression: Expression, cells: Cells, attribute: Attribute | None = None) -> SqlExpression:
    """Bind an attribute's formula or, without an attribute, a part of `players.where`."""
    compiled = SqlExpression(expression, attribute)
    form = "number" if attribute else None
    compiled.sql, is_blank = expression.strict_sql(partial(resolve, compiled, cells), form)
    compiled.partitions = _partitions(expression, cells)
    # Cells are checked before windows are computed, so there every blank has to count.
    if not expression.column and not expression.has_window:
        compiled.blank_matters = f"TRY({is_blank}) IS NOT FALSE"
    return compiled


def bind_measure(name: str, expression: Expression, cells: Cells) -> SqlExpression:
    """Bind a category to report by (by_N), or a number of people to count (count_N)."""
    compiled = SqlExpression(expression, is_label=name.startswith("by_"))
    form = "number" if not compiled.is_label else "text" if expression.column else None
    compiled.sql, _ = expression.strict_sql(partial(resolve, compiled, cells), form)
    compiled.partitions = _partitions(expression, cells)
    return compiled


def _partitions(expression: Expression, cells: Cells) -> list[str]:
    return [
        ", ".join(f"TRY({part_sql(key, cells)})" for key in keys)
        for keys in expression.partitions()
    ]


def part_sql(part: Expression, cells: Cells) -> str:
    """SQL for a part of an expression that is already bound. A bare column is read as text."""
    return part.strict_sql(partial(resolve, SqlExpression(part), cells), "text")[0]


def resolve(compiled: SqlExpression, cells: Cells, reference: Reference) -> BoundColumn:
    """Select a column in the form that the expression needs, and record its use."""
    name, form, native = reference.name, reference.form, cells.native_type(reference.name)
    if native and cells.column(name).number is None:  # a date or a time
        selected: Form = "text" if form == "text" else "native"
    elif form == "date":
        selected = "date"
    elif native == "BOOLEAN" and form != "number":
        selected = "native"
    elif "number" in (form or "") or (not form and cells.is_numeric(name, reference.is_ordered)):
        selected = "number"
    elif reference.is_ordered and not cells.sorts_as_text(name):
        raise compiled.expression.error(
            f"{name} holds dates as text, which would be put in the order of their first digits. "
            f"Write {name}::DATE, or give their format, as in strptime({name}, '%d/%m/%Y')."
        )
    else:
        selected = "text"
    alias = cells.select_column(name, selected)
    compiled.used[alias] = cells.column(name).name
    if not reference.may_be_blank:
        compiled.required[alias] = compiled.used[alias]
    if selected == "date":
        compiled.dates[compiled.used[alias]] = alias
    if selected == "number":
        return BoundColumn(alias, "DOUBLE", cells.origin(alias).raw_text)
    if native and selected == "native":
        return BoundColumn(alias, native)
    return BoundColumn(alias, "VARCHAR", categories=partial(cells.categories, name))
