"""What its place in an expression says about a column."""

from itertools import pairwise

from boltzdiv_flows.scenario.syntax import Node, children, functions

ARITHMETIC = {"+", "-", "*", "/", "//", "%", "**", "^"}
EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
NUMBER_TYPES = {"DOUBLE", "FLOAT", "DECIMAL", "INTEGER", "BIGINT", "SMALLINT", "HUGEINT"}
TEXT_FUNCTIONS = {"~~", "!~~", "~~*", "!~~*", "||", "len", "length", "concat", "contains"}
ORDERINGS = ("COMPARE_LESS", "COMPARE_GREATER", "COMPARE_BETWEEN")
SUMS = {"sum", "fsum", "avg", "mean"}
# These pass over a blank in silence.
FORGIVING = {"greatest", "least", "concat", "concat_ws", "nullif"}


def may_be_blank(node: Node, above: list[Node]) -> bool:
    """Under a coalesce with a further choice, or in a branch whose blank would show if it were taken."""
    steps = list(pairwise([*above, node]))
    if any(p["type"] == "OPERATOR_COALESCE" and c is not p["children"][-1] for p, c in steps):
        return True
    shows = all(_is_branch(parent, child) or _passes_blanks_on(parent) for parent, child in steps)
    return shows and any(_is_branch(parent, child) for parent, child in steps)


def is_ordered(node: Node, above: list[Node]) -> bool:
    if above and above[-1]["class"] == "WINDOW":
        return any(order["expression"] is node for order in above[-1]["orders"][:1])
    return bool(above) and above[-1]["type"].startswith(ORDERINGS)


def _is_branch(parent: Node, child: Node) -> bool:
    if parent["class"] == "CASE":
        return not any(check["when_expr"] is child for check in parent["case_checks"])
    if parent.get("function_name") == "if":
        return parent["arguments"][0]["expression"] is not child
    return bool(parent["type"] == "OPERATOR_COALESCE")


def _passes_blanks_on(node: Node) -> bool:
    if node["class"] != "FUNCTION":
        return node["class"] in ("CAST", "COMPARISON", "BETWEEN")
    name = node["function_name"].lower()
    return not functions()[name].aggregate and name not in {*FORGIVING, "if"}


def form_of(node: Node, above: list[Node], whole: str | None) -> str | None:
    """Text files have no types, so the use of a column says how to read it."""
    if not above:
        return whole
    parent = above[-1]
    literals = {
        child["literal"]["kind"] for child in children(parent) if child["class"] == "CONSTANT"
    }
    if parent["class"] == "FUNCTION":
        name = parent["function_name"].lower()
        takes = functions()[name].takes if parent["arguments"][:1] else None
        if name in ARITHMETIC | SUMS or takes == "number":
            return "number"
        first = parent["arguments"] and parent["arguments"][0]["expression"] is node
        if name in TEXT_FUNCTIONS or (takes == "text" and first):
            return "text"
        if name not in ("greatest", "least"):
            return None
    if parent["class"] == "CAST":
        return "number" if parent["type_expr"]["type_name"].upper() in NUMBER_TYPES else "text"
    if parent["class"] == "WINDOW":
        return "text" if any(part is node for part in parent["partitions"]) else None
    if parent["class"] == "CASE":
        is_test = any(check["when_expr"] is node for check in parent["case_checks"])
        return None if is_test else form_of(parent, above[:-1], whole)
    if "STRING" in literals and parent["type"] in {*EQUALITIES, "OPERATOR_COALESCE"}:
        return "text"
    return "number" if literals & {"INTEGER", "NUMERIC"} else None
