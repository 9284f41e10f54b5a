"""Temporary versions of the public views that cover only chosen runs.

They are built from the same templates as the store's own views. Choosing the runs first is quicker than
filtering a public view, and works even if another run's files are missing.
"""

import re

from boltzdiv_errors import BoltzdivError
from boltzdiv_sql.database import Connection, Row, identifier, records, scalar
from boltzdiv_sql.row_tables import union_queries
from boltzdiv_sql.runs import missing_rows, runs_with_ids
from boltzdiv_sql.schema import VIEWS, view_query


def create_run_views(
    con: Connection, run_ids: list[str], prefix: str = "run_", as_paid: bool = False
) -> None:
    """Create a temporary view over these runs for each public view, such as `run_allocations`.

    There are three more: `members`, with all that is stored about a player, `with_tolerance`, which
    adds the error that their amount may have, and `baskets`, with the amounts by good.
    `as_paid` puts the rounded payouts in place of the allocations.
    """
    if message := missing_rows(con, run_ids):
        raise BoltzdivError(message)
    runs = runs_with_ids(run_ids)
    tables = union_queries(con, runs)
    con.execute(f"CREATE OR REPLACE TEMP VIEW {prefix}baskets AS FROM {tables['baskets']}")
    for view in [*VIEWS, "_members", "_with_tolerance"]:
        query = view_query(con, view, runs, as_paid, tables)
        con.execute(f"CREATE OR REPLACE TEMP VIEW {prefix}{view.lstrip('_')} AS {query}")


def shadow_views(con: Connection, run_by_schema: dict[str, str]) -> None:
    """For this connection, make the views of each named schema hold just one run.

    A user's query can then say `allocations` or `previous.allocations`. The views are created in an
    attached in-memory database, which comes before the store in the search path.
    """
    store = identifier(scalar(con, "SELECT current_database()"))
    con.execute("ATTACH ':memory:' AS boltzdiv_one_run (READ_WRITE)")
    for schema, run_id in run_by_schema.items():
        con.execute(f"CREATE SCHEMA IF NOT EXISTS boltzdiv_one_run.{schema}")
        run = runs_with_ids([run_id])
        tables = union_queries(con, run)
        for view in VIEWS:
            query = view_query(con, view, run, tables=tables)
            # From another database, the private tables need the store's name in front.
            query = re.sub(r"(?<=FROM |JOIN )(?=boltzdiv_data\.)", lambda _: f"{store}.", query)
            con.execute(f"CREATE VIEW boltzdiv_one_run.{schema}.{view} AS {query}")
    # The store stays in the path, so that the user's own tables in it are still found.
    path = [f"boltzdiv_one_run.{schema}" for schema in run_by_schema]
    con.execute("SET search_path = ?", [",".join([*path, f"{store}.main"])])


def overall_rows(con: Connection, run: Row, view: str) -> list[Row]:
    """Return one run's rows of `<view>_overall` in order, computed from its payouts if it has any."""
    if message := missing_rows(con, [run["run_id"]]):
        raise BoltzdivError(message)
    # The view sorts every player by run_id and scenario too. Constants in their place halve its time.
    one_run = f"""(SELECT * REPLACE (true AS run_id, true AS scenario)
                   FROM boltzdiv_data.runs WHERE run_no = {run["run_no"]})"""
    query = view_query(con, f"{view}_overall", one_run, as_paid=True)
    return records(con, f"SELECT * EXCLUDE (run_id, scenario) FROM ({query}) ORDER BY 1")
