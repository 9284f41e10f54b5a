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


def aggregate(scenario: Scenario, players: pl.DataFrame, keep: list[KeptColumn]) -> list[pl.Series]:
    """Each aggregate's value for each group of a sorted batch."""
    expression = pool_expression(scenario)
    parts = expression.split_aggregates(PREFIX)[1] if expression else {}
    if not expression or not parts:
        return []
    kept = {name: f"kept_{at}" for at, (name, _) in enumerate(keep)}
    own = {name: name for name in players.columns if not name.startswith(("kept_", "preference_"))}
    known = {fold(name): column for name, column in (kept | own).items()}
    used = {}

    def rename(reference: Reference) -> str:
        if (column := known.get(fold(reference.name))) is None:
            raise expression.fault(
                f"{reference.name!r} is neither an attribute under [players] nor in players.keep. "
                + suggestion(reference.name, own | kept)
            )
        is_whole = players.schema[column].is_integer()
        used[column] = pl.col(column).cast(pl.Float64) if is_whole else pl.col(column)
        return column

    sums = ", ".join(f"{part.sql(rename)} AS {name}" for name, part in parts.items())
    frame = players.select(*used.values(), place=pl.col("group_id").rle_id())
    return _evaluate(expression, frame, f"SELECT {sums} FROM frame GROUP BY place ORDER BY place")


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
