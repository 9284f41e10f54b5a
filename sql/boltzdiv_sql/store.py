"""Open the store: wait for its lock, refuse a file that is not ours, and migrate an older format.

DuckDB lets a file have many readers or one writer, and fails at once if it is locked. So opening is
retried, with random pauses, until the lock timeout has passed.
"""

import logging
import os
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
from boltzdiv_sql.database import Connection, database_path, first_line, is_open_here, scalar
from boltzdiv_sql.new_store import CONFIG, create
from boltzdiv_sql.new_store import exists as exists
from boltzdiv_sql.row_folders import find_moves
from boltzdiv_sql.runs import relink_rows
from boltzdiv_sql.schema import SCHEMAS, VIEWS, format_version, migrate, migrations

log = logging.getLogger("boltzdiv")

# One thread of an insert needs at most this many bytes, or room for this many rows if that is more.
INSERT_BYTES, INSERT_ROWS = 500_000_000, 2_000_000
# A file lock does not exclude other threads of the same process.
_THREAD_LOCKS: dict[Path, threading.Lock] = defaultdict(threading.Lock)


class ForeignStoreError(InputError):
    """The file is not a store that this version may write to."""


@contextmanager
def reading(
    path: Path, lock_timeout: float, memory_limit: str | None = None, *, or_new: bool = False
) -> Iterator[Connection]:
    """Open the store read-only. If it has an older format, or has moved, first open it for writing.

    With `or_new`, a DuckDB file that has none of our tables yet is accepted too.
    """
    if not exists(path):
        raise InputError(
            f"There is no store at {path}. Give --store FILE, or make one with `boltzdiv run`."
        )
    for was_updated in (False, True):
        with _connect(path, lock_timeout, read_only=True) as con:
            version = _check_format(con, path)
            if not version and not or_new:
                raise InputError(f"{path} holds no runs. Make one with `boltzdiv run`.")
            is_current = version == len(migrations())
            if was_updated or not version or (is_current and not _can_relink(con, path)):
                # The store's own folder may be read-only, or shared with other readers. The
                # connection is closed first, so that it lets go of the files that it spilled.
                with TemporaryDirectory(prefix="boltzdiv-") as spill, con:
                    _set_limits(con, memory_limit, Path(spill))
                    yield con
                return
        with _connect(path, lock_timeout, read_only=False) as con:
            migrate(con)
            relink_rows(con)


@contextmanager
def writing(
    path: Path, lock_timeout: float, scratch: Path, memory_limit: str | None = None
) -> Iterator[Connection]:
    """Open the store for writing, after creating or migrating it. `scratch` is a private folder."""
    if path.name.lower().split(".")[0] in ("latest", "boltzdiv_data"):
        raise ForeignStoreError(
            f"A store called {path.name} would hide the schema of that name. Choose another --store."
        )
    deadline = time.monotonic() + lock_timeout
    # Look for the log first: if another run is creating the store, its log appears after the store.
    if _wal_file(path).exists() and not exists(path):
        raise ForeignStoreError(
            f"{_wal_file(path)} is the write-ahead log of a store that is gone, and would corrupt a new "
            "one. Put the store back beside it, or delete the log."
        )
    if not exists(path):
        create(path, scratch)
    else:
        with _connect(path, lock_timeout, read_only=True) as con:
            _check_format(con, path)  # merely opening a foreign file for writing could change it
    with _connect(path, lock_timeout, read_only=False, deadline=deadline) as con:
        _check_format(con, path)
        _set_limits(con, memory_limit, scratch / "spill")
        migrate(con)
        relink_rows(con)
        yield con


@contextmanager
def insert_memory_limit(con: Connection, memory_limit: str, row_bytes: float) -> Iterator[None]:
    """Lower the memory limit to what an insert needs. DuckDB caches all it writes, up to the limit."""
    threads = scalar(con, "SELECT current_setting('threads')")
    needed = int(max(INSERT_BYTES, INSERT_ROWS * row_bytes)) * max(threads, 2)
    if needed < scalar(con, "SELECT parse_formatted_bytes(?)", [memory_limit]):
        con.execute(f"SET memory_limit = '{needed}B'")
    yield
    con.execute("SET memory_limit = ?", [memory_limit])


def merge_wal(path: Path, scratch: Path) -> None:
    """Checkpoint a write-ahead log left by a killed writer, unless the store is busy."""
    if _wal_file(path).exists():
        with suppress(StoreBusyError), writing(path, 0, scratch) as con:
            con.execute("CHECKPOINT")


def _can_relink(con: Connection, path: Path) -> bool:
    """A copy that this user cannot write, such as a backup, goes on reading the original's rows."""
    return bool(find_moves(con)) and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


def _wal_file(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


def _set_limits(con: Connection, memory_limit: str | None, spill: Path) -> None:
    con.execute("SET temp_directory = ?", [str(spill)])
    if memory_limit:
        con.execute("SET memory_limit = ?", [memory_limit])


@contextmanager
def _connect(
    path: Path, lock_timeout: float, *, read_only: bool, deadline: float | None = None
) -> Iterator[Connection]:
    """Open the file, and wait while it is locked. Each new holder of the lock is logged once."""
    deadline = deadline or time.monotonic() + lock_timeout
    thread_lock, logged_holder = _THREAD_LOCKS[path.resolve()], None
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
        if (seconds_left := deadline - time.monotonic()) <= 0:
            raise StoreBusyError(
                f"{path} is held by {holder}; gave up after {lock_timeout:g} s. "
                "Close it there, or raise --lock-timeout."
            )
        if holder != logged_holder:
            log.warning("%s is held by %s; waiting up to %.0f s", path, holder, seconds_left)
            logged_holder = holder
        time.sleep(min(seconds_left, random.uniform(0.05, 0.25)))


def _try_to_open(path: Path, read_only: bool) -> Connection | str:
    """Return a connection, or a description of who holds the lock."""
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


def _check_format(con: Connection, path: Path) -> int:
    """Return the store's format version, or raise a ForeignStoreError if we must not use the file."""
    if not database_path(con):  # DuckDB opens a CSV or Parquet file as an in-memory database
        raise ForeignStoreError(f"{path} is not a DuckDB file. Choose another --store.")
    version, newest = format_version(con), len(migrations())
    if version > newest:
        raise ForeignStoreError(
            f"{path} has format {version}, from a newer boltzdiv; this one knows up to {newest}. "
            "It was left untouched. Upgrade boltzdiv, or choose another --store."
        )
    query = """SELECT table_schema || '.' || table_name FROM information_schema.tables
        WHERE lower(table_schema) = 'boltzdiv_data' OR (lower(table_schema) IN ? AND lower(table_name) IN ?)
        ORDER BY 1"""
    if not version and (clashes := con.execute(query, [list(SCHEMAS), VIEWS]).fetchall()):
        raise ForeignStoreError(
            f"{path} already has tables under names that boltzdiv needs: "
            f"{', '.join(name for (name,) in clashes)}. It was left untouched. Choose another --store."
        )
    return version
