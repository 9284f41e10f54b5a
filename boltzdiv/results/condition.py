"""The condition of a seek: whether it holds, and by how much it is missed."""

import json
import re

import duckdb

from boltzdiv_errors import InputError
from boltzdiv_flows.scenario.expressions import parse
from boltzdiv_flows.scenario.syntax import Node, syntax_tree, unparse
from boltzdiv_sql.database import (
    Connection,
    Row,
    first_line,
    identifier,
    is_machine_fault,
    records,
    scalar,
)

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

    A query holds if it gives one true value. One that gives anything else than a single true-or-false
    column holds if it has a row.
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
                con.execute(
                    "CREATE OR REPLACE TEMP TABLE distribution_overall AS FROM latest.distribution_overall"
                )
            cursor = con.execute(self.query)
            is_verdict = [str(column[1]) for column in cursor.description] == ["BOOLEAN"]
            rows = cursor.fetchmany(10_000)
            if self.is_simple and (not is_verdict or rows[0][0] is None):
                raise InputError(
                    f"--until {self.text!r} is neither true nor false. Compare measures that this scenario has; "
                    "those before the division need players.income."
                )
            holds = bool(rows) and (not is_verdict or all(row[0] for row in rows))
            figures = records(con, "FROM distribution_overall")[0] if self.is_simple else {}
        except duckdb.Error as error:
            if is_machine_fault(error):
                raise
            columns = ", ".join(con.sql("FROM latest.distribution_overall").columns[2:])
            raise InputError(
                f"--until {self.text!r}: {first_line(error)}. Give a condition on {columns}, or a whole query."
            ) from None
        return holds, {"short_by": None if holds else self._short_by(con)} | {
            name: figures[name] for name in self.names
        }

    def _short_by(self, con: Connection) -> float | None:
        """The query again, with the distance between its sides in place of a comparison."""
        tree = json.loads(scalar(con, "SELECT json_serialize_sql(?::VARCHAR)", [self.query]))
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
