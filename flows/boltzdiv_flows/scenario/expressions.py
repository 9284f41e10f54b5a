"""Users' expressions: parsed by DuckDB, vetted as a tree, and written back as SQL.

The user's text is never spliced into a query. Only the vetted tree is, with each column
replaced by a name of ours.
"""

import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.blanks import carry_blanks
from boltzdiv_flows.scenario.column_use import form_of, is_ordered, may_be_blank
from boltzdiv_flows.scenario.spec import Level, Scenario
from boltzdiv_flows.scenario.syntax import (
    Node,
    bare_select,
    children,
    clauses,
    column_node,
    functions,
    references,
    renamed,
    syntax_tree,
    unparse,
    walk,
)

CLASSES = {"BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION"}
CLASSES |= {"CONSTANT", "FUNCTION", "OPERATOR", "TYPE", "WINDOW"}
INSTEAD = dict.fromkeys(["nvl", "isnull", "iferror"], "Use coalesce(a, b).")
SLIPS = {
    r"^[^']*\d%\s*([-+*/)]|$)": "% is a remainder here. Write 10% as 0.1.",
    r"^\s*\d{1,3}(,\d+)+(\.\d+)?\s*$": "write a number with a decimal point and no commas.",
}
CLOCKS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}


class Reference(NamedTuple):
    """One mention of a column."""

    name: str
    form: str | None
    """'number' or 'text', where the surroundings tell."""
    may_be_blank: bool
    is_ordered: bool
    """Compared by size, or ranked."""


@dataclass(frozen=True)
class Expression:
    key: str
    text: str
    tree: Node

    @classmethod
    def of_column(cls, key: str, name: str) -> "Expression":
        return cls(key, name, column_node(name))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.tree["column_names"][0] if self.tree["class"] == "COLUMN_REF" else None

    @property
    def has_window(self) -> bool:
        return any(node["class"] == "WINDOW" for node, _ in walk(self.tree))

    @property
    def is_of_a_column(self) -> bool:
        """Whether this is an aggregate other than a sum, of nothing but a column."""
        plain = [part["class"] for part in children(self.tree)] == ["COLUMN_REF"]
        return plain and self.tree["function_name"].lower() != "fsum"

    @property
    def names(self) -> list[str]:
        return [node["column_names"][0] for node, _ in references(self.tree)]

    def conjuncts(self) -> list["Expression"]:
        """The parts of `a AND b AND c`."""
        parts = self.tree["children"] if self.tree["type"] == "CONJUNCTION_AND" else [self.tree]
        return [Expression(self.key, self.text, part) for part in parts]

    def sql(self, rename: Callable[[Reference], str], form: str | None = None) -> str:
        """As SQL, with each column under the name that `rename` gives it."""
        return unparse(self._renamed(rename, form)[0])

    def strict_sql(self, rename: Callable[[Reference], str], form: str | None) -> tuple[str, str]:
        """The same, but NULL wherever a blank cell decides the value; and SQL for whether one does."""
        tree, handled = self._renamed(rename, form)
        blank = carry_blanks(tree, handled)
        return unparse(tree), blank

    def _renamed(
        self, rename: Callable[[Reference], str], form: str | None
    ) -> tuple[Node, set[str]]:
        tree, handled = deepcopy(self.tree), set()
        mentions = list(references(tree))
        tested = {
            node["column_names"][0]
            for node, above in mentions
            if above and above[-1]["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")
        }
        for node, above in mentions:
            name = node["column_names"][0]
            guarded = name in tested or may_be_blank(node, above)
            reference = Reference(
                name, form_of(node, above, form), guarded, is_ordered(node, above)
            )
            node["column_names"] = [rename(reference)]
            handled.update(node["column_names"] * (name in tested))
        for node in [node for node, _ in walk(tree) if node.get("function_name") == "//"]:
            # On the widened numbers, DuckDB's // would keep the fraction.
            arguments = [{"name": "", "expression": dict(node)}]
            node.update(renamed(node, "trunc"), is_operator=False, arguments=arguments)
        return tree, handled

    def split_aggregates(self, prefix: str) -> tuple["Expression", dict[str, "Expression"]]:
        """The expression over named aggregates, and those aggregates."""
        tree = deepcopy(self.tree)
        parts: dict[str, Expression] = {}
        for node, _ in walk(tree):
            if _is_aggregate(node):
                name, inner = f"{prefix}{len(parts)}", dict(node)
                if inner["function_name"] == "sum":  # compensated, so that cents survive
                    inner = renamed(inner, "fsum")
                parts[name] = Expression(self.key, self.text, inner)
                node.clear()
                node.update(column_node(name))
        return Expression(self.key, self.text, tree), parts

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.key} = {self.text!r}: {problem}")


def parse(key: str, text: str, *, aggregates: bool = False) -> Expression:
    """Check that the text is one steady expression that reads nothing but columns."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        limit = f"{limits.EXPRESSION_CHARACTERS:,}"
        raise InputError(f"{key} is longer than {limit} characters. Move the work into the table.")
    blank = Expression(key, text, {})
    for pattern, remedy in SLIPS.items():
        if re.search(pattern, re.sub(r'"[^"]*"', "a", text)):
            raise blank.fault(remedy)
    parsed = syntax_tree(text)
    if parsed["error"]:
        raise blank.fault(
            f"this is neither a column nor an expression ({parsed['error_message']}). "
            'Within an expression, put "double quotes" round a name with spaces or signs.'
        )
    select = parsed["statements"][0]["node"]
    items = select.get("select_list", [])
    if (
        len(parsed["statements"]) > 1
        or len(items) != 1
        or clauses(select) != clauses(bare_select())
    ):
        raise blank.fault("give a single expression, with no clause or statement after it.")
    if items[0]["alias"]:
        raise blank.fault(
            f"no column has this name, and as an expression it has a stray {items[0]['alias']!r}. "
            "Correct the name, or add the missing operator."
        )
    expression = Expression(key, text, items[0])
    for node, _ in walk(expression.tree):
        if problem := _objection(node, aggregates):
            raise expression.fault(problem)
        if node["class"] == "COLUMN_REF":  # last.allocation is one name, which the tables resolve
            node["column_names"] = [".".join(node["column_names"])]
    return expression


def pool_expression(scenario: Scenario) -> Expression | None:
    """amount_per_group, or what splits the total."""
    pool = scenario.pool
    if pool.levels:
        return None
    if pool.total is not None:
        return parse("pool.split_by", pool.split_by, aggregates=True)
    if pool.amount_per_group is not None:
        return parse("pool.amount_per_group", pool.amount_per_group, aggregates=True)
    return None


def level_expressions(level: Level) -> dict[str, Expression]:
    return {
        name: parse(f"{level.key}.{name}", text, aggregates=True)
        for name, text in level.formulas.items()
    }


def aggregate_expressions(scenario: Scenario) -> list[Expression]:
    """All that are taken over a group's or a node's players."""
    of_levels = [
        found for level in scenario.pool.levels for found in level_expressions(level).values()
    ]
    return [*filter(None, [pool_expression(scenario)]), *of_levels]


def is_clock(name: str) -> bool:
    """Whether SQL would read this bare name as the date or time."""
    return name.lower() in CLOCKS


def _objection(node: Node, aggregates: bool) -> str | None:
    if node["class"] not in CLASSES:
        kind = node["class"].lower().replace("_", " ")
        return f"a {kind} is not allowed. Use only columns, constants and functions of them."
    if node["class"] != "FUNCTION":
        return None
    name, known = node["function_name"].lower(), functions()
    if name not in known or node["schema"] not in ("", "main"):
        return f"{name}() is not a function of a row's values. {INSTEAD.get(name) or suggestion(name, known, 0)}"
    if not known[name].steady or (name == "age" and len(node["arguments"]) == 1):
        return f"{name}() is volatile: it may differ from run to run. Use a column or a constant."
    if name in ("max", "min") and len(node["arguments"]) > 1:
        return f"{name}() goes down a column. Within a row, use greatest(a, b) or least(a, b)."
    if _is_aggregate(node) and not aggregates:
        return f"{name}() is an aggregate. Add OVER () or OVER (PARTITION BY a_column) to it."
    return None


def _is_aggregate(node: Node) -> bool:
    return node["class"] == "FUNCTION" and functions()[node["function_name"].lower()].aggregate
