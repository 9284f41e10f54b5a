"""`boltzdiv sql` and `boltzdiv runs`."""

import logging
from collections.abc import Iterator
from itertools import islice
from typing import Any

import duckdb

from boltzdiv.tables import print_rows, printable
from boltzdiv_errors import InputError
from boltzdiv_sql.database import Connection, is_machine_fault, records

log = logging.getLogger("boltzdiv")

TABLE_ROWS = 10_000


def print_query(con: Connection, query: str, form: str) -> None:
    try:
        if not con.extract_statements(query):
            raise InputError("The query is empty. Try: SELECT * FROM latest.divisions")
        names = [column[0] for column in con.execute(query).description or []]
        rows = stream(con)
        print_rows(names, islice(rows, TABLE_ROWS) if form == "table" else rows, form)
        if next(rows, None):
            log.warning(
                "Only the first %s rows are shown; --format csv gives all.", f"{TABLE_ROWS:,}"
            )
    except duckdb.Error as error:
        if is_machine_fault(error):
            raise
        raise InputError(
            f"{error}\nThe store is read-only here. SHOW TABLES lists its views, and DESCRIBE "
            "their columns."
        ) from None


def stream(con: Connection) -> Iterator[tuple[Any, ...]]:
    """The rows of the last query, a few at a time."""
    while rows := con.fetchmany(10_000):
        yield from rows


def print_runs(con: Connection, form: str) -> None:
    """Newest first. A table has no room for whole errors, so the newest one follows it."""
    error = "split_part(error, chr(10), 1)[:60]" if form == "table" else "error"
    blank = "''" if form == "table" else "NULL"
    con.execute(
        f"""SELECT run_id, scenario, status, date_trunc('second', started_at) AS started_at,
                   rows_used AS players, coalesce(trial, {blank}) AS trial,
                   coalesce({error}, {blank}) AS error
            FROM runs ORDER BY run_no DESC"""
    )
    print_rows([column[0] for column in con.description], stream(con), form)
    failures = records(
        con, "SELECT run_id, error FROM runs WHERE status = 'failed' ORDER BY run_no DESC LIMIT 1"
    )
    if form == "table" and failures:
        print(f"\nThe last failure, {failures[0]['run_id']}:")
        print("\n".join(map(printable, failures[0]["error"].split("\n"))))
