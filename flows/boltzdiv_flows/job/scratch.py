"""Scratch folders beside the store. A lock marks those in use; the rest are left-overs."""

import json
import logging
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from boltzdiv_flows.job.files import replacing
from boltzdiv_flows.job.records import (
    Solved,
)
from boltzdiv_flows.job.settings import Job

log = logging.getLogger("boltzdiv")

SOLVED = "solved.json"
"""In a folder whose parts only await publishing: their scenario and fingerprint."""


@contextmanager
def workspace(store: Path, scenario: str = "", fingerprint: str = "") -> Iterator[Path]:
    """A folder for one run: one that holds its solved parts already, or else a new one.

    Left-overs are cleared, except the solved parts of other scenarios. The folder is removed
    afterwards unless it still holds SOLVED.
    """
    root = store.with_name(store.name + ".work")
    with ExitStack() as stack:
        folder = None
        for name in sorted({path.stem for path in root.glob("*")}):
            with ExitStack() as attempt, suppress(Timeout, FileNotFoundError):
                other = attempt.enter_context(_holding(root / name))
                solved = _solved(other)
                if folder is None and solved.get("fingerprint") == fingerprint:
                    folder = other
                    stack.push(attempt.pop_all())
                elif solved.get("scenario") == scenario:
                    (other / SOLVED).unlink()
        while folder is None:
            with suppress(Timeout, FileNotFoundError):  # another run was tidying just then
                root.mkdir(parents=True, exist_ok=True)
                folder = stack.enter_context(_holding(root / uuid.uuid4().hex[:12]))
        folder.mkdir(exist_ok=True)
        yield folder


def mark_solved(job: Job, solved: Solved) -> None:
    sizes = {path.name: path.stat().st_size for paths in solved.parts for path in paths}
    mark = {"scenario": job.scenario.name, "fingerprint": job.fingerprint, "sizes": sizes}
    with replacing(job.folder / SOLVED) as draft:
        draft.write_text(json.dumps(mark | {"solved": solved.to_json()}))


def unmark_solved(folder: Path) -> None:
    (folder / SOLVED).unlink(missing_ok=True)


def solved_earlier(job: Job) -> Solved | None:
    """The parts of an attempt that found the store busy."""
    if not (mark := _solved(job.folder)):
        return None
    log.info(
        "Found the solved parts of an earlier attempt; only publishing", extra={"always": True}
    )
    return Solved.from_json(mark["solved"], job.folder)


def _solved(folder: Path) -> dict[str, Any]:
    """Nothing, unless every part is still there and whole."""
    with suppress(OSError, ValueError, KeyError):
        solved: dict[str, Any] = json.loads((folder / SOLVED).read_bytes())
        if all((folder / name).stat().st_size == size for name, size in solved["sizes"].items()):
            return solved
    return {}


@contextmanager
def _holding(folder: Path) -> Iterator[Path]:
    lock = folder.with_suffix(".lock")
    with FileLock(lock, timeout=0, thread_local=False):
        try:
            yield folder
        finally:
            if not _solved(folder):
                shutil.rmtree(folder, ignore_errors=True)
                with suppress(OSError):
                    lock.unlink()
                    folder.parent.rmdir()
