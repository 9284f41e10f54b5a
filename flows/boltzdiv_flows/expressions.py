"""Users' expressions: parsed by DuckDB, vetted as a tree, and written back as SQL.

The user's text is never spliced into a query. Only the vetted tree is, with each column
replaced by a name of ours.
"""

import json
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows import limits
from boltzdiv_sql.database import calculator

Node = dict[str, Any]

CLASSES = {"BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION"}
CLASSES |= {"CONSTANT", "FUNCTION", "OPERATOR", "TYPE", "WINDOW"}
# Functions that read the clock, the session or the catalogue, though DuckDB calls them stable.
UNSTEADY = (
    r"current_.*|get_current.*|now|today|ago|.*transaction.*|txid.*|user|session_user|version|"
    r"getvariable|getenv|pg_.*|has_.*|inet_.*|.*_description|in_search_path|json_(de)?serialize.*"
)
CLOCKS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
AGGREGATE_MACROS = {"geomean", "geometric_mean", "wavg", "weighted_avg"}
ARITHMETIC = {"+", "-", "*", "/", "//", "%", "**", "^"}
EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
NUMBER_TYPES = {"DOUBLE", "FLOAT", "DECIMAL", "INTEGER", "BIGINT", "SMALLINT", "HUGEINT"}
TEXT_FUNCTIONS = {"~~", "!~~", "~~*", "!~~*", "||", "len", "length", "concat", "contains"}


class Reference(NamedTuple):
    """One mention of a column."""

    name: str
    form: str | None
    """'number' or 'text', where the surroundings tell."""
    may_be_blank: bool


@dataclass(frozen=True)
class Expression:
    key: str
    text: str
    tree: Node

    @classmethod
    def of_column(cls, key: str, name: str) -> "Expression":
        return cls(key, name, _column(name))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.tree["column_names"][0] if self.tree["class"] == "COLUMN_REF" else None

    @property
    def has_window(self) -> bool:
        return any(node["class"] == "WINDOW" for node, _ in _walk(self.tree))

    @property
    def names(self) -> list[str]:
        return [node["column_names"][0] for node, _ in _references(self.tree)]

    def conjuncts(self) -> list["Expression"]:
        """The parts of `a AND b AND c`."""
        parts = self.tree["children"] if self.tree["type"] == "CONJUNCTION_AND" else [self.tree]
        return [Expression(self.key, self.text, part) for part in parts]

    def sql(self, rename: Callable[[Reference], str], form: str | None = None) -> str:
        """As SQL, with each column under the name that `rename` gives it."""
        tree = deepcopy(self.tree)
        references = list(_references(tree))
        tested = {
            node["column_names"][0]
            for node, above in references
            if above and above[-1]["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")
        }
        for node, above in references:
            name = node["column_names"][0]
            guarded = name in tested or _is_coalesced(node, above)
            node["column_names"] = [rename(Reference(name, _form(node, above, form), guarded))]
        return _unparse(tree)

    def split_aggregates(self, prefix: str) -> tuple["Expression", dict[str, "Expression"]]:
        """The expression over named aggregates, and those aggregates."""
        tree = deepcopy(self.tree)
        parts: dict[str, Expression] = {}
        for node, _ in _walk(tree):
            if _is_aggregate(node):
                name, inner = f"{prefix}{len(parts)}", dict(node)
                if inner["function_name"] == "sum":  # compensated, so that cents survive
                    inner |= {"function_name": "fsum", "qualified_name": {"path": ["fsum"]}}
                parts[name] = Expression(self.key, self.text, inner)
                node.clear()
                node.update(_column(name))
        return Expression(self.key, self.text, tree), parts

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.key} = {self.text!r}: {problem}")


def parse(key: str, text: str, *, aggregates: bool = False) -> Expression:
    """Check that the text is one steady expression that reads nothing but columns."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        limit = f"{limits.EXPRESSION_CHARACTERS:,}"
        raise InputError(f"{key} is longer than {limit} characters. Move the work into the table.")
    blank = Expression(key, text, {})
    parsed = _syntax_tree(text)
    if parsed["error"]:
        raise blank.fault(
            f"this is neither a column nor an expression ({parsed['error_message']}). "
            'Within an expression, put "double quotes" round a name with spaces or signs.'
        )
    select = parsed["statements"][0]["node"]
    items = select.get("select_list", [])
    if len(parsed["statements"]) > 1 or len(items) != 1 or _clauses(select) != _clauses(_bare()):
        raise blank.fault("give a single expression, with no clause or statement after it.")
    if items[0]["alias"]:
        raise blank.fault(
            f"no column has this name, and as an expression it has a stray {items[0]['alias']!r}. "
            "Correct the name, or add the missing operator."
        )
    expression = Expression(key, text, items[0])
    for node, _ in _walk(expression.tree):
        if problem := _objection(node, aggregates):
            raise expression.fault(problem)
    return expression


def is_clock(name: str) -> bool:
    """Whether SQL would read this bare name as the date or time."""
    return name.lower() in CLOCKS


def _objection(node: Node, aggregates: bool) -> str | None:
    if node["class"] not in CLASSES:
        kind = node["class"].lower().replace("_", " ")
        return f"a {kind} is not allowed. Use only columns, constants and functions of them."
    if node["class"] == "COLUMN_REF" and len(node["column_names"]) > 1:
        return f'put double quotes round a name with a dot: "{".".join(node["column_names"])}".'
    if node["class"] != "FUNCTION":
        return None
    name, functions = node["function_name"].lower(), _functions()
    if name not in functions or node["schema"] not in ("", "main"):
        return f"{name}() is not a function of a row's values. {suggestion(name, functions, 0)}"
    if not functions[name].steady or (name == "age" and len(node["arguments"]) == 1):
        return f"{name}() is volatile: it may differ from run to run. Use a column or a constant."
    if _is_aggregate(node) and not aggregates:
        return f"{name}() is an aggregate. Add OVER () or OVER (PARTITION BY a_column) to it."
    return None


def _is_aggregate(node: Node) -> bool:
    return node["class"] == "FUNCTION" and _functions()[node["function_name"].lower()].aggregate


def _is_coalesced(node: Node, above: list[Node]) -> bool:
    """Within a coalesce that has a further choice, or is nothing but the choice among columns."""
    path = [*above, node]
    return any(
        parent["type"] == "OPERATOR_COALESCE" and (child is not parent["children"][-1] or at == 0)
        for at, (parent, child) in enumerate(pairwise(path))
    )


def _form(node: Node, above: list[Node], whole: str | None) -> str | None:
    """Text files have no types, so the use of a column says how to read it."""
    if not above:
        return whole
    parent = above[-1]
    literals = {
        child["literal"]["kind"] for child in _children(parent) if child["class"] == "CONSTANT"
    }
    if parent["class"] == "FUNCTION":
        name = parent["function_name"].lower()
        takes = _functions()[name].takes if parent["arguments"][:1] else None
        if name in ARITHMETIC or takes == "number":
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
        return None if is_test else _form(parent, above[:-1], whole)
    if "STRING" in literals and parent["type"] in {*EQUALITIES, "OPERATOR_COALESCE"}:
        return "text"
    return "number" if literals & {"INTEGER", "NUMERIC"} else None


def _children(node: Any) -> Iterator[Node]:
    for value in node.values() if isinstance(node, dict) else node:
        if isinstance(value, dict) and "class" in value:
            yield value
        elif isinstance(value, dict | list):
            yield from _children(value)


def _walk(tree: Node) -> Iterator[tuple[Node, list[Node]]]:
    """Each node with those above it. A node may be replaced in place when it is yielded."""
    stack: list[tuple[Node, list[Node]]] = [(tree, [])]
    while stack:
        node, above = stack.pop()
        yield node, above
        stack += [(child, [*above, node]) for child in reversed(list(_children(node)))]


def _references(tree: Node) -> Iterator[tuple[Node, list[Node]]]:
    return ((node, above) for node, above in _walk(tree) if node["class"] == "COLUMN_REF")


def _column(name: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "alias": "", "column_names": [name]}


def _clauses(select: Node) -> Node:
    return {part: value for part, value in select.items() if part != "select_list"}


def _ask(query: str, *params: str) -> list[Any]:
    with calculator() as con:
        return con.execute(query, params).fetchall()


def _syntax_tree(text: str) -> Node:
    tree: Node = json.loads(_ask("SELECT json_serialize_sql(?::VARCHAR)", f"SELECT {text}\n")[0][0])
    return tree


@cache
def _bare() -> Node:
    select: Node = _syntax_tree("1")["statements"][0]["node"]
    return select


def _unparse(tree: Node) -> str:
    if tree["class"] == "COLUMN_REF":
        return str(tree["column_names"][0])
    statement = {"error": False, "statements": [{"node": _bare() | {"select_list": [tree]}}]}
    query: str = _ask("SELECT json_deserialize_sql(?::JSON)", json.dumps(statement))[0][0]
    return f"({query.removeprefix('SELECT ')})"


class _Function(NamedTuple):
    aggregate: bool
    steady: bool
    takes: str | None


@cache
def _functions() -> dict[str, _Function]:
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
