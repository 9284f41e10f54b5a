"""The condition of a seek: whether it holds, and by how much it is missed."""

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

QUERY = re.compile(r"(?is)\s*(--[^\n]*\n\s*)*(select|from|with)\b")
SHORT = {
    "COMPARE_LESSTHAN": "{left} - {right}",
    "COMPARE_LESSTHANOREQUALTO": "{left} - {right}",
    "COMPARE_GREATERTHAN": "{right} - {left}",
    "COMPARE_GREATERTHANOREQUALTO": "{right} - {left}",
    "COMPARE_EQUAL": "abs({left} - {right})",
}


class Condition:
    """An expression over distribution_overall, or a whole query.

    A query of one true-or-false column holds if it has rows and all are true. Any other holds if it has
    a row.
    """

    def __init__(self, text: str) -> None:
        self.text, self.is_simple = text, not QUERY.match(text)
        self.query, self.names = text, []
        if self.is_simple:
            expression = parse("--until", text)
            self.names = list(dict.fromkeys(name.lower() for name in expression.names))
            self.query = f"SELECT {_sql(expression.tree)} FROM distribution_overall"

    def judge(self, con: Connection) -> tuple[bool, Row]:
        """Whether it holds in this store of one run, and the figures to show."""
        try:
            if [statement.type for statement in con.extract_statements(self.query)] != [
                duckdb.StatementType.SELECT
            ]:
                raise InputError(f"--until {self.text!r} is not one query. Give a single SELECT.")
            if self.is_simple:  # taken once, for the condition and for its figures
                as_paid = view_query(con, "distribution_overall", ALL_RUNS, as_paid=True)
                con.execute(f"CREATE OR REPLACE TEMP TABLE distribution_overall AS {as_paid}")
            answer = con.sql(self.query)
            is_verdict = list(map(str, answer.types)) == ["BOOLEAN"]
            if not (is_verdict or self.is_simple) and self._always_has_a_row(con):
                raise InputError(
                    f"--until {self.text!r} gives a row at every value, so it would always hold. "
                    "Make it one comparison, as in SELECT count(*) > 0 FROM ..."
                )
            counts = "count(*), count(#1), count_if(#1)" if is_verdict else "count(*), 0, count(*)"
            rows, known, true = answer.aggregate(counts).fetchall()[0]
            if self.is_simple and not known:
                raise InputError(
                    f"--until {self.text!r} is neither true nor false. Compare measures that this scenario has; "
                    "those before the division need players.income."
                )
            holds = bool(rows) and true == rows
            figures = records(con, "FROM distribution_overall")[0] if self.is_simple else {}
        except duckdb.Error as error:
            if is_system_error(error):
                raise
            columns = ", ".join(con.sql("FROM latest.distribution_overall").columns[2:])
            raise InputError(
                f"--until {self.text!r}: {first_line(error)}. Give a condition on {columns}, or a whole query."
            ) from None
        return holds, {"short_by": None if holds else self._short_by(con)} | {
            name: figures[name] for name in self.names
        }

    def _tree(self, con: Connection) -> Node:
        tree: Node = json.loads(scalar(con, "SELECT json_serialize_sql(?::VARCHAR)", [self.query]))
        return tree

    def _always_has_a_row(self, con: Connection) -> bool:
        """As an aggregate over all rows has, even over none."""
        select = self._tree(con)["statements"][0]["node"]
        is_grouped = select.get("group_expressions") or select.get("having")
        if is_grouped or select.get("aggregate_handling") != "STANDARD_HANDLING":
            return False
        aggregates = {name for name, function in functions().items() if function.aggregate}
        return any(
            node["class"] == "FUNCTION"
            and node["function_name"].lower() in aggregates
            and all(outer["class"] != "SUBQUERY" for outer in above)
            for item in select["select_list"]
            for node, above in walk(item)
        )

    def _short_by(self, con: Connection) -> float | None:
        """The query again, with the distance between its sides in place of a comparison."""
        tree = self._tree(con)
        select = tree["statements"][0]["node"]
        if len(items := select.get("select_list", [])) != 1 or not (
            distance := _distance(items[0])
        ):
            return None
        select["select_list"] = syntax_tree(distance)["statements"][0]["node"]["select_list"]
        try:
            query = scalar(con, "SELECT json_deserialize_sql(?::JSON)", [json.dumps(tree)])
            short: float | None = scalar(
                con, f"SELECT max(short)::DOUBLE FROM ({query}) rows(short)"
            )
        except (duckdb.BinderException, duckdb.ConversionException):  # its sides are no numbers
            return None
        return short


def _distance(node: Node) -> str | None:
    if node["type"] in SHORT:
        return SHORT[node["type"]].format(
            **{side: f"({_sql(node[side])})" for side in ("left", "right")}
        )
    if node["class"] != "CONJUNCTION":
        return None
    parts = [_distance(child) for child in node["children"]]
    combine = "greatest" if node["type"] == "CONJUNCTION_AND" else "least"
    return f"{combine}({', '.join(map(str, parts))})" if all(parts) else None


def _sql(node: Node) -> str:
    return (
        ".".join(map(identifier, node["column_names"]))
        if node["class"] == "COLUMN_REF"
        else unparse(node)
    )
