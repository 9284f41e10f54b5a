"""The latest views as Parquet, for BI tools that should need no lock on the store.

folder/allocations.parquet, ...    each replaced at once, but not all at the same instant
folder/snapshots/RUN_ID/...        the same files, never changed once they are there
folder/manifest.json               names the newest snapshot
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from boltzdiv_flows.job import replacing
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection, literal
from boltzdiv_sql.schema import VIEWS

KEPT_SNAPSHOTS = 3


def publish_parquet(con: Connection, folder: Path) -> None:
    """The folder gets the latest run of each scenario that publishes to it, and no others."""
    if not (run_ids := runs.published_to(con, folder)):
        return
    snapshots = folder / "snapshots"
    snapshot = snapshots / run_ids[-1]
    manifest = {"snapshot": f"snapshots/{snapshot.name}", "run_ids": run_ids, "views": VIEWS}
    snapshots.mkdir(parents=True, exist_ok=True)
    with FileLock(snapshots / ".lock"):
        for draft in [*folder.glob(".*.tmp"), *snapshots.glob(".*.tmp")]:
            _remove(draft)
        names = [f"{view}.parquet" for view in VIEWS]
        if not all((snapshot / name).exists() for name in names):
            _write_snapshot(con, snapshot, run_ids)
        elif _read_manifest(folder) == manifest and all((folder / name).exists() for name in names):
            return
        for name in names:
            with replacing(folder / name) as draft:
                try:
                    draft.hardlink_to(snapshot / name)
                except OSError:
                    shutil.copyfile(snapshot / name, draft)
        with replacing(folder / "manifest.json") as draft:
            draft.write_text(json.dumps(manifest, indent=2))
        older = [path for path in snapshots.glob("*-*-*") if path != snapshot]
        older.sort(key=lambda path: path.stat().st_mtime_ns, reverse=True)
        for path in older[KEPT_SNAPSHOTS - 1 :]:
            _remove(path)


def _write_snapshot(con: Connection, snapshot: Path, run_ids: list[str]) -> None:
    draft = snapshot.with_name(f".{snapshot.name}.tmp")
    draft.mkdir()
    try:
        runs.focus(con, run_ids)
        for view in VIEWS:
            path = draft / f"{view}.parquet"
            con.execute(f"COPY (FROM run_{view}) TO {literal(path)} (FORMAT parquet)")
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        _remove(snapshot)
        draft.rename(snapshot)
    finally:
        _remove(draft)


def _read_manifest(folder: Path) -> object:
    with suppress(OSError, ValueError):
        return json.loads((folder / "manifest.json").read_bytes())
    return None


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
