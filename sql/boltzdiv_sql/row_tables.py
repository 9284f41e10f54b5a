"""Find the per-player rows of some runs, wherever they are stored.

A small run is inserted into the shared tables, such as `players`. A large run gets its own tables, such
as `players_7` for run_no 7, with only the columns that it fills, because DuckDB takes as long to write a
column of NULLs as most others. With `publish.rows`, `players_7` is a view over Parquet files instead.
"""

from boltzdiv_sql.database import Connection, literal, scalar
from boltzdiv_sql.row_folders import PER_PLAYER_TABLES, folders_of

# A run with at least this many players gets its own tables.
OWN_TABLES_FROM = 1_000_000


def union_queries(con: Connection, runs: str) -> dict[str, str]:
    """For each per-player table, return a subquery over all places that may hold these runs' rows."""
    selects = {table: [f"SELECT * FROM boltzdiv_data.{table}"] for table in PER_PLAYER_TABLES}
    for table, run_no in own_tables(con, runs):
        selects[table].append(f"SELECT * FROM boltzdiv_data.{table}_{run_no}")
    for run_no, folder in folders_of(con, runs).items():
        for table in folder.files:
            if folder.is_complete:
                selects[table].append(f"SELECT * FROM boltzdiv_data.{table}_{run_no}")
            else:
                selects[table].append(_select_error(con, table, run_no, folder.missing_message))
    return {table: f"({' UNION ALL BY NAME '.join(each)})" for table, each in selects.items()}


def own_tables(con: Connection, runs: str) -> list[tuple[str, int]]:
    """List the tables that belong to just one of these runs, such as ("players", 7)."""
    return con.execute(
        f"""SELECT split_part(table_name, '_', 1), TRY_CAST(split_part(table_name, '_', 2) AS INTEGER) AS number
            FROM duckdb_tables() WHERE schema_name = 'boltzdiv_data' AND database_name = current_database()
            AND number IN (SELECT run_no FROM {runs}) ORDER BY number"""
    ).fetchall()


def any_player(con: Connection, runs: str, column: str, condition: str) -> bool:
    """Whether the column meets a condition, such as "IS NOT NULL", for any player of these runs."""
    numbers = [run_no for table, run_no in own_tables(con, runs) if table == "players"]
    numbers += [run_no for run_no, folder in folders_of(con, runs).items() if folder.is_complete]
    return any(
        column in con.sql(f"FROM {table}").columns
        and scalar(con, f"SELECT true FROM {table} WHERE {column} {condition} LIMIT 1")
        for table in ["boltzdiv_data.players", *(f"boltzdiv_data.players_{n}" for n in numbers)]
    )


def _select_error(con: Connection, table: str, run_no: int, message: str) -> str:
    """Return a query that stands in for missing files, and raises the message when it is read.

    DuckDB cannot create a view over missing files, so without this every later run would fail. Every
    column raises the error, because a filter on a NULL column would drop the run silently.
    """
    error = f"error({literal(message)})"
    shared = con.execute(f"DESCRIBE boltzdiv_data.{table}").fetchall()
    columns = [f"{error}::{kind} AS {name}" for name, kind, *_ in shared if name != "run_no"]
    return f"SELECT {run_no} AS run_no, {', '.join(columns)} WHERE {error}"
