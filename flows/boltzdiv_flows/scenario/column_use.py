"""Infer from a column's place in an expression how it is used.

Each function takes a column's node and the node's ancestors, from the root down to its parent.
"""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from boltzdiv_flows.scenario.syntax import Node, children, constant, functions, operation

NUMBER_FUNCTIONS = {"+", "-", "*", "/", "//", "%", "**", "^", "sum", "fsum", "avg", "mean"}
# ~~ is LIKE, and ~~* is ILIKE.
TEXT_FUNCTIONS = {"~~", "!~~", "~~*", "!~~*", "||", "len", "length", "concat", "contains"}
# The kinds of type that a cast can give, each with a pattern for the names of its types.
CAST_TYPES = {
    "INTEGER": r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER|\d+)?|LONG",
    "DECIMAL": "DECIMAL|NUMERIC",
    "DOUBLE": r"DOUBLE|FLOAT\d?|REAL",
    "DATE": "DATE.*|TIMESTAMP.*",
}
EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
EQUALITIES |= {"COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"}
ORDER_COMPARISONS = ("COMPARE_LESS", "COMPARE_GREATER", "COMPARE_BETWEEN")
# These may return a value although an argument is NULL.
NULL_IGNORING_FUNCTIONS = {"greatest", "least", "concat", "concat_ws", "nullif", "if"}


class BoundColumn(NamedTuple):
    """How the SQL of an expression reads one column."""

    alias: str
    type: str
    """Its SQL type."""
    digits: str | None = None
    """For a DOUBLE, SQL for the cell's text. It may be NULL unless the number has over 15 digits."""
    categories: Callable[[], list[str]] = list
    """Looks up its values from lowest to highest, if its file gives them an order."""


Columns = dict[str, BoundColumn]
"""By alias."""


def cast_type(node: Node) -> str | None:
    """The key in CAST_TYPES of the type that the node casts to, if there is one."""
    name = node["type_expr"]["type_name"].upper() if node["class"] == "CAST" else ""
    return next((kind for kind, names in CAST_TYPES.items() if re.fullmatch(names, name)), None)


def is_long_number(node: Node) -> bool:
    """Whether it is a whole constant that a DOUBLE may not hold exactly."""
    return bool(re.fullmatch(r"-?\d{16,}", constant(node) or ""))


def inferred_form(node: Node, ancestors: list[Node], result_form: str | None) -> str | None:
    """Whether to read the column as "number", "text" or "date", or None if its place does not tell.

    A text file has no types, so `code + 1` reads numbers and `code = '007'` reads text. `result_form`
    is the form that the whole expression must give. A "long number" is a number that is compared with
    one of over 15 digits.
    """
    if not ancestors:
        return result_form
    parent = ancestors[-1]
    passes_on = operation(parent) in ("OPERATOR_COALESCE", "greatest", "least", "trim")
    if passes_on and inferred_form(parent, ancestors[:-1], result_form) == "date":
        return "date"
    if parent["class"] == "FUNCTION" and operation(parent) not in ("greatest", "least"):
        return _form_of_argument(node, parent)
    if parent["class"] == "CAST":
        return {None: "text", "DATE": "date"}.get(cast_type(parent), "number")
    if parent["class"] == "WINDOW":
        return "text" if any(part is node for part in parent["partitions"]) else None
    if parent["class"] == "CASE":  # a branch's value has the form of the whole CASE
        is_value = is_branch(parent, node)
        return inferred_form(parent, ancestors[:-1], result_form) if is_value else None
    # Otherwise the column takes the form of the constants that it is compared with.
    if any(cast_type(part) == "DATE" for part in children(parent)):
        return "date"
    constants = {
        part["literal"]["kind"] for part in children(parent) if part["class"] == "CONSTANT"
    }
    if "STRING" in constants and parent["type"] in {*EQUALITIES, "OPERATOR_COALESCE"}:
        return "text"
    if any(map(is_long_number, children(parent))):
        return "long number"
    return "number" if constants & {"INTEGER", "NUMERIC"} else None


def may_be_blank(node: Node, ancestors: list[Node]) -> bool:
    """Whether a blank cell can be allowed here, because it cannot silently turn into a value.

    That holds if a coalesce has a further choice for it. It also holds in a branch of a conditional,
    provided that taking the branch would make the whole expression NULL.
    """
    path = list(pairwise([*ancestors, node]))
    for parent, child in path:
        if parent["type"] == "OPERATOR_COALESCE" and child is not parent["children"][-1]:
            return True
    others = [parent for parent, child in path if not is_branch(parent, child)]
    return len(others) < len(path) and all(map(_propagates_null, others))


def is_ordered(node: Node, ancestors: list[Node]) -> bool:
    """Whether the column is compared by size, or is a window's first sort key."""
    if ancestors and ancestors[-1]["class"] == "WINDOW":
        return any(order["expression"] is node for order in ancestors[-1]["orders"][:1])
    return bool(ancestors) and ancestors[-1]["type"].startswith(ORDER_COMPARISONS)


def _form_of_argument(node: Node, call: Node) -> str | None:
    name = call["function_name"].lower()
    first_form = functions()[name].first_argument if call["arguments"] else None
    if name in NUMBER_FUNCTIONS or first_form == "number":
        return "number"
    is_text_argument = first_form == "text" and call["arguments"][0]["expression"] is node
    return "text" if name in TEXT_FUNCTIONS or is_text_argument else None


def is_branch(parent: Node, child: Node) -> bool:
    """Whether the child is one of the values that a CASE, an if() or a coalesce chooses among."""
    if parent["class"] == "CASE":
        return not any(check["when_expr"] is child for check in parent["case_checks"])
    if parent.get("function_name") == "if":
        return parent["arguments"][0]["expression"] is not child
    return bool(parent["type"] == "OPERATOR_COALESCE")


def _propagates_null(node: Node) -> bool:
    if node["class"] != "FUNCTION":
        return node["class"] in ("CAST", "COMPARISON", "BETWEEN")
    name = node["function_name"].lower()
    return not functions()[name].aggregate and name not in NULL_IGNORING_FUNCTIONS
