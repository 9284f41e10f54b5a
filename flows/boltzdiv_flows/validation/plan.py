"""Match a scenario to a table's columns, and plan what to compute for each row."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.table import is_currency_name, normalize_name, normalize_names
from boltzdiv_flows.scenario.column_use import BoundColumn
from boltzdiv_flows.scenario.expressions import Expression, Reference, aggregate_expressions, parse
from boltzdiv_flows.scenario.spec import OWN_GROUP, OWN_ID, SOLE_GROUP, Scenario
from boltzdiv_flows.validation.binding import (
    SqlExpression,
    bind,
    bind_measure,
    parse_for_table,
    part_sql,
    resolve,
    unquoted_name_warnings,
)
from boltzdiv_flows.validation.near_misses import TextTest
from boltzdiv_sql.attributes import ATTRIBUTES
from boltzdiv_sql.database import literal

INCOME_STEP = 0.01  # the extra income at which a marginal rate is measured, as a share of the need
# The attributes that an amount depends on, given β and λ.
AMOUNT_ATTRIBUTES = ("income", "contribution", "potential", "size", "floor", "cap", "fixed")
# In the name of a column that holds exchange rates, or amounts that are converted already.
CONVERTED = re.compile(r"(?i)(^|[^a-z])(fx|exchange|usd|eur|gbp|chf)($|[^a-z]|rate)")


class KeptSource(NamedTuple):
    """Where a column of players.keep is staged."""

    name: str
    alias: str
    type: str
    number_alias: str | None = None
    """The same cells as numbers, if the file has no types and they may all be numbers."""
    is_quantity: bool = False
    """Whether it is known to hold amounts and not codes, so that +5 is 5 and 1.10 is 1.1."""


@dataclass(frozen=True)
class Plan:
    ids: dict[str, str]
    """The alias of each id column, with its name."""
    groups: dict[str, str]
    """Likewise for the group columns."""
    filters: list[SqlExpression]
    """The parts of players.where that AND joins."""
    formulas: dict[str, SqlExpression]
    """By attribute."""
    kept: list[KeptSource]
    aggregates: list[SqlExpression]
    """The expressions of the pool and its levels, with only the kept columns that they read."""
    measures: dict[str, SqlExpression]
    """by_N and count_N. They make no row bad, because that would change the amounts."""
    raised: dict[str, SqlExpression]
    """As raised_NAME, each attribute that depends on income, at a slightly higher income."""
    text_tests: list[TextTest]
    warnings: list[str]
    currencies: dict[str, str] = field(default_factory=dict)
    """The alias and name of each column that gives a currency which the scenario seems to ignore."""

    @property
    def windows(self) -> dict[str, SqlExpression]:
        """The formulas and measures that have a window function, and so need the whole table."""
        values = self.formulas | self.measures
        return {name: one for name, one in values.items() if one.expression.has_window}

    @property
    def player_id(self) -> str:
        return composite_key(list(self.ids)) if self.ids else "(rowid + 1)::VARCHAR"

    @property
    def group_id(self) -> str:
        return composite_key(list(self.groups))


def make_plan(scenario: Scenario, cells: Cells) -> Plan:
    """Bind the scenario's names and expressions, which selects the columns that will be staged."""
    expressions = _parse_all(scenario, cells)
    where = expressions.get("where")
    if where and where.has_window:
        raise where.error("rows are filtered before windows are computed. Filter on columns alone.")
    warnings = [
        warning
        for key, text in _texts(scenario).values()
        for warning in unquoted_name_warnings(key, text, cells)
    ]
    aggregates = [
        _bind_aggregate(expression, scenario, cells, warnings)
        for expression in aggregate_expressions(scenario)
    ]
    ids = {cells.select_column(name, "text", key=True): name for name in scenario.id}
    groups = {cells.select_column(name, "group", key=True): name for name in scenario.group}
    filters = [bind(part, cells) for part in where.conjuncts()] if where else []
    formulas = {
        name: bind(expressions[name], cells, formula.attribute)
        for name, formula in scenario.formulas.items()
    }
    kept = _kept_sources(scenario, cells, aggregates, formulas)
    measures = {
        name: bind_measure(name, expressions[name], cells) for name in scenario.measures.formulas
    }
    raised = _at_raised_income(scenario, cells, formulas)
    tests = _text_tests(scenario, cells, list(groups), list(expressions.values()), aggregates)
    plan = Plan(ids, groups, filters, formulas, kept, aggregates, measures, raised, tests, warnings)
    own_keys = {OWN_GROUP: plan.group_id, OWN_ID: plan.player_id}
    for joined in cells.joins:
        joined.left_keys = [
            own_keys.get(name) or cells.select_join_key(joined, name) for name, _ in joined.join.on
        ]
        joined.is_by_id = plan.player_id in joined.left_keys or list(ids) == joined.left_keys
    return replace(plan, currencies=_ignored_currencies(scenario, cells, formulas))


def wanted_names(scenario: Scenario) -> frozenset[str]:
    """Every name that the scenario may mean as a column. Readers use them to find the header."""
    names = [*scenario.id, *scenario.group, *scenario.keep]
    for text in (text for _, text in _texts(scenario).values() if text):
        names.append(text)
        with suppress(InputError):  # it may be a column's name; if not, make_plan reports it
            names += parse("", text).names
    names += [name for join in scenario.joins for name, _ in join.on]
    if scenario.joins:  # a name may then be written as table.column
        names += [name.partition(".")[2] for name in names if "." in name]
    return normalize_names(names)


def composite_key(aliases: list[str]) -> str:
    """SQL that joins several columns with |, which is escaped within a value."""
    if len(aliases) < 2:
        return aliases[0] if aliases else literal(SOLE_GROUP)
    escaped = r"""CASE WHEN contains(@, '|') OR contains(@, '\')
        THEN replace(replace(@, '\', '\\'), '|', '\|') ELSE @ END"""
    return " || '|' || ".join(escaped.replace("@", alias) for alias in aliases)


def _texts(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The key and the text of every expression that is evaluated for each row."""
    texts = {name: (formula.key, formula.text) for name, formula in scenario.formulas.items()}
    if scenario.where:
        texts["where"] = ("players.where", scenario.where)
    return texts | scenario.measures.formulas


def _parse_all(scenario: Scenario, cells: Cells) -> dict[str, Expression]:
    """Parse those expressions, and report all unknown columns and mistakes in one error."""
    named = {"id": scenario.id, "group": scenario.group, "keep": scenario.keep}
    problems = [
        f"players.{key}: {problem}"
        for key, names in named.items()
        for name in names
        for problem in cells.name_problems(name)
    ]
    expressions = {}
    for name, (key, text) in _texts(scenario).items():
        try:
            expressions[name] = parse_for_table(key, text, cells)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError(listing(f"{scenario.path.name} does not fit its table:", problems))
    return expressions


def _bind_aggregate(
    expression: Expression, scenario: Scenario, cells: Cells, warnings: list[str]
) -> SqlExpression:
    """Find the kept columns that it reads. A blank there would shrink the pool, so they are checked."""
    compiled, kept = SqlExpression(expression), normalize_names(scenario.keep)
    attributes = {*scenario.attributes, *scenario.defaults}

    def warn_of_order(name: str, column: BoundColumn) -> list[str]:
        """A kept column is plain text by the time that aggregates are computed."""
        if order := column.categories():
            warnings.append(
                f"In {expression.key}, {name} is compared by alphabet, not by the order of its "
                f"categories. To use that order, compare list_position({order}, {name})."
            )
        return []

    def record(reference: Reference) -> BoundColumn:
        name = normalize_name(reference.name)
        if name in kept and name not in attributes:
            if reference.form == "long number":  # the column must be kept with all its digits
                reference = reference._replace(form="text", is_ordered=False)
            column = resolve(compiled, cells, reference)
            return column._replace(categories=partial(warn_of_order, name, column))
        if name in kept and normalize_name(scenario.attributes.get(name, "")) != name:
            warnings.append(f"In {expression.key}, {name} is the attribute, not the kept column.")
        return BoundColumn("unused", "DOUBLE")

    expression.sql(record)
    return compiled


def _text_tests(
    scenario: Scenario,
    cells: Cells,
    groups: list[str],
    of_rows: list[Expression],
    aggregates: list[SqlExpression],
) -> list[TextTest]:
    """The comparisons with text, merged where a key has several for the same value."""
    merged: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for value, constants in (found for one in of_rows for found in one.text_comparisons()):
        merged[value.key, part_sql(value, cells)] |= constants
    depths = {level.key: depth for depth, level in enumerate(scenario.pool.levels, 1)}
    for compiled in aggregates:
        depth = depths.get(compiled.expression.key.rpartition(".")[0])
        for value, constants in compiled.expression.text_comparisons():
            if value.column == "group_id":  # at a level, that is the node's id
                merged[value.key, composite_key(groups[:depth])] |= constants
            elif normalize_names(value.names) <= normalize_names(compiled.used.values()):
                merged[value.key, part_sql(value, cells)] |= constants
    return [TextTest(key, sql, constants) for (key, sql), constants in merged.items()]


def _kept_sources(
    scenario: Scenario,
    cells: Cells,
    aggregates: list[SqlExpression],
    formulas: dict[str, SqlExpression],
) -> list[KeptSource]:
    keys = {cells.column(name).name for name in scenario.id + scenario.group}
    numbers = cells.number_columns
    aggregated = {
        name: alias
        for compiled in aggregates
        for alias, name in compiled.used.items()
        if alias in numbers
    }
    in_formulas = {numbers.get(alias) for formula in formulas.values() for alias in formula.used}
    dates = {name: alias for compiled in aggregates for name, alias in compiled.dates.items()}
    cells.profile(scenario.keep)
    kept = []
    for name in dict.fromkeys(cells.column(name).name for name in scenario.keep):
        # In the views, an attribute of the same name takes precedence.
        lower = name.lower()
        is_shadowed = lower in scenario.attributes and ATTRIBUTES[lower].newer_than_keep
        shown = f"source_{name}" if is_shadowed else name
        if name in aggregated:
            kept.append(KeptSource(shown, aggregated[name], "DOUBLE"))
        elif name in dates:
            kept.append(KeptSource(shown, dates[name], "VARCHAR"))
        elif native := cells.native_type(name):
            kept.append(KeptSource(shown, cells.select_column(name, "native"), native))
        else:
            is_text = name in keys or not cells.is_numeric(name)
            number = None if is_text else cells.select_column(name, "maybe number")
            is_quantity = name in in_formulas or cells.column(name).number_text is None
            text = cells.select_column(name, "text")
            kept.append(KeptSource(shown, text, "VARCHAR", number, is_quantity))
    return kept


def _ignored_currencies(
    scenario: Scenario, cells: Cells, formulas: dict[str, SqlExpression]
) -> dict[str, str]:
    """Select the columns that name a currency, unless a formula or a join may convert the amounts."""
    used = [name for formula in formulas.values() for name in formula.used.values()]
    used += [name for join in scenario.joins for name, _ in join.on]
    names = [
        name for name in filter(is_currency_name, cells.names) if not cells.name_problems(name)
    ]
    names = [name for name in names if not cells.is_numeric(name)]
    if normalize_names(names) & normalize_names(used) or any(map(CONVERTED.search, used)):
        return {}
    return {cells.select_column(name, "text"): name for name in names}


def _at_raised_income(
    scenario: Scenario, cells: Cells, formulas: dict[str, SqlExpression]
) -> dict[str, SqlExpression]:
    """The formulas again, reading the raised income. Empty if marginal rates cannot be computed."""
    income = formulas.get("income")
    if income is None or len(scenario.goods) > 1:
        return {}
    expressions = [formula.expression for formula in formulas.values()]
    obstacles = [f"{one.key} uses a window" for one in expressions if one.has_window]
    if not income.expression.column:
        obstacles.append("players.income is not a plain column")
    if obstacles and scenario.max_marginal_rate is not None:
        raise InputError(
            f"model.max_marginal_rate cannot be kept: {obstacles[0]}, so one member's amount cannot be "
            "computed again at a higher income. Compute that column in the table, or use beta_max."
        )
    if obstacles:
        return {}
    (income_alias,) = income.used

    def rename(reference: Reference) -> BoundColumn:
        column = resolve(SqlExpression(income.expression), cells, reference)
        is_income = column.alias == income_alias
        return BoundColumn(f"{income_alias}_raised", "DOUBLE") if is_income else column

    return {
        f"raised_{name}": replace(formula, sql=formula.expression.strict_sql(rename, "number")[0])
        for name, formula in formulas.items()
        if name in AMOUNT_ATTRIBUTES and income_alias in formula.used
    }
