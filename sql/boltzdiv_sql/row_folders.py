"""Keep a run's per-player rows in Parquet files outside the store, as `publish.rows` asks.

Each such run has a folder, and the store has a private view over its files. A folder is registered in
the store before it is created and until it is deleted, so a killed process leaves no unknown files:

    create_folder ─► attach ─► (the run exists) ─► detach ─► delete_orphans

In this module and in `row_tables`, `runs` is SQL for a relation with a column `run_no`.
"""

import json
import logging
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from boltzdiv_sql.database import Connection, database_path, parquet_files, scalar

log = logging.getLogger("boltzdiv")

PER_PLAYER_TABLES = ("players", "baskets", "labels", "rivals")
FOLDERS_TABLE = "boltzdiv_data.row_folders"


class RowFolder(NamedTuple):
    path: Path
    files: dict[str, list[str]]
    """The names of each table's files."""

    def paths(self, table: str | None = None) -> list[Path]:
        """Return the files of one table, or of all tables."""
        tables = [table] if table else self.files
        return [self.path / name for each in tables for name in self.files[each]]

    @property
    def is_complete(self) -> bool:
        return all(map(os.path.isfile, self.paths()))

    @property
    def missing_message(self) -> str:
        return (
            f"A run's rows are missing from {self.path}. Put them back, or set publish.rows to the "
            f"folder that holds {self.path.name}. Then run the scenario with --force."
        )


def create_folder(
    con: Connection, path: Path, parts: Mapping[str, Sequence[Path]], mkdir: Callable[[Path], None]
) -> RowFolder:
    """Link or copy the per-player files into a new folder. It belongs to no run until `attach`."""
    tables = [table for table in PER_PLAYER_TABLES if parts[table]]
    folder = RowFolder(path, {table: [part.name for part in parts[table]] for table in tables})
    entry = [str(path), str(database_path(con)), json.dumps(folder.files)]
    con.execute(f"INSERT INTO {FOLDERS_TABLE} VALUES (?, ?, ?, NULL)", entry)
    mkdir(path)
    for part in (part for table in tables for part in parts[table]):
        try:
            (path / part.name).hardlink_to(part)
        except OSError:  # it is on another file system
            shutil.copy(part, path / part.name)
    for each in (*folder.paths(), path, path.parent):  # on disk before the store refers to them
        _fsync(each)
    return folder


def attach(con: Connection, folder: RowFolder, run_no: int, columns: Callable[[str], str]) -> None:
    """Give the folder to a run, within the transaction that adds the run.

    `columns` takes a table's name and returns its select list over the alias `part`.
    """
    con.execute(
        f"UPDATE {FOLDERS_TABLE} SET run_no = ? WHERE folder = ?", [run_no, str(folder.path)]
    )
    for table in folder.files:
        con.execute(
            f"CREATE OR REPLACE VIEW boltzdiv_data.{table}_{run_no} AS "
            f"SELECT {run_no} AS run_no, {columns(table)} FROM {parquet_files(folder.paths(table))} part"
        )


def detach(con: Connection, runs: str) -> None:
    """Take the folders from these runs, within the transaction that drops the runs."""
    for run_no, folder in folders_of(con, runs).items():
        con.execute(f"UPDATE {FOLDERS_TABLE} SET run_no = NULL WHERE run_no = ?", [run_no])
        for table in folder.files:
            con.execute(f"DROP VIEW boltzdiv_data.{table}_{run_no}")


def delete_orphans(con: Connection) -> None:
    """Delete the folders of dropped runs, and of runs that were killed before they were stored."""
    query = f"SELECT folder, store, files FROM {FOLDERS_TABLE} WHERE run_no IS NULL"
    for path, owner, files in con.execute(query).fetchall():
        folder = RowFolder(Path(path), json.loads(files))
        try:
            # A copy of the store must not delete the files while the original still uses them.
            if owner == database_path(con) or not Path(owner).exists():
                for file in folder.paths():
                    file.unlink(missing_ok=True)
                with suppress(OSError):  # the folder stays if it holds someone else's files
                    folder.path.rmdir()
        except OSError as error:
            log.warning("%s is no longer used, but could not be removed: %s.", path, error.strerror)
        else:
            con.execute(f"DELETE FROM {FOLDERS_TABLE} WHERE folder = ? AND run_no IS NULL", [path])


def folders_of(con: Connection, runs: str) -> dict[int, RowFolder]:
    """Return the folder of each of these runs that has one, by run_no."""
    if not scalar(con, f"SELECT true FROM {FOLDERS_TABLE} LIMIT 1"):  # the usual case, and quicker
        return {}
    query = f"SELECT run_no, folder, files FROM {FOLDERS_TABLE} WHERE run_no IN (SELECT run_no FROM {runs}) ORDER BY 1"
    rows = con.execute(query).fetchall()
    return {run_no: RowFolder(Path(path), json.loads(files)) for run_no, path, files in rows}


def find_moves(con: Connection, parent: Path | None = None) -> list[tuple[int, RowFolder, str]]:
    """Find the folders that were moved or copied along with the store, or that were moved into `parent`.

    Return for each its run_no, its new place, and the path of the store that may delete it.
    """
    query = f"SELECT run_no, folder, store, files FROM {FOLDERS_TABLE} WHERE run_no IS NOT NULL"
    entries, moves = con.execute(query).fetchall(), []
    here = Path(database_path(con) or "").parent if entries else Path()
    for run_no, path, owner, files in entries:
        old = RowFolder(Path(path), json.loads(files))
        beside = old._replace(path=_moved_path(old.path, Path(owner).parent, here))
        if beside != old and beside.is_complete:
            # The owner keeps its name, so that a backup beside the store does not become the owner.
            moves.append((run_no, beside, str(here / Path(owner).name)))
        elif parent and not old.is_complete:
            moves.append((run_no, old._replace(path=parent / old.path.name), owner))
    return [(run_no, folder, owner) for run_no, folder, owner in moves if folder.is_complete]


def _moved_path(path: Path, old_base: Path, new_base: Path) -> Path:
    with suppress(ValueError):  # on Windows, there is no relative path to another drive
        path = Path(os.path.normpath(new_base / os.path.relpath(path, old_base)))
    return path


def _fsync(path: Path) -> None:
    with suppress(PermissionError):  # Windows cannot open a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
