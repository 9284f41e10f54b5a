"""Runs whose rows stay in Parquet files beside the store, behind the same views."""

import json
import logging
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from boltzdiv_sql.database import Connection, parquet_files, scalar

log = logging.getLogger("boltzdiv")

TABLES = ("players", "baskets", "labels", "rivals")
"""Those with a row for each player."""
LIST = "boltzdiv_data.row_folders"


class RowFolder(NamedTuple):
    path: Path
    files: dict[str, list[str]]
    """By table."""

    def paths(self, table: str | None = None) -> list[Path]:
        return [
            self.path / name
            for own, names in self.files.items()
            if table in (None, own)
            for name in names
        ]

    @property
    def is_whole(self) -> bool:
        return all(map(os.path.isfile, self.paths()))

    @property
    def loss(self) -> str:
        return (
            f"A run's rows are missing from {self.path}. Put them back and run `boltzdiv prune` "
            "with a large --keep, or run the scenario again and prune this run."
        )


def fill(
    con: Connection, folder: Path, parts: Mapping[str, Sequence[Path]], make: Callable[[Path], None]
) -> RowFolder:
    """Put the parts in a new folder, which `make` creates. They belong to no run until `attach`."""
    rows = RowFolder(
        folder, {table: [p.name for p in parts[table]] for table in TABLES if parts[table]}
    )
    con.execute(
        f"INSERT INTO {LIST} VALUES (?, ?, ?, NULL)",
        [str(folder), _store_path(con), json.dumps(rows.files)],
    )
    make(folder)
    for part in (part for table in TABLES for part in parts[table]):
        try:
            (folder / part.name).hardlink_to(part)
        except OSError:  # another file system
            shutil.copy(part, folder / part.name)
    for path in (*rows.paths(), folder, folder.parent):  # on disk before the store points at them
        _sync(path)
    return rows


def attach(con: Connection, rows: RowFolder, number: int, columns: Callable[[str], str]) -> None:
    """Within the transaction that adds the run. `columns` gives a table's, as SQL over its `part`."""
    con.execute(f"UPDATE {LIST} SET run_no = ? WHERE folder = ?", [number, str(rows.path)])
    for table in rows.files:
        con.execute(
            f"CREATE VIEW boltzdiv_data.{table}_{number} AS "
            f"SELECT {number} AS run_no, {columns(table)} FROM {parquet_files(rows.paths(table))} part"
        )


def detach(con: Connection, runs: str) -> None:
    """Within the transaction that drops these runs. `sweep` then removes their files."""
    for number, rows in folders_of(con, runs).items():
        con.execute(f"UPDATE {LIST} SET run_no = NULL WHERE run_no = ?", [number])
        for table in rows.files:
            con.execute(f"DROP VIEW boltzdiv_data.{table}_{number}")


def sweep(con: Connection) -> None:
    """Remove the files of dropped runs, and of runs that were killed before they were stored."""
    loose = con.execute(f"SELECT folder, store, files FROM {LIST} WHERE run_no IS NULL").fetchall()
    for folder, store, files in loose:
        rows = RowFolder(Path(folder), json.loads(files))
        try:
            if store == _store_path(con) or not Path(store).exists():
                for path in rows.paths():
                    path.unlink(missing_ok=True)
                with suppress(OSError):  # someone else's files stay
                    rows.path.rmdir()
        except OSError as error:
            log.warning(
                "%s is no longer used, but could not be removed: %s.", folder, error.strerror
            )
        else:
            con.execute(f"DELETE FROM {LIST} WHERE folder = ? AND run_no IS NULL", [folder])


def folders_of(con: Connection, runs: str) -> dict[int, RowFolder]:
    """By run_no, for those of a relation of runs that have one."""
    if not scalar(con, f"SELECT true FROM {LIST} LIMIT 1"):
        return {}
    query = f"SELECT run_no, folder, files FROM {LIST} WHERE run_no IN (SELECT run_no FROM {runs}) ORDER BY 1"
    return {
        n: RowFolder(Path(path), json.loads(files))
        for n, path, files in con.execute(query).fetchall()
    }


def _store_path(con: Connection) -> str:
    return str(
        scalar(con, "SELECT path FROM duckdb_databases() WHERE database_name = current_database()")
    )


def _sync(path: Path) -> None:
    with suppress(PermissionError):  # Windows opens no folder
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
