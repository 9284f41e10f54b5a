"""The latest views as Parquet, for BI tools that should need no lock on the store.

folder/allocations.parquet, ...    each replaced at once, but not all at the same instant
folder/snapshots/NAME/...          the same files, never changed once they are there
folder/manifest.json               names the newest snapshot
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
from boltzdiv_sql.database import Connection, Row, literal, usable
from boltzdiv_sql.schema import VIEWS

KEPT_SNAPSHOTS = 3
NAMES = [f"{view}.parquet" for view in VIEWS]
MARKER = ".boltzdiv"  # says that the files of these names are ours
SNAPSHOT = re.compile(r"\d{8}-\d{6}(-[0-9a-f]{6}){1,2}")
DRAFT = re.compile(rf"\.({SNAPSHOT.pattern}|\w+\.(parquet|json)\.[0-9a-f]{{8}})\.tmp")


def check_folder(scenario: Scenario) -> None:
    """Refuse to publish over an input, or over any file that we did not write."""
    if not isinstance(folder := scenario.parquet, Path):
        return
    for name in [*NAMES, "manifest.json"]:
        is_input = any(would_include(spec, folder / name) for spec in scenario.sources)
        if is_input or ((folder / name).exists() and not (folder / MARKER).exists()):
            whose = "the scenario reads as input" if is_input else "boltzdiv did not write"
            raise InputError(
                f"publish.parquet would write {folder / name}, which {whose}. "
                "Publish to a folder of its own."
            )


def manifest_of(run_ids: list[str]) -> Row:
    others = "-" + hashlib.sha256(str(run_ids).encode()).hexdigest()[:6] if run_ids[1:] else ""
    return {"snapshot": f"snapshots/{run_ids[-1]}{others}", "run_ids": run_ids, "views": VIEWS}


def publish_parquet(con: Connection, folder: Path) -> None:
    """The folder gets the latest run of each scenario that publishes to it, and no others."""
    if not (run_ids := runs.published_to(con, folder)):
        return
    manifest = manifest_of(run_ids)
    snapshots, snapshot = folder / "snapshots", folder / manifest["snapshot"]
    snapshots.mkdir(parents=True, exist_ok=True)
    with FileLock(snapshots / ".lock"):
        (folder / MARKER).touch()
        for path in [*folder.iterdir(), *snapshots.iterdir()]:
            if DRAFT.fullmatch(path.name):
                _remove(path)
        if not all((snapshot / name).exists() for name in NAMES):
            write_snapshot(con, snapshot, run_ids)
        elif _read_manifest(folder) == manifest and all((folder / name).exists() for name in NAMES):
            return
        for name in NAMES:
            with atomic_write(folder / name) as draft:
                try:
                    draft.hardlink_to(snapshot / name)
                except OSError:
                    shutil.copyfile(snapshot / name, draft)
        with atomic_write(folder / "manifest.json") as draft:
            draft.write_text(json.dumps(manifest, indent=2))
        older = [
            path
            for path in snapshots.iterdir()
            if SNAPSHOT.fullmatch(path.name) and path != snapshot
        ]
        older.sort(key=lambda path: path.stat().st_mtime_ns, reverse=True)
        for path in older[KEPT_SNAPSHOTS - 1 :]:
            _remove(path)


def write_snapshot(con: Connection, snapshot: Path, run_ids: list[str]) -> None:
    draft = snapshot.with_name(f".{snapshot.name}.tmp")
    draft.mkdir()
    try:
        runs.focus_on_run(con, run_ids)
        for view in VIEWS:
            path = draft / f"{view}.parquet"
            with usable(draft) as folder:
                con.execute(
                    f"COPY (FROM run_{view}) TO {literal(folder / path.name)} (FORMAT parquet)"
                )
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
