"""Parse SQL into DuckDB's syntax trees, walk them, and write them back as SQL.

A tree is the JSON that DuckDB's `json_serialize_sql` gives. Each node of an expression is a dict with a
"class", such as FUNCTION or COLUMN_REF, and a more specific "type", such as COMPARE_EQUAL.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import duckdb

from boltzdiv_sql.database import in_memory_connection, sql_file

Node = dict[str, Any]

# These read the clock, the session or the catalogue, although DuckDB does not call them volatile.
ALSO_VOLATILE = (
    r"current_.*|get_current.*|now|today|ago|.*transaction.*|txid.*|user|session_user|version|"
    r"getvariable|getenv|pg_.*|has_.*|inet_.*|.*_description|in_search_path|json_(de)?serialize.*"
)
MAX_DEPTH = 50
AGGREGATE_MACROS = {"geomean", "geometric_mean", "wavg", "weighted_avg"}


class Function(NamedTuple):
    aggregate: bool
    volatile: bool
    """Whether its result may depend on anything but its arguments."""
    first_argument: str | None
    """'text' or 'number', if that is the type of its first argument in every overload."""


class Names(NamedTuple):
    tables: set[str]
    columns: set[str]


def syntax_tree(text: str) -> Node:
    """Parse `SELECT text`. If that is not valid SQL, the result's "error" is true."""
    tree: Node = json.loads(_serialize(f"SELECT {text}\n"))
    return tree


def unparse(tree: Node) -> str:
    """Write an expression's tree as SQL. Anything but a bare column is put in parentheses."""
    if tree["class"] == "COLUMN_REF":
        return str(tree["column_names"][0])
    return f"({_select([tree]).removeprefix('SELECT ')})"


def result_types(trees: list[Node], columns: Mapping[str, Any]) -> list[str]:
    """The SQL type of each expression. Empty if DuckDB cannot bind one of them.

    `columns` has an object with a `type` for each column's name.
    """
    row = "".join(f", NULL::{column.type} AS {name}" for name, column in columns.items())
    try:
        rows = _fetch(f"DESCRIBE {_select(trees)} FROM (SELECT 1{row})") if trees else []
    except duckdb.Error:  # the query that runs the expression reports the mistake
        return []
    return [row[1] for row in rows]


def evaluate(tree: Node) -> Any:
    """The value of an expression without columns, or None if it fails."""
    with suppress(duckdb.Error):
        return _fetch(_select([tree]))[0][0]
    return None


def fill(template: str, /, **parts: Node) -> Node:
    """The tree of our own SQL, in which each column that is named in `parts` is replaced."""
    return substitute(_template(template), parts)


def substitute(tree: Node, parts: dict[str, Node]) -> Node:
    return transform(tree, lambda node, _: parts.get(column_name(node), node))


def column_name(node: Node) -> str:
    """Empty unless the node is a column."""
    return str(node["column_names"][0]) if node["class"] == "COLUMN_REF" else ""


def call(function: str, *arguments: Node) -> Node:
    listed = [{"name": "", "expression": argument} for argument in arguments]
    return with_function_name(_template("f()"), function) | {"arguments": listed}


def transform(tree: Node, rewrite: Callable[[Node, Node], Node]) -> Node:
    """Copy a tree from its leaves up. Each node becomes `rewrite(its copy, the node itself)`."""
    return rewrite(with_children(tree, [transform(part, rewrite) for part in children(tree)]), tree)


def with_children(node: Node, parts: list[Node]) -> Node:
    """A copy of the node with other expressions below it, given in the order of `children`."""
    remaining = iter(parts)

    def copy(value: Any) -> Any:
        if isinstance(value, dict):
            return next(remaining) if "class" in value else {k: copy(v) for k, v in value.items()}
        return list(map(copy, value)) if isinstance(value, list) else value

    return {key: copy(value) for key, value in node.items()}


def operation(node: Node) -> str:
    """A function's name in lower case, such as "floor" or "+", or else the node's type."""
    return str(node.get("function_name", "").lower() or node["type"])


def constant(node: Node, kind: str | None = None) -> str | None:
    """A constant's text. None for any other node, or if its kind is not `kind`, such as STRING."""
    literal = node.get("literal")
    return literal["text"] if literal and kind in (None, literal["kind"]) else None


def window_keys(window: Node) -> list[Node]:
    return [*window["partitions"], *(order["expression"] for order in window["orders"])]


def names_in(query: str) -> Names:
    """The tables and columns that a whole query names, in lower case and without any qualifier."""
    found = Names(set(), set())

    def collect(node: Node) -> None:
        if node.get("type") == "BASE_TABLE":
            found.tables.add(node["table_name"].lower())
        elif node.get("type") == "COLUMN_REF":
            found.columns.add(node["column_names"][-1].lower())

    json.loads(_serialize(query), object_hook=collect)
    return found


def children(node: Any) -> Iterator[Node]:
    """The expressions directly below a node, however deeply its JSON nests them."""
    for value in node.values() if isinstance(node, dict) else node:
        if isinstance(value, dict) and "class" in value:
            yield value
        elif isinstance(value, dict | list):
            yield from children(value)


def walk(tree: Node) -> Iterator[tuple[Node, list[Node]]]:
    """Yield each node in pre-order, with its ancestors from the root down.

    The caller may change a node in place. The walk then continues with the node's new children.
    """
    stack: list[tuple[Node, list[Node]]] = [(tree, [])]
    while stack:
        node, ancestors = stack.pop()
        yield node, ancestors
        stack += [(child, [*ancestors, node]) for child in reversed(list(children(node)))]


def column_references(tree: Node) -> list[tuple[Node, list[Node]]]:
    return [(node, ancestors) for node, ancestors in walk(tree) if node["class"] == "COLUMN_REF"]


def column_node(name: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "alias": "", "column_names": [name]}


def with_function_name(call: Node, name: str) -> Node:
    return call | {"function_name": name, "qualified_name": {"path": [name]}}


@cache
def bare_select() -> Node:
    """A SELECT with no clauses and nothing to select."""
    return {**syntax_tree("1")["statements"][0]["node"], "select_list": []}


@cache
def functions() -> dict[str, Function]:
    """DuckDB's scalar and aggregate functions, by their names in lower case."""
    rows = _fetch(sql_file("functions.sql", "boltzdiv_flows.scenario"), ALSO_VOLATILE)
    return {
        name: Function(aggregate or name in AGGREGATE_MACROS, volatile, first_argument)
        for name, aggregate, volatile, first_argument in rows
    }


@lru_cache(maxsize=256)
def _template(sql: str) -> Node:
    tree: Node = syntax_tree(sql)["statements"][0]["node"]["select_list"][0]
    return tree


def _select(trees: list[Node]) -> str:
    """DuckDB refuses deeply nested JSON, as of a long sum. So deep parts are written separately."""
    deep_parts: dict[str, str] = {}

    def cut(node: Node, depth: int = 0) -> Node:
        if depth < MAX_DEPTH or node["class"] not in ("FUNCTION", "CASE"):
            return with_children(node, [cut(part, depth + 1) for part in children(node)])
        name = f"part_{os.urandom(16).hex()}"
        deep_parts[name] = unparse(node)
        return column_node(name)

    select = bare_select() | {"select_list": list(map(cut, trees))}
    statement = json.dumps({"error": False, "statements": [{"node": select}]})
    query: str = _fetch("SELECT json_deserialize_sql(?::JSON)", statement)[0][0]
    for name, sql in deep_parts.items():
        query = query.replace(name, sql)
    return query


def _serialize(query: str) -> Any:
    return _fetch("SELECT json_serialize_sql(?::VARCHAR)", query)[0][0]


def _fetch(query: str, *params: str) -> list[Any]:
    with in_memory_connection() as con:
        return con.execute(query, params).fetchall()
