"""Evaluate an expression of [pool] or of a level, such as `0.1 * sum(need) / sum(sum(need)) OVER ()`.

It takes two passes, because no batch holds all groups. First each aggregate, here `sum(need)`, is
computed over the players of each group or node. Then `combine_aggregates` evaluates the rest of the
expression on a table with one row for every group or node.
"""

from collections.abc import Sequence

import duckdb
import polars as pl

from boltzdiv_errors import suggestion
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.reading.table import normalize_name
from boltzdiv_flows.scenario.column_use import BoundColumn
from boltzdiv_flows.scenario.expressions import Expression, Reference, is_clock
from boltzdiv_sql.database import Connection, first_line, in_memory_connection, is_system_error

AGGREGATE_PREFIX = "aggregate_"
INTERNAL_PREFIXES = ("kept_", "preference_", "raised_", "by_", "count_")
# What a blank attribute stands for in a division. A blank cap is larger than any amount.
BLANK_VALUES = {"floor": 0.0, "cap": 1e150, "fixed": 0.0, "baseline": 0.0}
SQL_TYPES = {"Boolean": "BOOLEAN", "Date": "DATE", "Datetime": "TIMESTAMP", "Time": "TIME"}
SQL_TYPES |= {"Duration": "INTERVAL", "List": "DOUBLE[]"}


class Aggregates:
    """The aggregates of one expression, translated to SQL over a batch's columns.

    SQL skips NULLs, so `sum(floor + need)` would silently leave out every player without a floor. To
    detect that, each aggregate is also computed with blanks filled in, and the two results must agree.
    """

    def __init__(
        self, expression: Expression, schema: pl.Schema, keep: Sequence[KeptColumn]
    ) -> None:
        self.expression, self.schema = expression, schema
        self.known = {name: f"kept_{i}" for i, (name, _) in enumerate(keep)}
        """The batch's column for each name that the expression may use."""
        self.known |= {name: name for name in schema if not name.startswith(INTERNAL_PREFIXES)}
        self.columns: dict[str, pl.Expr] = {}
        """The columns that the SQL reads, and how to derive each from a batch."""
        self.filled_attributes: set[str] = set()
        _, parts = expression.split_aggregates(AGGREGATE_PREFIX)
        self.sql = {name: part.sql(self._column) for name, part in parts.items()}
        # An aggregate of a bare column, such as avg(floor), is meant to skip the blanks.
        self.sql_with_blanks_filled = {
            name: part.sql(self._column if part.has_bare_argument else self._filled_column)
            for name, part in parts.items()
        }

    def compute(self, con: Connection, relation: str, key: str) -> list[pl.Series]:
        """Return one series for each aggregate, with a value for each distinct key, in key order."""

        def run(aggregates: dict[str, str]) -> list[pl.Series]:
            columns = ", ".join(f"{sql} AS {name}" for name, sql in aggregates.items())
            query = f"SELECT {columns} FROM {relation} GROUP BY {key} ORDER BY {key}"
            return _evaluate(self.expression, con, query)

        results = run(self.sql) if self.sql else []
        if self.filled_attributes and not all(
            map(_are_equal, results, run(self.sql_with_blanks_filled))
        ):
            name = min(self.filled_attributes)
            raise self.expression.error(
                f"{name} is blank in some rows, which would drop out of the pool or count wrongly. "
                f"Say what a blank counts as, for example with coalesce({name}, 0)."
            )
        return results

    def _column(self, reference: Reference) -> BoundColumn:
        """Resolve a name in the expression to a column, and note that the column is needed."""
        known = {normalize_name(name): column for name, column in self.known.items()}
        if (column := known.get(normalize_name(reference.name))) is None:
            raise self.expression.error(
                f"{reference.name!r} is neither an attribute under [players] nor in players.keep. "
                + suggestion(reference.name, self.known)
            )
        values = pl.col(column)
        if reference.form == "long number":
            number, digits = f"{column}_number", f"{column}_digits"
            self.columns |= {number: values.cast(float, strict=False), digits: values.cast(str)}
            return BoundColumn(number, "DOUBLE", digits)
        # A product of integers could overflow.
        self.columns[column] = values.cast(float) if self.schema[column].is_integer() else values
        return BoundColumn(column, _sql_type(self.schema[column]))

    def _filled_column(self, reference: Reference) -> BoundColumn:
        """Like `_column`, but with blanks filled in, unless the expression handles them itself."""
        bound = self._column(reference)
        column = bound.alias
        if reference.may_be_blank or column not in BLANK_VALUES:
            return bound
        self.filled_attributes.add(column)
        self.columns[f"{column}_filled"] = pl.col(column).fill_null(BLANK_VALUES[column])
        return bound._replace(alias=f"{column}_filled")


def group_aggregates(
    expression: Expression, players: pl.DataFrame, keep: Sequence[KeptColumn]
) -> list[pl.Series]:
    """Compute the expression's aggregates for each group of a batch."""
    aggregates = Aggregates(expression, players.schema, keep)
    if not aggregates.sql:
        return []
    rows = players.select(**aggregates.columns, group_index=pl.col("group_id").rle_id())
    with in_memory_connection() as con:
        con.register("frame", rows.to_arrow())
        return aggregates.compute(con, "frame", "group_index")


def combine_aggregates(expression: Expression, groups: pl.DataFrame) -> pl.Series:
    """Evaluate the whole expression for each row of `groups`, which holds its aggregates."""
    outer, parts = expression.split_aggregates(AGGREGATE_PREFIX)

    def resolve(reference: Reference) -> BoundColumn:
        if reference.name in parts or reference.name == "group_id":
            return BoundColumn(reference.name, _sql_type(groups.schema[reference.name]))
        if is_clock(reference.name):
            raise expression.error(f"{reference.name} is volatile. Write the date itself.")
        raise expression.error(
            f"{reference.name!r} is used outside any aggregate, but a whole group needs one value. "
            f"Write sum({reference.name} * weight), max({reference.name}) or similar. "
            "For the group's own name, write group_id."
        )

    query = f"SELECT {outer.sql(resolve)}::DOUBLE FROM frame ORDER BY index"
    with in_memory_connection() as con:
        con.register("frame", groups.select("group_id", *parts).with_row_index().to_arrow())
        return _evaluate(expression, con, query)[0]


def _sql_type(dtype: pl.DataType) -> str:
    return "DOUBLE" if dtype.is_numeric() else SQL_TYPES.get(str(dtype.base_type()), "VARCHAR")


def _are_equal(first: pl.Series, second: pl.Series) -> bool:
    """Compare two results. A sum over nothing but blanks is NULL, which counts as 0."""
    if first.dtype.is_numeric():
        first, second = first.fill_null(0), second.fill_null(0)
    return first.equals(second)


def _evaluate(expression: Expression, con: Connection, query: str) -> list[pl.Series]:
    try:
        return pl.DataFrame(con.sql(query)).get_columns()
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise expression.error(f"{first_line(error)}. Correct the expression.") from None
