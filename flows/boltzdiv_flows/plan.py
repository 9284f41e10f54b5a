"""Bind a scenario's names and expressions to a source's columns."""

from contextlib import suppress
from dataclasses import dataclass, field

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.expressions import Expression, Reference, is_clock, parse
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import folded
from boltzdiv_flows.scenario import SOLE_GROUP, Scenario
from boltzdiv_sql.database import literal


@dataclass
class Bound:
    """An expression as SQL over the staged cells."""

    expression: Expression
    sql: str = ""
    used: dict[str, str] = field(default_factory=dict)
    """Each slot that it reads, with its column's name."""
    required: dict[str, str] = field(default_factory=dict)
    """Those of them that may not be blank."""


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
    texts = [text for _, text in scenario.formulas.values()] + [scenario.where or ""]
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
    texts = scenario.formulas | (
        {"where": ("players.where", scenario.where)} if scenario.where else {}
    )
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
    return Plan(
        ids={source.slot(name, "text", key=True): name for name in scenario.id},
        groups={source.slot(name, "group", key=True): name for name in scenario.group},
        filters=[_bind(part, source, None) for part in (where.conjuncts() if where else [])],
        formulas={name: _bind(found, source, "number") for name, found in expressions.items()},
        kept=[_keep(name, source, name in keys) for name in kept],
        warnings=[
            f'{key} = {text[:-2]} is taken as a number. To mean the column, write "{text[:-2]}".'
            for key, text in texts.values()
            if text.endswith("e0") and text[:-2].isdigit() and text[:-2] in source.first.names
        ],
    )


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
            raise expression.fault(absences[0])
    return expression


def _bind(expression: Expression, source: Source, form: str | None) -> Bound:
    bound = Bound(expression)

    def rename(reference: Reference) -> str:
        name, native = reference.name, source.native_type(reference.name)
        if native and source.column(name).number is None:  # a date or a time
            slot = source.slot(name, "text" if reference.form == "text" else "native")
        elif native == "BOOLEAN" and reference.form != "number":
            slot = source.slot(name, "native")
        elif reference.form == "number" or (reference.form is None and source.is_numeric(name)):
            slot = source.slot(name, "number")
        else:
            slot = source.slot(name, "text")
        bound.used[slot] = source.column(name).name
        if not reference.may_be_blank:
            bound.required[slot] = bound.used[slot]
        return slot

    bound.sql = expression.sql(rename, form)
    return bound


def _keep(name: str, source: Source, is_key: bool) -> Kept:
    if native := source.native_type(name):
        return Kept(name, source.slot(name, "native"), native)
    is_text = is_key or not source.is_numeric(name)
    number_slot = None if is_text else source.slot(name, "maybe number")
    return Kept(name, source.slot(name, "text"), "VARCHAR", number_slot)
