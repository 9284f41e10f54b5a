"""DuckDB's syntax trees of expressions, and what it knows of its functions."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from boltzdiv_sql.database import in_memory_connection

Node = dict[str, Any]

# Functions that read the clock, the session or the catalogue, though DuckDB calls them stable.
UNSTEADY = (
    r"current_.*|get_current.*|now|today|ago|.*transaction.*|txid.*|user|session_user|version|"
    r"getvariable|getenv|pg_.*|has_.*|inet_.*|.*_description|in_search_path|json_(de)?serialize.*"
)
AGGREGATE_MACROS = {"geomean", "geometric_mean", "wavg", "weighted_avg"}


def renamed(call: Node, name: str) -> Node:
    return call | {"function_name": name, "qualified_name": {"path": [name]}}


def children(node: Any) -> Iterator[Node]:
    for value in node.values() if isinstance(node, dict) else node:
        if isinstance(value, dict) and "class" in value:
            yield value
        elif isinstance(value, dict | list):
            yield from children(value)


def walk(tree: Node) -> Iterator[tuple[Node, list[Node]]]:
    """Each node with those above it. A node may be replaced in place when it is yielded."""
    stack: list[tuple[Node, list[Node]]] = [(tree, [])]
    while stack:
        node, above = stack.pop()
        yield node, above
        stack += [(child, [*above, node]) for child in reversed(list(children(node)))]


def references(tree: Node) -> Iterator[tuple[Node, list[Node]]]:
    return ((node, above) for node, above in walk(tree) if node["class"] == "COLUMN_REF")


def column_node(name: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "alias": "", "column_names": [name]}


def clauses(select: Node) -> Node:
    return {part: value for part, value in select.items() if part != "select_list"}


def _ask(query: str, *params: str) -> list[Any]:
    with in_memory_connection() as con:
        return con.execute(query, params).fetchall()


def syntax_tree(text: str) -> Node:
    tree: Node = json.loads(_ask("SELECT json_serialize_sql(?::VARCHAR)", f"SELECT {text}\n")[0][0])
    return tree


class Names(NamedTuple):
    tables: set[str]
    columns: set[str]


def names_in(query: str) -> Names:
    """Those of a whole query, in lower case and without their schema or table."""
    found = Names(set(), set())

    def note(node: Node) -> Node:
        if node.get("type") == "BASE_TABLE":
            found.tables.add(node["table_name"].lower())
        elif node.get("type") == "COLUMN_REF":
            found.columns.add(node["column_names"][-1].lower())
        return node

    json.loads(_ask("SELECT json_serialize_sql(?::VARCHAR)", query)[0][0], object_hook=note)
    return found


@cache
def bare_select() -> Node:
    select: Node = syntax_tree("1")["statements"][0]["node"]
    return select


def unparse(tree: Node) -> str:
    if tree["class"] == "COLUMN_REF":
        return str(tree["column_names"][0])
    statement = {"error": False, "statements": [{"node": bare_select() | {"select_list": [tree]}}]}
    query: str = _ask("SELECT json_deserialize_sql(?::JSON)", json.dumps(statement))[0][0]
    return f"({query.removeprefix('SELECT ')})"


class _Function(NamedTuple):
    aggregate: bool
    steady: bool
    takes: str | None


@cache
def functions() -> dict[str, _Function]:
    rows = _ask(
        r"""
        SELECT lower(function_name),
               bool_or(function_type = 'aggregate'),
               NOT bool_or(
                   stability IS NOT DISTINCT FROM 'VOLATILE'
                   OR regexp_full_match(function_name, ?)
                   OR regexp_matches(coalesce(macro_definition, ''), '(?i)unnest|\bfrom\b')),
               CASE WHEN bool_and(coalesce(parameter_types[1] = 'VARCHAR', false)) THEN 'text'
                    WHEN bool_and(coalesce(parameter_types[1] = 'DOUBLE', false)) THEN 'number' END
        FROM duckdb_functions()
        WHERE function_type IN ('scalar', 'aggregate', 'macro')
        GROUP BY ALL
        """,
        UNSTEADY,
    )
    return {
        name: _Function(aggregate or name in AGGREGATE_MACROS, steady, takes)
        for name, aggregate, steady, takes in rows
    }
