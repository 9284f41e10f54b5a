"""Connections, quoting and transactions: the few ways in which any layer touches DuckDB."""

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

# Extensions would be fetched from the network, and a table's name must never find a variable.
OFFLINE: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
}
_CALCULATOR_LOCK = threading.Lock()


def scratch_database(
    *,
    threads: int | None = None,
    memory_limit: str | None = None,
    spill: Path | None = None,
) -> Connection:
    """A private in-memory database."""
    config = OFFLINE | {"temp_directory": str(spill or "")}
    config |= {} if threads is None else {"threads": threads}
    config |= {} if memory_limit is None else {"memory_limit": memory_limit}
    con = duckdb.connect(config=config)
    con.execute("SET enable_progress_bar = false")
    # Otherwise the machine's own zone and locale would decide which day a moment falls on.
    con.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    return con


def in_memory_connection() -> Connection:
    """A connection that reaches no file, and adds in row order since it has one thread."""
    with _CALCULATOR_LOCK:
        con = _calculator_database().cursor()
    con.execute("SET enable_progress_bar = false")
    return con


@cache
def _calculator_database() -> Connection:
    con = scratch_database(threads=1)
    con.execute("SET enable_external_access = false")
    return con


def restrict_file_access(con: Connection, folders: Iterable[Path]) -> None:
    """Users' expressions run from here on. They are vetted, and DuckDB is fenced in as well."""
    con.execute(f"SET allowed_directories = [{', '.join(map(literal, folders))}]")
    con.execute("SET enable_external_access = false")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def file_literal(path: Path) -> str:
    """A path for DuckDB's readers, which would take its brackets and stars for a pattern."""
    return literal(glob.escape(str(path)))


def unusable_sign(path: Path) -> str | None:
    """What in this path DuckDB cannot take: it reads ? as the start of options, and \\ as a /."""
    text = path.as_posix()
    if any("\udc80" <= sign <= "\udcff" for sign in text):
        return "bytes that are not UTF-8"
    return next((f"a {sign}" for sign in "?\\" if sign in text), None)


@contextmanager
def usable(path: Path) -> Iterator[Path]:
    """A folder, or a link to it where DuckDB cannot take its name."""
    if not unusable_sign(path.absolute()):
        yield path
        return
    with TemporaryDirectory(prefix="boltzdiv-") as folder:
        (link := Path(folder, "link")).symlink_to(path.absolute())
        yield link


def is_open_here(path: Path) -> bool:
    """Whether this process has the file open. Closing it a second time would drop its POSIX locks."""
    try:
        wanted, numbers = path.stat(), os.listdir("/dev/fd")  # noqa: PTH208
    except OSError:
        return False
    for number in numbers:
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(number)), wanted):
                return True
    return False


def parquet_files(paths: Iterable[Path]) -> str:
    """These files as one relation, whatever their folders are called."""
    return f"read_parquet([{', '.join(map(file_literal, paths))}], hive_partitioning = false)"


def records(con: Connection, query: str, params: Any = None) -> list[Row]:
    cursor = con.execute(query, params)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def frame(con: Connection, query: str, params: Any = None) -> "pl.DataFrame":
    rows: pl.DataFrame = con.sql(query, params=params).pl()
    return rows


def scalar(con: Connection, query: str, params: Any = None) -> Any:
    """The first value of the first row, or None."""
    rows = con.execute(query, params).fetchall()
    return rows[0][0] if rows else None


def sql_file(name: str, package: str = "boltzdiv_sql") -> str:
    return package_files(package).joinpath(name).read_text(encoding="utf-8")


def first_line(error: BaseException) -> str:
    """DuckDB's message without the query that it quotes."""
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
    """Whether the machine failed or was stopped, so that the input is not to blame."""
    if isinstance(error, duckdb.OutOfMemoryException | duckdb.InterruptException):
        return True
    return is_transient(error) or any(
        sign in str(error) for sign in ("Could not write", "No space left", "too large")
    )
