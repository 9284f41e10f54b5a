"""Turn a user's expression into SQL that is safe to run.

DuckDB parses the text, `parse` checks the syntax tree against a list of what is allowed, and the tree
is written back as SQL with our own name for each column. The user's text itself never enters a query.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.scenario import limits, syntax
from boltzdiv_flows.scenario.blanks import null_tested_columns, propagate_blanks
from boltzdiv_flows.scenario.column_use import (
    EQUALITIES,
    BoundColumn,
    Columns,
    inferred_form,
    is_ordered,
    may_be_blank,
)
from boltzdiv_flows.scenario.guards import with_guards
from boltzdiv_flows.scenario.precision import with_precision
from boltzdiv_flows.scenario.spec import Level, Scenario
from boltzdiv_flows.scenario.syntax import Node, column_node, functions, unparse, walk

ALLOWED_CLASSES = {"BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION"}
ALLOWED_CLASSES |= {"CONSTANT", "FUNCTION", "OPERATOR", "TYPE", "WINDOW"}
# Habits from spreadsheets that SQL would read in another way, each with its remedy.
COMMON_MISTAKES = {
    r"^[^']*\d%\s*([-+*/)]|$)": "in an expression, % gives the remainder. Write 10% as 0.1.",
    r"^\s*\d{1,3}(,\d+)+(\.\d+)?\s*$": "write a number with a decimal point and no commas.",
}
TEXT_OPERATORS = dict.fromkeys([*EQUALITIES, "nullif"], "=") | {"~~": "LIKE", "!~~": "LIKE"}
CLOCK_NAMES = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}


class Reference(NamedTuple):
    """One mention of a column, and what column_use.py infers from its place."""

    name: str
    form: str | None
    """'number', 'long number', 'text' or 'date', or None if its place does not tell."""
    may_be_blank: bool
    is_ordered: bool
    """Whether it is compared by size, or ranked."""


Rename = Callable[[Reference], BoundColumn]
"""Gives the name under which the SQL reads a column, and its type there."""


@dataclass(frozen=True)
class Expression:
    key: str
    """The scenario key that it was given for, such as players.need."""
    text: str
    tree: Node

    @classmethod
    def of_column(cls, key: str, name: str) -> "Expression":
        """An expression that is just this column, whatever characters its name has."""
        return cls(key, name, column_node(name))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is just one column."""
        return self.tree["column_names"][0] if self.tree["class"] == "COLUMN_REF" else None

    @property
    def has_window(self) -> bool:
        return any(node["class"] == "WINDOW" for node, _ in walk(self.tree))

    @property
    def has_bare_argument(self) -> bool:
        """For an aggregate: whether it is no sum, and its only argument is a bare column."""
        arguments = [part["class"] for part in syntax.children(self.tree)]
        return arguments == ["COLUMN_REF"] and self.tree["function_name"].lower() != "fsum"

    @property
    def names(self) -> list[str]:
        """The name of each column that it mentions."""
        return [node["column_names"][0] for node, _ in syntax.column_references(self.tree)]

    def conjuncts(self) -> list["Expression"]:
        """The parts of `a AND b AND c`. Any other expression is its own only part."""
        parts = self.tree["children"] if self.tree["type"] == "CONJUNCTION_AND" else [self.tree]
        return [replace(self, tree=part) for part in parts]

    def partitions(self) -> list[list["Expression"]]:
        """The keys of each PARTITION BY."""
        found = filter(None, (node.get("partitions") for node, _ in walk(self.tree)))
        return [[replace(self, tree=key) for key in keys] for keys in found]

    def text_comparisons(self) -> Iterator[tuple["Expression", dict[str, str]]]:
        """Each value of a row that is compared with texts, and each text with its operator."""
        for node, _ in walk(self.tree):
            operator, parts = (
                TEXT_OPERATORS.get(syntax.operation(node)),
                list(syntax.children(node)),
            )
            texts = list(filter(None, (syntax.constant(part, "STRING") for part in parts)))
            for value in (replace(self, tree=part) for part in parts if operator and texts):
                is_of_row = not any(_is_aggregate(each) for each, _ in walk(value.tree))
                if value.names and is_of_row and not value.has_window:
                    yield value, dict.fromkeys(texts, str(operator))

    def sql(self, rename: Rename) -> str:
        """The expression as SQL, with SQL's own rules for NULL."""
        tree, columns, _ = self._translate(rename, form=None)
        return unparse(self._refine(tree, columns))

    def strict_sql(self, rename: Rename, form: str | None) -> tuple[str, str]:
        """SQL that is NULL wherever the value depends on a blank cell, and the condition for that.

        `form` is "number" or "text" if the expression must give that.
        """
        tree, columns, handled = self._translate(rename, form)
        blank_condition = propagate_blanks(tree, handled)
        refined = self._refine(tree, columns)
        if refined != tree:  # the condition may repeat the expression's comparisons
            blank_condition = unparse(self._refine(syntax.fill(blank_condition), columns))
        return unparse(refined), blank_condition

    def split_aggregates(self, prefix: str) -> tuple["Expression", dict[str, "Expression"]]:
        """Replace each aggregate by a column. Return the result, and the aggregates by column name."""
        tree = deepcopy(self.tree)
        aggregates: dict[str, Expression] = {}
        for node, _ in walk(tree):
            if _is_aggregate(node):
                name, call = f"{prefix}{len(aggregates)}", dict(node)
                if call["function_name"] == "sum":  # Kahan summation, so that no cent is lost
                    call = syntax.with_function_name(call, "fsum")
                aggregates[name] = replace(self, tree=call)
                node.clear()
                node.update(column_node(name))
        return replace(self, tree=tree), aggregates

    def error(self, problem: str) -> InputError:
        """An error that names the key and quotes the expression."""
        return InputError(f"{self.key} = {self.text!r}: {problem}")

    def _refine(self, tree: Node, columns: Columns) -> Node:
        """Rewrite the operations in which SQL's own rules would surprise the user."""
        return with_precision(with_guards(tree, columns, self.error), columns)

    def _translate(self, rename: Rename, form: str | None) -> tuple[Node, Columns, set[str]]:
        """A copy of the tree with renamed columns, those columns, and the ones tested for NULL."""
        tree, tested, handled = deepcopy(self.tree), null_tested_columns(self.tree), set()
        columns: Columns = {}
        for node, ancestors in syntax.column_references(tree):
            name, own_form = node["column_names"][0], inferred_form(node, ancestors, form)
            allows_blank = name in tested or may_be_blank(node, ancestors)
            column = rename(Reference(name, own_form, allows_blank, is_ordered(node, ancestors)))
            node["column_names"], columns[column.alias] = [column.alias], column
            if name in tested:
                handled.add(column.alias)
        return tree, columns, handled


def parse(key: str, text: str, *, aggregates: bool = False) -> Expression:
    """Parse one expression that depends on nothing but columns, or raise an InputError.

    An aggregate without OVER is allowed only if `aggregates` is true.
    """
    if len(text) > limits.EXPRESSION_CHARACTERS:
        limit = f"{limits.EXPRESSION_CHARACTERS:,}"
        raise InputError(
            f"{key} is longer than {limit} characters. Compute it in the table instead."
        )
    expression = Expression(key, text, _parse_tree(text, Expression(key, text, {}).error))
    for node, _ in walk(expression.tree):
        if problem := _why_not_allowed(node, aggregates):
            raise expression.error(problem)
        if node["class"] == "COLUMN_REF":  # last.allocation is one name, which the joins resolve
            node["column_names"] = [".".join(node["column_names"])]
        if constant := syntax.constant(node, "STRING"):  # guards.py does the same for the cells
            node["literal"]["text"] = unicodedata.normalize("NFC", constant)
    return expression


def pool_expression(scenario: Scenario) -> Expression | None:
    """The aggregate that gives each group's pool or its share of the total, if there is one."""
    pool = scenario.pool
    if pool.total is not None and not pool.levels:
        return parse("pool.split_by", pool.split_by, aggregates=True)
    if pool.amount_per_group is not None:
        return parse("pool.amount_per_group", pool.amount_per_group, aggregates=True)
    return None


def level_expressions(level: Level) -> dict[str, Expression]:
    """The aggregate of each attribute that the level gives."""
    return {
        name: parse(f"{level.key}.{name}", text, aggregates=True)
        for name, text in level.formulas.items()
    }


def aggregate_expressions(scenario: Scenario) -> list[Expression]:
    """Every expression that is computed over the players of a group, or of a level's node."""
    if expression := pool_expression(scenario):
        return [expression]
    return [each for level in scenario.pool.levels for each in level_expressions(level).values()]


def is_clock(name: str) -> bool:
    """Whether SQL would read this bare name as the current date or time."""
    return name.lower() in CLOCK_NAMES


def _parse_tree(text: str, error: Callable[[str], InputError]) -> Node:
    """The tree of the text, which must be exactly one expression."""
    for pattern, remedy in COMMON_MISTAKES.items():
        if re.search(pattern, re.sub(r'"[^"]*"', "a", text)):  # quoted names may hold anything
            raise error(remedy)
    parsed = syntax.syntax_tree(text)
    if parsed["error"]:
        raise error(
            f"this is neither a column nor an expression ({parsed['error_message']}). "
            'Within an expression, put "double quotes" around a name that has spaces or punctuation.'
        )
    select, *further_statements = (statement["node"] for statement in parsed["statements"])
    has_clauses = select | {"select_list": []} != syntax.bare_select()
    if further_statements or has_clauses or len(select["select_list"]) != 1:
        raise error("give a single expression, with no clause or statement after it.")
    tree: Node = select["select_list"][0]
    if tree["alias"]:  # SQL reads `net income` as `net AS income`
        raise error(
            f"no column has this name, and as an expression it has a stray {tree['alias']!r}. "
            "Correct the name, or add the missing operator."
        )
    return tree


def _why_not_allowed(node: Node, aggregates: bool) -> str | None:
    if node["class"] not in ALLOWED_CLASSES:
        kind = node["class"].lower().replace("_", " ")
        return f"a {kind} is not allowed. Use only columns, constants and functions of them."
    if node["class"] != "FUNCTION":
        return None
    name, known = node["function_name"].lower(), functions()
    if name not in known or node["schema"] not in ("", "main"):
        means_coalesce = name in ("nvl", "isnull", "iferror")
        remedy = "Use coalesce(a, b)." if means_coalesce else suggestion(name, known, 0)
        return f"{name}() is not a function that an expression can use. {remedy}"
    # With one argument, age() counts from today.
    if known[name].volatile or (name == "age" and len(node["arguments"]) == 1):
        return f"{name}() is volatile: it may differ from run to run. Use a column or a constant."
    if name in ("max", "min") and len(node["arguments"]) > 1:
        return f"{name}() compares the rows of a column. Within a row, use greatest(a, b) or least(a, b)."
    if _is_aggregate(node) and not aggregates:
        return f"{name}() is an aggregate. Add OVER () or OVER (PARTITION BY a_column) to it."
    return None


def _is_aggregate(node: Node) -> bool:
    return node["class"] == "FUNCTION" and functions()[node["function_name"].lower()].aggregate
