"""Export the latest views as Parquet files, which BI tools can read without locking the store.

folder/snapshots/NAME/*.parquet    one file for each view, never changed once it is there
folder/*.parquet                   the same files; each is replaced atomically, one after another
folder/manifest.json               names the newest snapshot, and is written last
"""

import hashlib
import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from boltzdiv_errors import InputError
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.reading.files import would_include
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection, Row, literal, supported_folder
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.schema import VIEWS

KEPT_SNAPSHOTS = 3
FILE_NAMES = [f"{view}.parquet" for view in VIEWS]
MANIFEST = "manifest.json"
# This empty file shows that boltzdiv wrote the files of those names, and may replace them.
MARKER = ".boltzdiv"
SNAPSHOT_NAME = re.compile(r"\d{8}-\d{6}(-[0-9a-f]{6}){1,2}")
TEMPORARY_NAME = re.compile(rf"\.({SNAPSHOT_NAME.pattern}|\w+\.(parquet|json)\.[0-9a-f]{{8}})\.tmp")


def publish_parquet(con: Connection, folder: Path) -> None:
    """Make the folder hold the latest run of each scenario that publishes to it, and no other runs."""
    if not (run_ids := runs.published_to(con, folder)):
        return
    manifest = manifest_of(run_ids)
    snapshots, snapshot = folder / "snapshots", folder / manifest["snapshot"]
    snapshots.mkdir(parents=True, exist_ok=True)
    with FileLock(snapshots / ".lock"):
        (folder / MARKER).touch()
        for path in [*folder.iterdir(), *snapshots.iterdir()]:
            if TEMPORARY_NAME.fullmatch(path.name):  # left by an export that was killed
                _remove(path)
        if not _has_all_files(snapshot):
            write_snapshot(con, snapshot, run_ids)
        elif _read_manifest(folder) == manifest and _has_all_files(folder):
            return
        for name in FILE_NAMES:
            with atomic_write(folder / name) as draft:
                try:
                    draft.hardlink_to(snapshot / name)
                except OSError:
                    shutil.copyfile(snapshot / name, draft)
        with atomic_write(folder / MANIFEST) as draft:
            draft.write_text(json.dumps(manifest, indent=2))
        older = [
            p for p in snapshots.iterdir() if SNAPSHOT_NAME.fullmatch(p.name) and p != snapshot
        ]
        older.sort(key=lambda path: path.stat().st_mtime_ns, reverse=True)
        for path in older[KEPT_SNAPSHOTS - 1 :]:
            _remove(path)


def check_folder(scenario: Scenario, folder: Path) -> None:
    """Refuse to publish over an input, or over any file that boltzdiv did not write."""
    for path in (folder / name for name in [*FILE_NAMES, MANIFEST]):
        is_input = any(would_include(spec, path) for spec in scenario.sources)
        if is_input or (path.exists() and not (folder / MARKER).exists()):
            reason = "the scenario reads as input" if is_input else "boltzdiv did not write"
            raise InputError(
                f"publish.parquet would write {path}, which {reason}. Publish to a folder of its own."
            )


def manifest_of(run_ids: list[str]) -> Row:
    """A snapshot is named after its newest run. If it holds several runs, a hash of all is added."""
    suffix = "-" + hashlib.sha256(str(run_ids).encode()).hexdigest()[:6] if run_ids[1:] else ""
    return {"snapshot": f"snapshots/{run_ids[-1]}{suffix}", "run_ids": run_ids, "views": VIEWS}


def write_snapshot(con: Connection, snapshot: Path, run_ids: list[str]) -> None:
    """Write every view into a temporary folder, and rename it when all files are on disk."""
    draft = snapshot.with_name(f".{snapshot.name}.tmp")
    draft.mkdir()
    try:
        create_run_views(con, run_ids)
        for view, name in zip(VIEWS, FILE_NAMES, strict=True):
            with supported_folder(draft) as folder:
                con.execute(f"COPY (FROM run_{view}) TO {literal(folder / name)} (FORMAT parquet)")
            with (draft / name).open("rb+") as file:
                os.fsync(file.fileno())
        _remove(snapshot)
        draft.rename(snapshot)
    finally:
        _remove(draft)


def _has_all_files(folder: Path) -> bool:
    return all((folder / name).exists() for name in FILE_NAMES)


def _read_manifest(folder: Path) -> object:
    with suppress(OSError, ValueError):
        return json.loads((folder / MANIFEST).read_bytes())
    return None


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
