"""Evaluate the condition of `seek` on one run: whether it holds, and if not, by how much it fails."""

import json
import re

import duckdb

from boltzdiv_errors import InputError
from boltzdiv_flows.scenario.expressions import parse
from boltzdiv_flows.scenario.syntax import Node, functions, syntax_tree, unparse, walk
from boltzdiv_sql.database import (
    Connection,
    Row,
    first_line,
    identifier,
    is_system_error,
    records,
    scalar,
)
from boltzdiv_sql.schema import ALL_RUNS, view_query

QUERY_START = re.compile(r"(?is)\s*(--[^\n]*\n\s*)*(select|from|with)\b")
# For each kind of comparison in DuckDB's syntax tree, SQL for how far it is from being true.
SHORTFALL_SQL = {
    "COMPARE_LESSTHAN": "{left} - {right}",
    "COMPARE_LESSTHANOREQUALTO": "{left} - {right}",
    "COMPARE_GREATERTHAN": "{right} - {left}",
    "COMPARE_GREATERTHANOREQUALTO": "{right} - {left}",
    "COMPARE_EQUAL": "abs({left} - {right})",
}


class Condition:
    """An expression on the columns of the view `distribution_overall`, or a whole query.

    A query with one boolean column holds if it has rows and all are true. Any other query holds
    if it has a row.
    """

    def __init__(self, text: str) -> None:
        self.label, self.is_expression = f"--until {text!r}", not QUERY_START.match(text)
        self.query, self.columns = text, []
        if self.is_expression:
            expression = parse("--until", text)
            self.columns = list(dict.fromkeys(name.lower() for name in expression.names))
            self.query = f"SELECT {_to_sql(expression.tree)} FROM distribution_overall"

    def evaluate(self, con: Connection) -> Row:
        """Return `holds`, `short_by` and the columns that an expression names.

        The connection's store must hold exactly one run.
        """
        try:
            holds = self._holds(con)
            measures = records(con, "FROM distribution_overall")[0] if self.is_expression else {}
        except duckdb.Error as error:
            if is_system_error(error):
                raise
            columns = ", ".join(con.sql("FROM latest.distribution_overall").columns[2:])
            raise InputError(
                f"{self.label}: {first_line(error)}. Give a condition on {columns}, or a whole query."
            ) from None
        outcome = {"holds": holds, "short_by": None if holds else self._short_by(con)}
        return outcome | {name: measures[name] for name in self.columns}

    def _holds(self, con: Connection) -> bool:
        statement_types = [statement.type for statement in con.extract_statements(self.query)]
        if statement_types != [duckdb.StatementType.SELECT]:
            raise InputError(f"{self.label} is not one query. Give a single SELECT.")
        if self.is_expression:
            # Shadow the view with a temporary table that uses payouts and is computed only once.
            as_paid = view_query(con, "distribution_overall", ALL_RUNS, as_paid=True)
            con.execute(f"CREATE OR REPLACE TEMP TABLE distribution_overall AS {as_paid}")
        result = con.sql(self.query)
        is_boolean = list(map(str, result.types)) == ["BOOLEAN"]
        if not (is_boolean or self.is_expression) and self._always_has_a_row(con):
            raise InputError(
                f"{self.label} gives a row at every value, so it would always hold. "
                "Make it one comparison, as in SELECT count(*) > 0 FROM ..."
            )
        counts = "count(*), count(#1), count_if(#1)" if is_boolean else "count(*), 0, count(*)"
        rows, boolean_rows, true_rows = result.aggregate(counts).fetchall()[0]
        if self.is_expression and not boolean_rows:
            raise InputError(
                f"{self.label} is neither true nor false. Write a comparison of measures that this "
                "scenario has. Those that end in _before need players.income."
            )
        return bool(rows) and true_rows == rows

    def _syntax_tree(self, con: Connection) -> Node:
        tree: Node = json.loads(scalar(con, "SELECT json_serialize_sql(?::VARCHAR)", [self.query]))
        return tree

    def _always_has_a_row(self, con: Connection) -> bool:
        """Detect an aggregate without GROUP BY or HAVING, which gives a row even for no input."""
        select = self._syntax_tree(con)["statements"][0]["node"]
        is_grouped = select.get("group_expressions") or select.get("having")
        if is_grouped or select.get("aggregate_handling") != "STANDARD_HANDLING":
            return False
        aggregates = {name for name, function in functions().items() if function.aggregate}
        return any(
            node["class"] == "FUNCTION"
            and node["function_name"].lower() in aggregates
            and all(ancestor["class"] != "SUBQUERY" for ancestor in ancestors)
            for item in select["select_list"]
            for node, ancestors in walk(item)
        )

    def _short_by(self, con: Connection) -> float | None:
        """Run the query again with its comparison replaced by the difference of the two sides."""
        tree = self._syntax_tree(con)
        select = tree["statements"][0]["node"]
        items = select.get("select_list", [])
        shortfall = _shortfall_sql(items[0]) if len(items) == 1 else None
        if not shortfall:
            return None
        select["select_list"] = syntax_tree(shortfall)["statements"][0]["node"]["select_list"]
        try:
            query = scalar(con, "SELECT json_deserialize_sql(?::JSON)", [json.dumps(tree)])
            gap: float | None = scalar(con, f"SELECT max(gap)::DOUBLE FROM ({query}) rows(gap)")
        except (duckdb.BinderException, duckdb.ConversionException):  # The sides are not numbers.
            return None
        return gap


def _shortfall_sql(node: Node) -> str | None:
    """Return SQL for how far a comparison, or an AND or OR of comparisons, is from being true."""
    if node["type"] in SHORTFALL_SQL:
        left, right = f"({_to_sql(node['left'])})", f"({_to_sql(node['right'])})"
        return SHORTFALL_SQL[node["type"]].format(left=left, right=right)
    if node["class"] != "CONJUNCTION":
        return None
    parts = [_shortfall_sql(child) for child in node["children"]]
    combine = "greatest" if node["type"] == "CONJUNCTION_AND" else "least"
    return f"{combine}({', '.join(map(str, parts))})" if all(parts) else None


def _to_sql(node: Node) -> str:
    if node["class"] == "COLUMN_REF":
        return ".".join(map(identifier, node["column_names"]))
    return unparse(node)
