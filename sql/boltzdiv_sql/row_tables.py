"""Where the rows of a run's players lie, and the relations that join those places up.

A small run shares its tables with all others. A large one has its own, with only the columns that
it fills: DuckDB takes as long over a column of NULLs as over most others. With publish.rows they
are views of that name, over files.
"""

from boltzdiv_sql.database import Connection, literal, scalar
from boltzdiv_sql.row_folders import TABLES, folders_of

OWN_TABLES_FROM = 1_000_000  # players


def own_tables(con: Connection, runs: str) -> list[tuple[str, int]]:
    """For each table of one of these runs alone: the shared table that it is like, and its run_no."""
    return con.execute(
        f"""SELECT split_part(table_name, '_', 1), TRY_CAST(split_part(table_name, '_', 2) AS INTEGER) AS number
            FROM duckdb_tables() WHERE schema_name = 'boltzdiv_data' AND database_name = current_database()
            AND number IN (SELECT run_no FROM {runs}) ORDER BY number"""
    ).fetchall()


def relations(con: Connection, runs: str) -> dict[str, str]:
    """For each table, SQL for all the rows that these runs may have in it."""
    found = {table: [f"SELECT * FROM boltzdiv_data.{table}"] for table in TABLES}
    for table, number in own_tables(con, runs):
        found[table].append(f"SELECT * FROM boltzdiv_data.{table}_{number}")
    for number, rows in folders_of(con, runs).items():
        for table in rows.files:
            own = f"SELECT * FROM boltzdiv_data.{table}_{number}"
            found[table].append(own if rows.is_whole else _failing(con, table, number, rows.loss))
    return {table: f"({' UNION ALL BY NAME '.join(parts)})" for table, parts in found.items()}


def is_ever(con: Connection, runs: str, column: str, test: str) -> bool:
    """Whether any player of these runs has a value in the column that passes the test."""
    numbers = [number for table, number in own_tables(con, runs) if table == "players"]
    numbers += [number for number, rows in folders_of(con, runs).items() if rows.is_whole]
    return any(
        column in con.sql(f"FROM {table}").columns
        and scalar(con, f"SELECT true FROM {table} WHERE {column} {test} LIMIT 1")
        for table in ["boltzdiv_data.players", *(f"boltzdiv_data.players_{n}" for n in numbers)]
    )


def _failing(con: Connection, table: str, number: int, message: str) -> str:
    """Stands for lost files, as a view over them could not be made, and would stop every later run.

    No column is left NULL, or a filter on it would drop the run unseen.
    """
    fail = f"error({literal(message)})"
    described = con.execute(f"DESCRIBE boltzdiv_data.{table}").fetchall()
    columns = ", ".join(
        f"{fail}::{kind} AS {name}" for name, kind, *_ in described if name != "run_no"
    )
    return f"SELECT {number} AS run_no, {columns} WHERE {fail}"
