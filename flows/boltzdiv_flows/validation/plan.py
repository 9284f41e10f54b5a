"""Bind a scenario's names and expressions to a source's columns."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.table import normalize_name, normalize_names
from boltzdiv_flows.scenario.expressions import (
    Expression,
    Reference,
    aggregate_expressions,
    is_clock,
    parse,
)
from boltzdiv_flows.scenario.spec import OWN_GROUP, OWN_ID, SOLE_GROUP, Scenario
from boltzdiv_sql.attributes import ATTRIBUTES, Attribute
from boltzdiv_sql.database import literal

RAISE = 0.01  # the extra income of a marginal rate, as a part of the need
# What an amount depends on, given β and λ.
MARGINAL = ("income", "contribution", "potential", "size", "floor", "cap", "fixed")


@dataclass
class SqlExpression:
    """An expression as SQL over the staged cells."""

    expression: Expression
    attribute: Attribute | None = None
    is_label: bool = False
    """Its value is text, whatever its type."""
    sql: str = ""
    used: dict[str, str] = field(default_factory=dict)
    """Each alias that it reads, with its column's name."""
    required: dict[str, str] = field(default_factory=dict)
    """Those of them whose blank the expression does not deal with."""
    blank: str = "true"
    """SQL for whether such a blank matters in this row."""

    @property
    def may_be_blank(self) -> bool:
        return bool(self.attribute and self.attribute.may_be_blank)


@dataclass
class KeptSource:
    name: str
    alias: str
    type: str
    number_alias: str | None = None
    """Set where the file has no types and the column may turn out to be all numbers."""


@dataclass
class Plan:
    ids: dict[str, str]
    groups: dict[str, str]
    filters: list[SqlExpression]
    formulas: dict[str, SqlExpression]
    kept: list[KeptSource]
    aggregates: list[SqlExpression]
    """The kept columns that the expressions of the pool and its levels read."""
    measures: dict[str, SqlExpression]
    """by_N and count_N. They make no row bad, since that would change the amounts."""
    raised: dict[str, SqlExpression]
    """As raised_NAME, each attribute that changes with a little more income. Empty if that has no meaning."""
    warnings: list[str]

    @property
    def windows(self) -> dict[str, SqlExpression]:
        """The formulas and measures that have a window function, and so need the whole table."""
        values = self.formulas | self.measures
        return {name: one for name, one in values.items() if one.expression.has_window}

    @property
    def player_id(self) -> str:
        return joined_key(list(self.ids)) if self.ids else "(rowid + 1)::VARCHAR"

    @property
    def group_id(self) -> str:
        return joined_key(list(self.groups))


def joined_key(aliases: list[str]) -> str:
    """Several columns joined with |, which is escaped within a value."""
    if len(aliases) < 2:
        return aliases[0] if aliases else literal(SOLE_GROUP)
    escaped = r"""CASE WHEN contains(@, '|') OR contains(@, '\')
        THEN replace(replace(@, '\', '\\'), '|', '\|') ELSE @ END"""
    return " || '|' || ".join(escaped.replace("@", alias) for alias in aliases)


def wanted_names(scenario: Scenario) -> frozenset[str]:
    """Every name that the scenario may mean as a column."""
    names = [*scenario.id, *scenario.group, *scenario.keep]
    texts = [formula.text for formula in scenario.formulas.values()] + [scenario.where or ""]
    texts += [text for _, text in scenario.measures.formulas.values()]
    for text in filter(None, texts):
        names.append(text)
        with suppress(InputError):  # it may be a column's name; if not, make_plan says so
            names += parse("", text).names
    names += [ours for join in scenario.joins for ours, _ in join.on]
    return normalize_names(
        names + [name.partition(".")[2] for name in names if "." in name and scenario.joins]
    )


def make_plan(scenario: Scenario, cells: Cells) -> Plan:
    named = {"id": scenario.id, "group": scenario.group, "keep": scenario.keep}
    problems = [
        f"players.{key}: {why}"
        for key, names in named.items()
        for name in names
        for why in cells.absences(name)
    ]
    texts = {name: (formula.key, formula.text) for name, formula in scenario.formulas.items()}
    texts |= {"where": ("players.where", scenario.where)} if scenario.where else {}
    texts |= scenario.measures.formulas
    expressions = {}
    for name, (key, text) in texts.items():
        try:
            expressions[name] = _expression(key, text, cells)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError(listing(f"{scenario.path.name} does not fit its table:", problems))

    where = expressions.pop("where", None)
    measures = {name: expressions.pop(name) for name in scenario.measures.formulas}
    if where and where.has_window:
        raise where.error("rows are filtered before windows are taken. Filter on columns alone.")
    keys = {cells.column(name).name for name in scenario.id + scenario.group}
    kept = dict.fromkeys(cells.column(name).name for name in scenario.keep)
    warnings = [warning for key, text in texts.values() for warning in _unquoted(key, text, cells)]
    aggregates = [
        _bind_aggregate(found, scenario, cells, warnings)
        for found in aggregate_expressions(scenario)
    ]
    summed = {
        name: alias
        for bound in aggregates
        for alias, name in bound.used.items()
        if alias in cells.number_columns
    }
    plan = Plan(
        ids={cells.select_column(name, "text", key=True): name for name in scenario.id},
        groups={cells.select_column(name, "group", key=True): name for name in scenario.group},
        filters=[_bind(part, cells, None) for part in (where.conjuncts() if where else [])],
        formulas={
            name: _bind(found, cells, scenario.formulas[name].attribute)
            for name, found in expressions.items()
        },
        kept=[
            KeptSource(name, summed[name], "DOUBLE")
            if name in summed
            else _keep(name, cells, name in keys)
            for name in kept
        ],
        aggregates=aggregates,
        measures={name: _bind_measure(name, found, cells) for name, found in measures.items()},
        raised={},
        warnings=warnings,
    )
    for column in plan.kept:  # the attribute has the name in the views
        name = column.name.lower()
        if name in scenario.attributes and ATTRIBUTES[name].newer_than_keep:
            column.name = f"source_{column.name}"
    plan.raised = _raised(scenario, cells, plan.formulas)
    own_keys = {OWN_GROUP: plan.group_id, OWN_ID: plan.player_id}
    for joined in cells.joins:
        joined.ours = [
            own_keys.get(ours) or cells.select_join_key(joined, ours) for ours, _ in joined.join.on
        ]
    return plan


def _raised(
    scenario: Scenario, cells: Cells, formulas: dict[str, SqlExpression]
) -> dict[str, SqlExpression]:
    income = formulas.get("income")
    if income is None or len(scenario.goods) > 1:
        return {}
    obstacles = [
        f"{b.expression.key} uses a window" for b in formulas.values() if b.expression.has_window
    ]
    obstacles += ["players.income is not a plain column"] * (not income.expression.column)
    if obstacles and scenario.max_marginal_rate is not None:
        raise InputError(
            f"model.max_marginal_rate cannot be kept: {obstacles[0]}, so one member's amount cannot be "
            "worked out again at a higher income. Compute that column in the table, or use beta_max."
        )
    if obstacles:
        return {}
    (alias,) = income.used

    def rename(reference: Reference) -> str:
        found = _rename(SqlExpression(income.expression), cells, reference)
        return f"{found}_raised" if found == alias else found

    return {
        f"raised_{name}": replace(bound, sql=bound.expression.strict_sql(rename, "number")[0])
        for name, bound in formulas.items()
        if name in MARGINAL and alias in bound.used
    }


def _unquoted(key: str, text: str, cells: Cells) -> list[str]:
    """Warn where a column's name, such as 2023 or net-income, is read as arithmetic."""
    if cells.has(text):
        return []
    bare = re.sub(r"""'[^']*'|"[^"]*"|e0$""", "", text)
    return [
        f'{key}: {name} is not read as the column of that name. To mean it, write "{name}".'
        for name in cells.names
        if not name.isidentifier() and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
    ]


def _bind_aggregate(
    expression: Expression, scenario: Scenario, cells: Cells, warnings: list[str]
) -> SqlExpression:
    """A blank in a kept column would shrink the pool, so its cells are checked like any other."""
    bound, kept = SqlExpression(expression), normalize_names(scenario.keep)
    attributes = {*scenario.attributes, *scenario.defaults}

    def note(reference: Reference) -> str:
        name = normalize_name(reference.name)
        if name in kept and name not in attributes:
            return _rename(bound, cells, reference)
        if name in kept and normalize_name(scenario.attributes.get(name, "")) != name:
            warnings.append(f"In {expression.key}, {name} is the attribute, not the kept column.")
        return "unused"

    expression.sql(note)
    return bound


def _expression(key: str, text: str, cells: Cells) -> Expression:
    """A column's name wins over reading the text as an expression."""
    if cells.has(text):
        expression = Expression.of_column(key, text)
    else:
        try:
            expression = parse(key, text)
        except InputError as error:
            if any(sign in text for sign in "()*;'"):
                raise
            raise InputError(f"{error} {cells.absences(text)[0]}") from None
    for name in expression.names:
        if absences := cells.absences(name):
            if is_clock(name):
                raise expression.error(f"{name} is volatile. Write the date, as DATE '2030-01-31'.")
            quoted = " Text takes 'single quotes'." if f'"{name}"' in text else ""
            raise expression.error(absences[0] + quoted)
    return expression


def _bind(expression: Expression, cells: Cells, attribute: Attribute | None) -> SqlExpression:
    bound = SqlExpression(expression, attribute)
    form = "number" if attribute else None
    bound.sql, blank = expression.strict_sql(partial(_rename, bound, cells), form)
    if not (
        expression.column or expression.has_window
    ):  # cells are checked before windows are taken
        bound.blank = f"TRY({blank}) IS NOT FALSE"
    return bound


def _bind_measure(name: str, expression: Expression, cells: Cells) -> SqlExpression:
    bound = SqlExpression(expression, is_label=name.startswith("by_"))
    form = "number" if not bound.is_label else "text" if expression.column else None
    bound.sql, _ = expression.strict_sql(partial(_rename, bound, cells), form)
    return bound


def _rename(bound: SqlExpression, cells: Cells, reference: Reference) -> str:
    name, form, native = reference.name, reference.form, cells.native_type(reference.name)
    if native and cells.column(name).number is None:  # a date or a time
        alias = cells.select_column(name, "text" if form == "text" else "native")
    elif native == "BOOLEAN" and form != "number":
        alias = cells.select_column(name, "native")
    elif form == "number" or (form is None and cells.is_numeric(name, reference.is_ordered)):
        alias = cells.select_column(name, "number")
    elif reference.is_ordered and not cells.sorts_as_text(name):
        raise bound.expression.error(
            f"{name} holds dates as text, which would be put in the order of their first digits. "
            f"Read them with their format, as in strptime({name}, '%d/%m/%Y')."
        )
    else:
        alias = cells.select_column(name, "text")
    bound.used[alias] = cells.column(name).name
    if not reference.may_be_blank:
        bound.required[alias] = bound.used[alias]
    return alias


def _keep(name: str, cells: Cells, is_key: bool) -> KeptSource:
    if native := cells.native_type(name):
        return KeptSource(name, cells.select_column(name, "native"), native)
    is_text = is_key or not cells.is_numeric(name)
    number_alias = None if is_text else cells.select_column(name, "maybe number")
    return KeptSource(name, cells.select_column(name, "text"), "VARCHAR", number_alias)
