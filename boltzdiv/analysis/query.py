"""Run users' queries on the store, and read views in a fixed order."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from boltzdiv.analysis.formatting import unique_names
from boltzdiv_errors import InputError, suggestion
from boltzdiv_sql.database import Connection, is_system_error
from boltzdiv_sql.schema import VIEWS

if TYPE_CHECKING:
    import polars as pl

SORT_KEYS = """run_id depth node_id dimension counted group_id player_id good rule decile
               population_share beta source line"""
LIST_RUNS = """
    SELECT run_id, scenario, status, date_trunc('second', started_at) AS started_at,
           rows_used AS players, trial, error
    FROM runs ORDER BY run_no DESC"""


@contextmanager
def query_errors_as_input_errors(con: Connection, query: str) -> Iterator[None]:
    """Report DuckDB's errors in this block as mistakes in the user's query.

    The block should include fetching the rows, since an error can come as late as the last row.
    """
    try:
        if not con.extract_statements(query):
            raise InputError("The query is empty. Try: SELECT * FROM latest.divisions")
        yield
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise InputError(
            f"{error}\nThe store is read-only here. SHOW TABLES lists its views, and DESCRIBE "
            "their columns."
        ) from None


def query_frame(con: Connection, query: str) -> "pl.DataFrame":
    """Return a query's result as a frame. Repeated column names get a numeric suffix."""
    import polars as pl

    result: Any = con.sql(query)
    if result is None:  # The last statement was one without a result, such as SET.
        return pl.DataFrame()
    names = unique_names(result.columns)
    intervals = [i for i, sql_type in enumerate(result.types) if str(sql_type) == "INTERVAL"]
    if intervals:  # polars has no duration in months, so a month counts as 30 days.
        cells = [
            f"epoch_us(#{i + 1})" if i in intervals else f"#{i + 1}" for i in range(len(names))
        ]
        result = result.project(", ".join(cells))
    rows = pl.DataFrame(result.to_arrow_table().rename_columns(names))
    return rows.with_columns(pl.nth(i).cast(pl.Duration("us")) for i in intervals)


def stream_rows(cursor: Connection) -> Iterator[tuple[Any, ...]]:
    """Yield the rows of the last query without holding them all in memory."""
    while rows := cursor.fetchmany(10_000):
        yield from rows


def sorted_view_query(con: Connection, view: str) -> str:
    """Return a FROM clause for one run's temporary view, sorted by its key columns."""
    if view not in VIEWS:
        raise InputError(f"{view!r} is not a view. {suggestion(str(view), VIEWS, 20)}")
    columns = con.sql(f"FROM run_{view}").columns
    keys = [f"v.{key}" for key in SORT_KEYS.split() if key in columns]
    if view == "checks":
        keys.append("v.name")
    if view == "breakdown":  # Categories that are numbers sort as numbers.
        keys += ["TRY_CAST(v.category AS DOUBLE)", "v.category"]
    return f"FROM run_{view} v ORDER BY {', '.join(keys)}"
