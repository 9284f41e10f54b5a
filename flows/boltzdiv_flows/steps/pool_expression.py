"""The aggregate in [pool]: its sums are taken batch by batch, and combined over all groups."""

import duckdb
import polars as pl

from boltzdiv_errors import suggestion
from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.reading.table import fold
from boltzdiv_flows.scenario.expressions import Expression, Reference, is_clock, pool_expression
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_sql.database import calculator, first_line, is_machine_fault

PREFIX = "aggregate_"
# No floor is one of 0, and no cap is one beyond any amount.
BLANK_MEANS = {"floor": 0.0, "cap": 1e150}


def aggregate(scenario: Scenario, players: pl.DataFrame, keep: list[KeptColumn]) -> list[pl.Series]:
    """Each aggregate's value for each group of a sorted batch."""
    expression = pool_expression(scenario)
    parts = expression.split_aggregates(PREFIX)[1] if expression else {}
    if not expression or not parts:
        return []
    kept = {name: f"kept_{at}" for at, (name, _) in enumerate(keep)}
    own = {name: name for name in players.columns if not name.startswith(("kept_", "preference_"))}
    known = {fold(name): column for name, column in (kept | own).items()}
    used, blanks = {}, set()

    def rename(reference: Reference) -> str:
        if (column := known.get(fold(reference.name))) is None:
            raise expression.fault(
                f"{reference.name!r} is neither an attribute under [players] nor in players.keep. "
                + suggestion(reference.name, own | kept)
            )
        is_whole = players.schema[column].is_integer()
        used[column] = pl.col(column).cast(pl.Float64) if is_whole else pl.col(column)
        return column

    def filled(reference: Reference) -> str:
        column = rename(reference)
        if reference.may_be_blank or column not in BLANK_MEANS or not players[column].has_nulls():
            return column
        blanks.add(column)
        used[f"{column}_meant"] = (
            pl.col(column).fill_null(BLANK_MEANS[column]).alias(f"{column}_meant")
        )
        return f"{column}_meant"

    def sums(expressions: list[str]) -> list[pl.Series]:
        frame = players.select(*used.values(), place=pl.col("group_id").rle_id())
        columns = ", ".join(
            f"{sql} AS {name}" for name, sql in zip(parts, expressions, strict=True)
        )
        return _evaluate(
            expression, frame, f"SELECT {columns} FROM frame GROUP BY place ORDER BY place"
        )

    found = sums([part.sql(rename) for part in parts.values()])
    # The mean or the highest of a bare column is of those who have one.
    meant = [part.sql(rename if part.is_of_a_column else filled) for part in parts.values()]
    if blanks and any(
        (a.fill_null(0) != b.fill_null(0)).any() for a, b in zip(found, sums(meant), strict=True)
    ):
        name = min(blanks)
        raise expression.fault(
            f"{name} is blank in some rows, which would drop out "
            f"of the pool or count wrongly. Say what a blank counts as: coalesce({name}, 0)."
        )
    return found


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
    return _evaluate(expression, frame, query)[0]


def _evaluate(expression: Expression, frame: pl.DataFrame, query: str) -> list[pl.Series]:
    with calculator() as con:
        con.register("frame", frame.to_arrow())
        try:
            return pl.DataFrame(con.sql(query)).get_columns()
        except duckdb.Error as error:
            if is_machine_fault(error):
                raise
            raise expression.fault(f"{first_line(error)}. Correct the expression.") from None
