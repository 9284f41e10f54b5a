"""Make an expression NULL wherever its value depends on a blank cell.

SQL ignores a NULL in least(), greatest() and the condition of a CASE. So `least(x, 3000)` would turn a
blank x into a real amount. This module derives each expression's *blank condition*: SQL that is true for
the rows whose value depends on a blank cell. A value does not depend on a blank if it would be the same
whatever the cell held, or if the expression handles the blank with coalesce or IS NULL.
"""

from boltzdiv_flows.scenario.syntax import Node, children, fill, unparse, walk, window_keys

NEVER = "false"
# These give NULL only if a blank operand could have changed their answer.
IN_OR_BETWEEN = {"COMPARE_IN", "COMPARE_NOT_IN", "COMPARE_BETWEEN", "COMPARE_NOT_BETWEEN"}


def propagate_blanks(tree: Node, handled: set[str]) -> str:
    """Rewrite the tree in place to be NULL where its blank condition holds, and return the condition.

    `handled` are the columns that the expression tests with IS NULL.
    """
    condition = _blank_condition(tree, handled)
    if condition != NEVER and not _follows_null_logic(tree):
        guarded = fill(f"CASE WHEN {condition} THEN NULL ELSE x END", x=dict(tree))
        tree.clear()
        tree.update(guarded)
    return condition


def null_tested_columns(tree: Node) -> set[str]:
    """The columns that the expression tests with IS NULL or IS NOT NULL."""
    tests = [node for node, _ in walk(tree) if _is_null_test(node)]
    return {column["column_names"][0] for test in tests for column in children(test)}


def _blank_condition(node: Node, handled: set[str]) -> str:
    parts = list(children(node))
    if node["class"] == "COLUMN_REF":
        name = node["column_names"][0]
        return NEVER if name in handled else f"{name} IS NULL"
    if _is_null_test(node):
        return NEVER
    if node["class"] == "WINDOW":
        return _window_condition(node, parts, handled)
    if (
        node["type"] == "OPERATOR_COALESCE"
    ):  # blank if it reaches its last choice, and that is blank
        *_, last = [propagate_blanks(part, handled) for part in parts]
        skipped = [f"{unparse(part)} IS NULL" for part in parts[:-1]]
        return NEVER if last == NEVER else f"({' AND '.join([*skipped, last])})"
    if node["class"] == "CASE":
        branches = [(check["when_expr"], check["then_expr"]) for check in node["case_checks"]]
        return _case_condition(branches, node["else_expr"], handled)
    if node.get("function_name", "").lower() == "if" and len(parts) == 3:
        return _case_condition([(parts[0], parts[1])], parts[2], handled)
    return _operator_condition(node, parts, handled)


def _window_condition(window: Node, parts: list[Node], handled: set[str]) -> str:
    """Other rows still give a mean or a sum, but a row with a blank key has no rank or partition."""
    keys = window_keys(window)
    of_parts = [(part, propagate_blanks(part, handled)) for part in parts]
    conditions = [blank for part, blank in of_parts if any(part is key for key in keys)]
    if window["function_name"] in ("lag", "lead") and len(parts) - len(keys) > 2:
        # The third argument fills in at the edge, so a NULL can only be a neighbour's blank.
        conditions.append(f"{unparse(window)} IS NULL")
    return _any_of(conditions)


def _case_condition(branches: list[tuple[Node, Node]], otherwise: Node, handled: set[str]) -> str:
    """A CASE is blank if a test that it reaches is blank, or if the value that it chooses is."""
    for test, _ in branches:
        if test["type"] == "CONJUNCTION_AND":  # `x IS NULL AND ...` handles only some of x's blanks
            handled = handled - null_tested_columns(test)
    blanks = [[_blank_condition(part, handled) for part in branch] for branch in branches]
    blank_otherwise = _blank_condition(otherwise, handled)
    if blank_otherwise == NEVER and all(pair == [NEVER, NEVER] for pair in blanks):
        return NEVER
    clauses = [
        f"WHEN {blank_test} THEN true WHEN {unparse(test)} THEN {blank_value}"
        for (test, _), (blank_test, blank_value) in zip(branches, blanks, strict=True)
    ]
    return f"(CASE {' '.join(clauses)} ELSE {blank_otherwise} END)"


def _operator_condition(node: Node, parts: list[Node], handled: set[str]) -> str:
    """An operator or a function is blank if an operand is, unless the others decide its value."""
    blanks = [_blank_condition(part, handled) for part in parts]
    any_blank = _any_of(blanks)
    if any_blank == NEVER:
        return NEVER
    if node["class"] == "CONJUNCTION":
        deciding_value = "TRUE" if node["type"] == "CONJUNCTION_OR" else "FALSE"
        decided = [
            f"({unparse(part)} IS {deciding_value} AND NOT {blank})"
            for part, blank in zip(parts, blanks, strict=True)
        ]
        return f"({any_blank} AND NOT {_any_of(decided)})"
    if node["type"] in IN_OR_BETWEEN and all(map(_follows_null_logic, parts)):
        return f"({any_blank} AND {unparse(node)} IS NULL)"
    return any_blank


def _follows_null_logic(tree: Node) -> bool:
    """Whether SQL's three-valued logic already gives NULL wherever a blank decides the value."""
    simple = ("COLUMN_REF", "CONSTANT", "CAST", "TYPE", "COMPARISON", "CONJUNCTION", "OPERATOR")
    return all(
        node["is_operator"]
        if node["class"] == "FUNCTION"
        else node["class"] in simple and "DISTINCT" not in node["type"]
        for node, _ in walk(tree)
    )


def _is_null_test(node: Node) -> bool:
    """Whether the node is `column IS NULL` or `column IS NOT NULL`."""
    is_test = node["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")
    return is_test and next(children(node))["class"] == "COLUMN_REF"


def _any_of(conditions: list[str]) -> str:
    possible = [condition for condition in dict.fromkeys(conditions) if condition != NEVER]
    return f"({' OR '.join(possible)})" if possible else NEVER
