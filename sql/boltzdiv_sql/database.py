"""Helpers for any use of DuckDB: in-memory databases, quoting, queries and transactions."""

import glob
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import duckdb

from boltzdiv_errors import is_transient

if TYPE_CHECKING:
    import polars as pl

Connection = duckdb.DuckDBPyConnection
Row = dict[str, Any]

# DuckDB must not download extensions, nor resolve a table's name to a Python variable.
OFFLINE: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
_SHARED_DATABASE_LOCK = threading.Lock()


def scratch_database(
    *, threads: int | None = None, memory_limit: str | None = None, spill: Path | None = None
) -> Connection:
    """Open a new in-memory database. It may spill to disk only if `spill` names a folder."""
    limits = {"threads": threads, "memory_limit": memory_limit, "temp_directory": str(spill or "")}
    con = duckdb.connect(config=OFFLINE | {k: v for k, v in limits.items() if v is not None})
    con.execute("SET enable_progress_bar = false")
    # Otherwise the machine's time zone and locale would decide which day a timestamp falls on.
    con.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    return con


def in_memory_connection() -> Connection:
    """Connect to an in-memory database that the process shares, which is quicker than opening one.

    It can read no file. It has one thread, so its sums are always added in row order.
    """
    with _SHARED_DATABASE_LOCK:
        con = _shared_database().cursor()
    con.execute("SET enable_progress_bar = false")
    return con


@cache
def _shared_database() -> Connection:
    con = scratch_database(threads=1)
    con.execute("SET enable_external_access = false")
    return con


def restrict_file_access(con: Connection, folders: Iterable[Path]) -> None:
    """Allow access to these folders only, as a second safeguard before users' expressions run."""
    con.execute(f"SET allowed_directories = [{', '.join(map(literal, folders))}]")
    con.execute("SET enable_external_access = false")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def file_literal(path: Path) -> str:
    """Quote a path for DuckDB's readers, which would otherwise treat [ and * as a glob pattern."""
    return literal(glob.escape(str(path)))


def unsupported_in_path(path: Path) -> str | None:
    """Describe what DuckDB cannot handle in a path. It reads ? as the start of options, and \\ as /."""
    text = path.as_posix()
    if any("\udc80" <= character <= "\udcff" for character in text):
        return "bytes that are not UTF-8"
    return next((f"a {character}" for character in "?\\" if character in text), None)


@contextmanager
def supported_folder(path: Path) -> Iterator[Path]:
    """Yield the folder itself, or a temporary symlink to it if DuckDB cannot handle its path."""
    if not unsupported_in_path(path.absolute()):
        yield path
        return
    with TemporaryDirectory(prefix="boltzdiv-") as folder:
        link = Path(folder, "link")
        link.symlink_to(path.absolute())
        yield link


def is_open_here(path: Path) -> bool:
    """Whether this process has the file open.

    If so, it must not be opened again: closing any descriptor drops all the process's POSIX locks.
    """
    try:
        wanted, descriptors = path.stat(), os.listdir("/dev/fd")  # noqa: PTH208
    except OSError:
        return False
    for descriptor in descriptors:
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(descriptor)), wanted):
                return True
    return False


def parquet_files(paths: Iterable[Path]) -> str:
    """Return SQL that reads these files as one table. A folder named `a=1` adds no column."""
    return f"read_parquet([{', '.join(map(file_literal, paths))}], hive_partitioning = false)"


def records(con: Connection, query: str, params: Any = None) -> list[Row]:
    """Return a query's rows as dictionaries."""
    cursor = con.execute(query, params)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def frame(con: Connection, query: str, params: Any = None) -> "pl.DataFrame":
    rows: pl.DataFrame = con.sql(query, params=params).pl()
    return rows


def scalar(con: Connection, query: str, params: Any = None) -> Any:
    """Return the first value of a query's first row, or None if it has no rows."""
    rows = con.execute(query, params).fetchall()
    return rows[0][0] if rows else None


def database_path(con: Connection) -> str | None:
    """Return the file of the connected database, or None if it is in memory."""
    query = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
    return scalar(con, query) or None


def sql_file(name: str, package: str = "boltzdiv_sql") -> str:
    return package_files(package).joinpath(name).read_text(encoding="utf-8")


def first_line(error: BaseException) -> str:
    """Return an error's message without the query that DuckDB quotes, and without a full stop."""
    return str(error).strip().split("\n")[0].rstrip(".")


@contextmanager
def transaction(con: Connection) -> Iterator[None]:
    con.execute("BEGIN")
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):  # a fatal error has rolled back already
            con.execute("ROLLBACK")
        raise
    con.execute("COMMIT")


def is_system_error(error: duckdb.Error) -> bool:
    """Whether the machine failed or the user interrupted, so that the input is not the cause."""
    if isinstance(error, duckdb.OutOfMemoryException | duckdb.InterruptException):
        return True
    return is_transient(error) or any(
        words in str(error) for words in ("Could not write", "No space left", "too large")
    )
