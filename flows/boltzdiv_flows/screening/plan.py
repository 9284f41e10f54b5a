"""Bind a scenario's names and expressions to a source's columns."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import fold, folded
from boltzdiv_flows.scenario.expressions import (
    Expression,
    Reference,
    is_clock,
    parse,
    pool_expression,
)
from boltzdiv_flows.scenario.spec import SOLE_GROUP, Scenario
from boltzdiv_sql.attributes import Attribute
from boltzdiv_sql.database import literal


@dataclass
class Bound:
    """An expression as SQL over the staged cells."""

    expression: Expression
    attribute: Attribute | None = None
    sql: str = ""
    used: dict[str, str] = field(default_factory=dict)
    """Each slot that it reads, with its column's name."""
    required: dict[str, str] = field(default_factory=dict)
    """Those of them whose blank the expression does not deal with."""
    blank: str = "true"
    """SQL for whether such a blank matters in this row."""

    @property
    def may_be_blank(self) -> bool:
        return bool(self.attribute and self.attribute.may_be_blank)


@dataclass
class Kept:
    name: str
    slot: str
    type: str
    number_slot: str | None = None
    """Set where the file has no types and the column may turn out to be all numbers."""


@dataclass
class Plan:
    ids: dict[str, str]
    groups: dict[str, str]
    filters: list[Bound]
    formulas: dict[str, Bound]
    kept: list[Kept]
    pool: Bound | None
    """The kept columns that the pool's expression reads."""
    warnings: list[str]

    @property
    def player_id(self) -> str:
        return joined_key(list(self.ids)) if self.ids else "(rowid + 1)::VARCHAR"

    @property
    def group_id(self) -> str:
        return joined_key(list(self.groups))


def joined_key(slots: list[str]) -> str:
    """Several columns joined with |, which is escaped within a value."""
    if len(slots) < 2:
        return slots[0] if slots else literal(SOLE_GROUP)
    return " || '|' || ".join(rf"replace(replace({slot}, '\', '\\'), '|', '\|')" for slot in slots)


def wanted_names(scenario: Scenario) -> frozenset[str]:
    """Every name that the scenario may mean as a column."""
    names = [*scenario.id, *scenario.group, *scenario.keep]
    texts = [formula.text for formula in scenario.formulas.values()] + [scenario.where or ""]
    for text in filter(None, texts):
        names.append(text)
        with suppress(InputError):  # it may be a column's name; if not, make_plan says so
            names += parse("", text).names
    return folded(names)


def make_plan(scenario: Scenario, source: Source) -> Plan:
    named = {"id": scenario.id, "group": scenario.group, "keep": scenario.keep}
    problems = [
        f"players.{key}: {why}"
        for key, names in named.items()
        for name in names
        for why in source.absences(name)
    ]
    texts = {name: (formula.key, formula.text) for name, formula in scenario.formulas.items()}
    texts |= {"where": ("players.where", scenario.where)} if scenario.where else {}
    expressions = {}
    for name, (key, text) in texts.items():
        try:
            expressions[name] = _expression(key, text, source)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError(listing(f"{scenario.path.name} does not fit its table:", problems))

    where = expressions.pop("where", None)
    if where and where.has_window:
        raise where.fault("rows are filtered before windows are taken. Filter on columns alone.")
    keys = {source.column(name).name for name in scenario.id + scenario.group}
    kept = dict.fromkeys(source.column(name).name for name in scenario.keep)
    warnings = [warning for key, text in texts.values() for warning in _unquoted(key, text, source)]
    pool = _bind_pool(scenario, source, warnings)
    summed = (
        {name: slot for slot, name in pool.used.items() if slot in source.number_slots}
        if pool
        else {}
    )
    return Plan(
        ids={source.slot(name, "text", key=True): name for name in scenario.id},
        groups={source.slot(name, "group", key=True): name for name in scenario.group},
        filters=[_bind(part, source, None) for part in (where.conjuncts() if where else [])],
        formulas={
            name: _bind(found, source, scenario.formulas[name].attribute)
            for name, found in expressions.items()
        },
        kept=[
            Kept(name, summed[name], "DOUBLE")
            if name in summed
            else _keep(name, source, name in keys)
            for name in kept
        ],
        pool=pool,
        warnings=warnings,
    )


def _unquoted(key: str, text: str, source: Source) -> list[str]:
    """Warn where a column's name, such as 2023 or net-income, is read as arithmetic."""
    if source.first.matches(text):
        return []
    bare = re.sub(r"""'[^']*'|"[^"]*"|e0$""", "", text)
    return [
        f'{key}: {name} is not read as the column of that name. To mean it, write "{name}".'
        for name in source.first.names
        if not name.isidentifier() and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
    ]


def _bind_pool(scenario: Scenario, source: Source, warnings: list[str]) -> Bound | None:
    """A blank in a kept column would shrink the pool, so its cells are checked like any other."""
    if (expression := pool_expression(scenario)) is None:
        return None
    bound, kept = Bound(expression), folded(scenario.keep)
    attributes = {*scenario.attributes, *scenario.defaults}

    def note(reference: Reference) -> str:
        name = fold(reference.name)
        if name in kept and name not in attributes:
            return _rename(bound, source, reference)
        if name in kept and fold(scenario.attributes.get(name, "")) != name:
            warnings.append(f"In {expression.key}, {name} is the attribute, not the kept column.")
        return "unused"

    expression.sql(note)
    return bound


def _expression(key: str, text: str, source: Source) -> Expression:
    """A column's name wins over reading the text as an expression."""
    if source.first.matches(text):
        expression = Expression.of_column(key, text)
    else:
        try:
            expression = parse(key, text)
        except InputError as error:
            if any(sign in text for sign in "()*;'"):
                raise
            raise InputError(f"{error} {source.absences(text)[0]}") from None
    for name in expression.names:
        if absences := source.absences(name):
            if is_clock(name):
                raise expression.fault(f"{name} is volatile. Write the date, as DATE '2030-01-31'.")
            quoted = " Text takes 'single quotes'." if f'"{name}"' in text else ""
            raise expression.fault(absences[0] + quoted)
    return expression


def _bind(expression: Expression, source: Source, attribute: Attribute | None) -> Bound:
    bound = Bound(expression, attribute)
    form = "number" if attribute else None
    bound.sql, blank = expression.strict_sql(partial(_rename, bound, source), form)
    if not (
        expression.column or expression.has_window
    ):  # cells are checked before windows are taken
        bound.blank = f"TRY({blank}) IS NOT FALSE"
    return bound


def _rename(bound: Bound, source: Source, reference: Reference) -> str:
    name, form, native = reference.name, reference.form, source.native_type(reference.name)
    if native and source.column(name).number is None:  # a date or a time
        slot = source.slot(name, "text" if form == "text" else "native")
    elif native == "BOOLEAN" and form != "number":
        slot = source.slot(name, "native")
    elif form == "number" or (form is None and source.is_numeric(name, reference.is_ordered)):
        slot = source.slot(name, "number")
    elif reference.is_ordered and not source.sorts_as_text(name):
        raise bound.expression.fault(
            f"{name} holds dates as text, which would be put in the order of their first digits. "
            f"Read them with their format, as in strptime({name}, '%d/%m/%Y')."
        )
    else:
        slot = source.slot(name, "text")
    bound.used[slot] = source.column(name).name
    if not reference.may_be_blank:
        bound.required[slot] = bound.used[slot]
    return slot


def _keep(name: str, source: Source, is_key: bool) -> Kept:
    if native := source.native_type(name):
        return Kept(name, source.slot(name, "native"), native)
    is_text = is_key or not source.is_numeric(name)
    number_slot = None if is_text else source.slot(name, "maybe number")
    return Kept(name, source.slot(name, "text"), "VARCHAR", number_slot)
