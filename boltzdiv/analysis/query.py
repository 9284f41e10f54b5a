"""Users' own SQL, and the views in a fixed order."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from boltzdiv.analysis.formatting import distinct
from boltzdiv_errors import InputError, suggestion
from boltzdiv_sql.database import Connection, is_system_error
from boltzdiv_sql.schema import VIEWS

if TYPE_CHECKING:
    import polars as pl

ORDER = "run_id depth node_id dimension counted group_id player_id good rule decile population_share beta source line"
RUNS = """
    SELECT run_id, scenario, status, date_trunc('second', started_at) AS started_at,
           rows_used AS players, trial, error
    FROM runs ORDER BY run_no DESC"""


@contextmanager
def answering(con: Connection, query: str) -> Iterator[None]:
    """Blames a user's query for the errors within, which may come as late as its last row."""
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


def as_frame(con: Connection, query: str) -> "pl.DataFrame":
    """Columns of one name are numbered, as a frame needs."""
    import polars as pl

    answer: Any = con.sql(query)
    if answer is None:  # the last statement was one such as SET
        return pl.DataFrame()
    names, is_interval = (
        distinct(answer.columns),
        [str(kind) == "INTERVAL" for kind in answer.types],
    )
    if any(is_interval):  # polars has no type with months, so one counts as 30 days
        cells = (f"epoch_us(#{at})" if span else f"#{at}" for at, span in enumerate(is_interval, 1))
        answer = answer.project(", ".join(cells))
    return pl.DataFrame(answer.to_arrow_table().rename_columns(names)).with_columns(
        pl.nth(at).cast(pl.Duration("us")) for at, span in enumerate(is_interval) if span
    )


def stream(cursor: Connection) -> Iterator[tuple[Any, ...]]:
    """The rows of the last query, a few at a time."""
    while rows := cursor.fetchmany(10_000):
        yield from rows


def ordered(con: Connection, view: str) -> str:
    """The rows of a view that `create_run_views` has made, by its keys."""
    if view not in VIEWS:
        raise InputError(f"{view!r} is not a view. {suggestion(str(view), VIEWS, 20)}")
    columns = con.sql(f"FROM run_{view}").columns
    keys = [f"v.{key}" for key in ORDER.split() if key in columns]
    keys += ["v.name"] * (view == "checks")
    keys += ["TRY_CAST(v.category AS DOUBLE)", "v.category"] * (view == "breakdown")
    return f"FROM run_{view} v ORDER BY {', '.join(keys)}"
