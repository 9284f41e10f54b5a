"""Open the store: wait for its lock, refuse what is not ours, and migrate it."""

import logging
import random
import re
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from boltzdiv_errors import InputError, StoreBusyError, is_transient
from boltzdiv_sql.database import Connection, first_line, is_open_here, scalar
from boltzdiv_sql.new_store import CONFIG, create
from boltzdiv_sql.new_store import exists as exists
from boltzdiv_sql.schema import SCHEMAS, VIEWS, format_version, migrate, migrations

log = logging.getLogger("boltzdiv")

INSERT_BYTES, INSERT_ROWS = 500_000_000, 2_000_000  # each is ample for one thread
# File locks do not keep one process's threads apart.
_THREAD_LOCKS: dict[Path, threading.Lock] = defaultdict(threading.Lock)


class ForeignStoreError(InputError):
    """The file is not a store that this version may write to."""


@contextmanager
def reading(
    path: Path, lock_timeout: float, memory_limit: str | None = None, *, or_new: bool = False
) -> Iterator[Connection]:
    """Read-only; an older store is migrated first. `or_new` admits a database without our tables."""
    if not exists(path):
        raise InputError(
            f"There is no store at {path}. Give --store FILE, or make one with `boltzdiv run`."
        )
    for attempt in ("as it is", "migrated"):
        with _connect(path, lock_timeout, read_only=True) as con:
            version = _vet(con, path)
            if not version and not or_new:
                raise InputError(f"{path} holds no runs. Make one with `boltzdiv run`.")
            if version in (0, len(migrations())) or attempt == "migrated":
                # The store's own folder may be read-only, or shared with other readers.
                with TemporaryDirectory(prefix="boltzdiv-") as spill:
                    _limit(con, memory_limit, Path(spill))
                    try:
                        yield con
                    finally:
                        con.close()
                return
        with _connect(path, lock_timeout, read_only=False) as con:
            migrate(con)


@contextmanager
def writing(
    path: Path, lock_timeout: float, scratch: Path, memory_limit: str | None = None
) -> Iterator[Connection]:
    """For writing. `scratch` is a private folder."""
    if path.name.lower().split(".")[0] in ("latest", "boltzdiv_data"):
        raise ForeignStoreError(
            f"A store called {path.name} would hide the schema of that name. Choose another --store."
        )
    deadline = time.monotonic() + lock_timeout
    # Looked for first, since a live log always comes after its store.
    if (log_file := _log_of(path)).exists() and not exists(path):
        raise ForeignStoreError(
            f"{log_file} is the log of a store that is gone, and would corrupt a new one. "
            "Put the store back beside it, or delete the log."
        )
    if not exists(path):
        create(path, scratch)
    else:
        with _connect(path, lock_timeout, read_only=True) as con:
            _vet(con, path)  # opening for writing could already change the file
    with _connect(path, lock_timeout, read_only=False, deadline=deadline) as con:
        _vet(con, path)
        _limit(con, memory_limit, scratch / "spill")
        migrate(con)
        yield con


@contextmanager
def inserting(con: Connection, memory_limit: str, row_bytes: float) -> Iterator[None]:
    """DuckDB would keep all that it has written in memory, as far as the limit lets it."""
    threads = scalar(con, "SELECT current_setting('threads')")
    enough = int(max(INSERT_BYTES, INSERT_ROWS * row_bytes)) * max(threads, 2)
    if enough < scalar(con, "SELECT parse_formatted_bytes(?)", [memory_limit]):
        con.execute(f"SET memory_limit = '{enough}B'")
    yield
    con.execute("SET memory_limit = ?", [memory_limit])


def merge_log(path: Path, scratch: Path) -> None:
    """Fold in the log that a killed writer left, which no reader does. Does not wait."""
    if _log_of(path).exists():
        with suppress(StoreBusyError), writing(path, 0, scratch) as con:
            con.execute("CHECKPOINT")


def _log_of(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


def _limit(con: Connection, memory_limit: str | None, spill: Path) -> None:
    con.execute("SET temp_directory = ?", [str(spill)])
    if memory_limit:
        con.execute("SET memory_limit = ?", [memory_limit])


@contextmanager
def _connect(
    path: Path, lock_timeout: float, *, read_only: bool, deadline: float | None = None
) -> Iterator[Connection]:
    deadline = deadline or time.monotonic() + lock_timeout
    thread_lock, told = _THREAD_LOCKS[path.resolve()], None
    while True:
        holder = "another thread of this process"
        if thread_lock.acquire(blocking=False):
            try:
                opened = _try_to_open(path, read_only)
                if not isinstance(opened, str):
                    with opened as con:
                        con.execute("SET enable_progress_bar = false")
                        yield con
                    return
                holder = opened
            finally:
                thread_lock.release()
        if (left := deadline - time.monotonic()) <= 0:
            raise StoreBusyError(
                f"{path} is held by {holder}; gave up after {lock_timeout:g} s. "
                "Close it there, or raise --lock-timeout."
            )
        if holder != told:
            log.warning("%s is held by %s; waiting up to %.0f s", path, told := holder, left)
        time.sleep(min(left, random.uniform(0.05, 0.25)))


def _try_to_open(path: Path, read_only: bool) -> Connection | str:
    """The connection, or who holds the file."""
    if is_open_here(path):
        return "another connection in this process"
    try:
        return duckdb.connect(path, read_only=read_only, config=CONFIG)
    except duckdb.Error as error:
        message = str(error)
        if found := re.search(r"(?:lock is held|already open) in\s+(.*?PID \d+\)?)", message, re.S):
            return found[1]
        if "Conflicting lock" in message or "used by another process" in message:
            return "another process"
        if "different configuration" in message or "file handle conflict" in message:
            return "another connection in this process"
        if is_transient(error):
            raise
        if "Permission denied" in message or "Read-only file system" in message:
            raise PermissionError(first_line(error)) from None
        raise ForeignStoreError(
            f"{path} cannot be opened as a store: {first_line(error)}. Choose another --store."
        ) from None


def _vet(con: Connection, path: Path) -> int:
    """The format version of a database that we may use."""
    if not scalar(
        con, "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
    ):
        raise ForeignStoreError(f"{path} is not a DuckDB file. Choose another --store.")
    version, known = format_version(con), len(migrations())
    if version > known:
        raise ForeignStoreError(
            f"{path} has format {version}, from a newer boltzdiv; this one knows up to {known}. "
            "It was left untouched. Upgrade boltzdiv, or choose another --store."
        )
    clashes = (
        con.execute(
            "SELECT table_schema || '.' || table_name FROM information_schema.tables "
            "WHERE lower(table_schema) = 'boltzdiv_data' "
            "OR (lower(table_schema) IN ? AND lower(table_name) IN ?) ORDER BY 1",
            [list(SCHEMAS), VIEWS],
        ).fetchall()
        if not version
        else []
    )
    if clashes:
        raise ForeignStoreError(
            f"{path} has tables that are not boltzdiv's under names that it needs: "
            f"{', '.join(name for (name,) in clashes)}. It was left untouched. Choose another --store."
        )
    return version
