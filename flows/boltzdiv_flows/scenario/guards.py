"""Rewrite the parts of an expression in which DuckDB would accept what the user cannot mean."""

import re
from collections.abc import Callable

from boltzdiv_errors import InputError
from boltzdiv_flows.scenario import syntax
from boltzdiv_flows.scenario.column_use import Columns, cast_type
from boltzdiv_flows.scenario.syntax import Node, children, constant, fill, operation

Error = Callable[[str], InputError]

DATE_FUNCTIONS = {"strptime", "try_strptime", "make_date"}
# A guard makes its row fail by casting one of these texts, because TRY cannot contain error().
EARLY_YEAR = "a date must have a year of 1000 or more"


def with_guards(tree: Node, columns: Columns, error: Error) -> Node:
    def rewrite(node: Node, original: Node) -> Node:
        _check_date_constants(original, columns, error)
        column = columns.get(syntax.column_name(node))
        if column and column.type in ("DATE", "TIMESTAMP"):
            return _fail_on_early_year(node)
        is_date_cast = cast_type(node) == "DATE" and not constant(node["child"])
        if is_date_cast or operation(node) in DATE_FUNCTIONS:
            return _fail_on_early_year(node)
        return node

    return syntax.transform(tree, rewrite)


def _fail_on_early_year(date: Node) -> Node:
    """DuckDB reads 04/03/19 as 19 March of the year 4."""
    failure = f"('{EARLY_YEAR}: ' || x)::DATE"
    return fill(f"CASE WHEN year(x) < 1000 THEN {failure} ELSE x END", x=date)


def _check_date_constants(node: Node, columns: Columns, error: Error) -> None:
    """Refuse a constant such as '04/03/19' that is cast to a date, or stands beside one."""
    parts = list(children(node))
    for text in (constant(part, "STRING") or "" for part in parts):
        if re.match(r"\s*\d\d?[-./ ]\d\d?[-./ ]\d", text) and "strptime" not in operation(node):
            types = syntax.result_types([node] if cast_type(node) else parts, columns)
            if any(kind.startswith(("DATE", "TIMESTAMP")) for kind in types):
                raise error(f"write the date {text!r} with its year first, as DATE '2030-01-31'.")
