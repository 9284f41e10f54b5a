"""The aggregates in [pool] and its levels: taken over each group's or node's players, then combined."""

from collections.abc import Sequence

import duckdb
import polars as pl

from boltzdiv_errors import suggestion
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.reading.table import normalize_name
from boltzdiv_flows.scenario.expressions import Expression, Reference, is_clock
from boltzdiv_sql.database import Connection, first_line, in_memory_connection, is_system_error

PREFIX = "aggregate_"
# No floor is one of 0, and no cap is one beyond any amount.
BLANK_MEANS = {"floor": 0.0, "cap": 1e150, "fixed": 0.0, "baseline": 0.0}


class Aggregates:
    """Those of one expression, as SQL over `columns` of a batch."""

    def __init__(
        self, expression: Expression, schema: pl.Schema, keep: Sequence[KeptColumn]
    ) -> None:
        self.expression, self.schema = expression, schema
        self.kept = {name: f"kept_{at}" for at, (name, _) in enumerate(keep)}
        self.own = {
            name: name
            for name in schema
            if not name.startswith(("kept_", "preference_", "raised_", "by_", "count_"))
        }
        self.columns: dict[str, pl.Expr] = {}
        self.blanks: set[str] = set()
        parts = expression.split_aggregates(PREFIX)[1]
        self.written = {name: part.sql(self._column) for name, part in parts.items()}
        # The mean or the highest of a bare column is of those who have one.
        self.meant = {
            name: part.sql(self._column if part.is_of_a_column else self._filled)
            for name, part in parts.items()
        }

    def over(self, con: Connection, relation: str, key: str) -> list[pl.Series]:
        """Each aggregate's value for each key, in order."""

        def sums(parts: dict[str, str]) -> list[pl.Series]:
            columns = ", ".join(f"{sql} AS {name}" for name, sql in parts.items())
            return _evaluate(
                self.expression,
                con,
                f"SELECT {columns} FROM {relation} GROUP BY {key} ORDER BY {key}",
            )

        found = sums(self.written) if self.written else []
        if self.blanks and not all(map(_alike, found, sums(self.meant))):
            name = min(self.blanks)
            raise self.expression.fault(
                f"{name} is blank in some rows, which would drop out of the pool or count wrongly. "
                f"Say what a blank counts as: coalesce({name}, 0)."
            )
        return found

    def _column(self, reference: Reference) -> str:
        known = {normalize_name(name): column for name, column in (self.kept | self.own).items()}
        if (column := known.get(normalize_name(reference.name))) is None:
            raise self.expression.fault(
                f"{reference.name!r} is neither an attribute under [players] nor in players.keep. "
                + suggestion(reference.name, self.own | self.kept)
            )
        self.columns[column] = (
            pl.col(column).cast(pl.Float64) if self.schema[column].is_integer() else pl.col(column)
        )
        return column

    def _filled(self, reference: Reference) -> str:
        column = self._column(reference)
        if reference.may_be_blank or column not in BLANK_MEANS:
            return column
        self.blanks.add(column)
        self.columns[f"{column}_meant"] = pl.col(column).fill_null(BLANK_MEANS[column])
        return f"{column}_meant"


def _alike(one: pl.Series, other: pl.Series) -> bool:
    if one.dtype.is_numeric():
        one, other = one.fill_null(0), other.fill_null(0)
    return one.equals(other)


def aggregate(
    expression: Expression, players: pl.DataFrame, keep: Sequence[KeptColumn]
) -> list[pl.Series]:
    """Each aggregate's value for each group of a sorted batch."""
    aggregates = Aggregates(expression, players.schema, keep)
    if not aggregates.written:
        return []
    with in_memory_connection() as con:
        con.register(
            "frame",
            players.select(**aggregates.columns, place=pl.col("group_id").rle_id()).to_arrow(),
        )
        return aggregates.over(con, "frame", "place")


def combine(expression: Expression, groups: pl.DataFrame) -> pl.Series:
    """The expression's value for each group."""
    outer, parts = expression.split_aggregates(PREFIX)

    def rename(reference: Reference) -> str:
        if reference.name in parts or reference.name == "group_id":
            return reference.name
        if is_clock(reference.name):
            raise expression.fault(f"{reference.name} is volatile. Write the date itself.")
        raise expression.fault(
            f"{reference.name!r} stands outside any aggregate, but a group has one pool. "
            f"Write sum({reference.name} * weight), max({reference.name}) or the like; "
            "the group's own name is group_id."
        )

    frame = groups.select("group_id", *parts).with_row_index("place")
    query = f"SELECT {outer.sql(rename)}::DOUBLE FROM frame ORDER BY place"
    with in_memory_connection() as con:
        con.register("frame", frame.to_arrow())
        return _evaluate(expression, con, query)[0]


def _evaluate(expression: Expression, con: Connection, query: str) -> list[pl.Series]:
    try:
        return pl.DataFrame(con.sql(query)).get_columns()
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise expression.fault(f"{first_line(error)}. Correct the expression.") from None
