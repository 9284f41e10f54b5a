"""Where a blank cell decides an expression's value.

SQL passes over a NULL in least(), greatest() and the test of a CASE, and so would turn a blank into a
real amount. Here a blank makes the whole value blank, unless the value is the same whatever the cell
might hold, or the expression deals with it.
"""

from itertools import pairwise

from boltzdiv_flows.scenario.syntax import Node, children, syntax_tree, unparse, walk

NEVER = "false"
# These give NULL only if a blank operand could have changed their answer.
DECISIVE = {"COMPARE_IN", "COMPARE_NOT_IN", "COMPARE_BETWEEN", "COMPARE_NOT_BETWEEN"}


def carry_blanks(tree: Node, handled: set[str]) -> str:
    """Rewrite the tree so that it is NULL wherever a blank decides, and return SQL for that.

    `handled` are the columns that the expression tests with IS NULL.
    """
    blank = _blank(tree, handled)
    if blank != NEVER and not all(map(_carries_null, (node for node, _ in walk(tree)))):
        guarded = syntax_tree(f"CASE WHEN {blank} THEN NULL ELSE {unparse(tree)} END")
        tree.clear()
        tree.update(guarded["statements"][0]["node"]["select_list"][0])
    return blank


def _carries_null(node: Node) -> bool:
    if node["class"] == "FUNCTION":
        return bool(node["is_operator"])
    plain = ("COLUMN_REF", "CONSTANT", "CAST", "TYPE", "COMPARISON", "CONJUNCTION", "OPERATOR")
    return node["class"] in plain and "DISTINCT" not in node["type"]


def _blank(node: Node, handled: set[str]) -> str:
    parts = list(children(node))
    if node["class"] == "COLUMN_REF":
        return NEVER if (name := node["column_names"][0]) in handled else f"{name} IS NULL"
    if _tested(node):
        return NEVER
    if node["class"] == "WINDOW":
        # Other rows' values still give a mean or a sum, but a blank has no rank and no partition.
        places = [*node["partitions"], *(order["expression"] for order in node["orders"])]
        blanks = [(part, carry_blanks(part, handled)) for part in parts]
        own = [blank for part, blank in blanks if any(part is place for place in places)]
        # With a default for the edge, only a neighbour's blank gives NULL.
        has_default = node["function_name"] in ("lag", "lead") and len(parts) - len(places) > 2
        return _any(own + [f"{unparse(node)} IS NULL"] * has_default)
    if node["type"] == "OPERATOR_COALESCE":
        last = [carry_blanks(part, handled) for part in parts][-1]
        tests = [f"{unparse(part)} IS NULL" for part in parts[:-1]]
        return NEVER if last == NEVER else f"({' AND '.join([*tests, last])})"
    if node["class"] == "CASE":
        pairs = [(check["when_expr"], check["then_expr"]) for check in node["case_checks"]]
        return _blank_branch(
            [*(part for pair in pairs for part in pair), node["else_expr"]], handled
        )
    if node.get("function_name", "").lower() == "if" and len(parts) == 3:
        return _blank_branch(parts, handled)
    blanks_of_parts = [_blank(part, handled) for part in parts]
    if (blank := _any(blanks_of_parts)) == NEVER:
        return NEVER
    if node["class"] == "CONJUNCTION":
        settled = "TRUE" if node["type"] == "CONJUNCTION_OR" else "FALSE"
        settling = [
            f"({unparse(part)} IS {settled} AND NOT {own})"
            for part, own in zip(parts, blanks_of_parts, strict=True)
        ]
        return f"({blank} AND NOT {_any(settling)})"
    if node["type"] in DECISIVE and all(
        _carries_null(below) for p in parts for below, _ in walk(p)
    ):
        return f"({blank} AND {unparse(node)} IS NULL)"
    return blank


def _tested(node: Node) -> str | None:
    """The column, if this is its test for NULL."""
    if node["type"] not in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
        return None
    (operand,) = children(node)
    return operand["column_names"][0] if operand["class"] == "COLUMN_REF" else None


def _blank_branch(parts: list[Node], handled: set[str]) -> str:
    """Of tests and their values in turn, and last the value if no test holds."""
    # `x IS NULL AND ...` deals with only some of the blanks.
    partial = [test for test in parts[:-1:2] if test["type"] == "CONJUNCTION_AND"]
    handled = handled - {_tested(node) for test in partial for node, _ in walk(test)}
    blanks = [_blank(part, handled) for part in parts]
    if _any(blanks) == NEVER:
        return NEVER
    branches = [
        f"WHEN {test_blank} THEN true WHEN {unparse(test)} THEN {value_blank}"
        for test, (test_blank, value_blank) in list(zip(parts, pairwise(blanks), strict=False))[::2]
    ]
    return f"(CASE {' '.join(branches)} ELSE {blanks[-1]} END)"


def _any(conditions: list[str]) -> str:
    possible = [condition for condition in dict.fromkeys(conditions) if condition != NEVER]
    return f"({' OR '.join(possible)})" if possible else NEVER
