"""Scratch folders. A lock marks those in use; the rest are left-overs.

They may lie among other people's files, so only names of our own making are ever touched.
"""

import hashlib
import json
import logging
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from boltzdiv_flows.job.files import atomic_write, grant_like
from boltzdiv_flows.job.records import Solved
from boltzdiv_flows.job.settings import Job, Settings

log = logging.getLogger("boltzdiv")

SOLVED = "solved.json"
"""In a folder whose parts only await publishing: their scenario and fingerprint."""
MARKER = ".boltzdiv"
"""In a scratch root that we made, and so may remove."""
ALL_SCENARIOS = "\0"
"""As a scenario's name: no solved parts are kept."""


@contextmanager
def scratch_folder(settings: Settings, scenario: str = "", fingerprint: str = "") -> Iterator[Path]:
    """A folder for one run: one that holds its solved parts already, or else a new one.

    Left-overs are cleared, except the solved parts of other scenarios. The folder is removed
    afterwards unless it still holds SOLVED.
    """
    with ExitStack() as stack:
        folder = None
        for name in _earlier(settings):
            with ExitStack() as attempt, suppress(Timeout, PermissionError):
                other = attempt.enter_context(_holding(settings, name))
                solved = _solved(other)
                if folder is None and solved.get("fingerprint") == fingerprint:
                    folder = other
                    stack.push(attempt.pop_all())
                elif scenario in (solved.get("scenario"), ALL_SCENARIOS):
                    unmark_solved(other)
        while folder is None:
            with suppress(Timeout):  # another run was tidying just then
                name = own_name(settings, uuid.uuid4().hex[:12])
                folder = stack.enter_context(_holding(settings, name))
                make_private_folder(folder, settings.store)
        yield folder


def root_of(settings: Settings) -> Path:
    return settings.scratch or settings.store.with_name(settings.store.name + ".work")


def names_in_root(settings: Settings) -> set[str]:
    """Another run may take the root away at any moment, and Path.glob would then raise."""
    try:
        return {path.name for path in root_of(settings).iterdir()}
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return set()


def own_name(settings: Settings, rest: str) -> str:
    """Several stores may share one scratch root."""
    return f"boltzdiv-{hashlib.sha256(os.fsencode(settings.store)).hexdigest()[:8]}-{rest}"


@contextmanager
def claim(settings: Settings, name: str) -> Iterator[None]:
    """Hold NAME.lock in the scratch root, or raise Timeout. Only a kill leaves the file behind."""
    root, lock = root_of(settings), root_of(settings) / f"{name}.lock"
    with ExitStack() as stack:
        stack.callback(_leave, root)
        for attempts_left in range(20, -1, -1):
            try:
                with suppress(FileExistsError):
                    make_private_folder(root, settings.store)
                    (root / MARKER).touch()
                stack.enter_context(FileLock(lock, timeout=0, thread_local=False))
                break
            except FileNotFoundError:  # another run took the empty root away just then
                if not attempts_left:
                    raise
        stack.callback(lock.unlink, missing_ok=True)
        yield


def _earlier(settings: Settings) -> list[str]:
    names = names_in_root(settings)
    # A store that has moved has another name in its own root. Release 0.1.0 used the bare digits.
    ours = own_name(settings, "") if settings.scratch else "boltzdiv-[0-9a-f]{8}-"
    found = {
        name.removesuffix(".lock")
        for name in names
        if re.fullmatch(rf"{ours}[0-9a-f]{{12}}(\.lock)?", name)
    }
    bare = {
        name for name in names if re.fullmatch("[0-9a-f]{12}", name) and f"{name}.lock" in names
    }
    return sorted(found if settings.scratch else found | bare)


def make_private_folder(folder: Path, store: Path) -> None:
    """It holds players' rows, so it is open to no one who cannot read the store."""
    if not store.exists():
        folder.mkdir(parents=True)
        return
    folder.mkdir(0o700, parents=True)
    rights = stat.S_IMODE((model := store.stat()).st_mode) & 0o066
    grant_like(folder, model, 0o700 | rights | (rights & 0o044) >> 2)


def _leave(root: Path) -> None:
    with suppress(OSError):
        if [path.name for path in root.iterdir()] == [MARKER] and not root.is_symlink():
            (root / MARKER).unlink()
            try:
                root.rmdir()
            except OSError:  # another run has just come in
                (root / MARKER).touch()


def mark_solved(job: Job, solved: Solved) -> None:
    sizes = {path.name: path.stat().st_size for paths in solved.parts for path in paths}
    mark = {"scenario": job.scenario.name, "fingerprint": job.fingerprint, "sizes": sizes}
    if job.settings.store.exists():  # these may lie here for long
        model = job.settings.store.stat()
        for path in filter(Path.is_file, job.folder.iterdir()):
            grant_like(path, model, stat.S_IMODE(model.st_mode) | 0o600)
    with atomic_write(job.folder / SOLVED) as draft:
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
        sizes = solved["sizes"].items()
        if solved["solved"] and all((folder / name).stat().st_size == size for name, size in sizes):
            return solved
    return {}


@contextmanager
def _holding(settings: Settings, name: str) -> Iterator[Path]:
    folder = root_of(settings) / name
    with claim(settings, name):
        try:
            yield folder
        finally:
            if not _solved(folder):
                shutil.rmtree(folder, ignore_errors=True)
