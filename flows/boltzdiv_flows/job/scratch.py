"""Create, lock and clean up the scratch folders in which runs keep their intermediate files.

The scratch root is STORE.work, or the folder given by --scratch. Each run has a folder in it, and
holds the lock file beside that folder. A folder whose lock is free was left by a run that was
killed, or by one that solved everything and then found the store busy.

The root may hold other people's files too, so only names that match our own pattern are touched.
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

from boltzdiv_flows.job.files import atomic_write, set_permissions
from boltzdiv_flows.job.progress import ALWAYS_SHOWN
from boltzdiv_flows.job.records import Solved
from boltzdiv_flows.job.settings import Job, Settings

log = logging.getLogger("boltzdiv")

SOLVED_FILE = "solved.json"
"""Marks a folder whose results only need publishing, and says which input they belong to."""
ROOT_MARKER = ".boltzdiv"
"""Marks a scratch root that we created, and may therefore remove when it is empty."""
ALL_SCENARIOS = "\0"
"""Stands for every scenario's name in `scratch_folder`."""


@contextmanager
def scratch_folder(settings: Settings, scenario: str = "", fingerprint: str = "") -> Iterator[Path]:
    """Yield a locked folder for one run, and remove the folders that earlier runs left behind.

    If an earlier folder has unpublished results with this `fingerprint`, that folder is used again.
    Other unpublished results of this `scenario` are out of date and are removed. Those of other
    scenarios are kept. Afterwards the folder is removed, unless it has unpublished results.
    """
    with ExitStack() as stack:
        folder = None
        for name in _existing_folder_names(settings):
            with ExitStack() as lock, suppress(Timeout, PermissionError):
                existing = lock.enter_context(_lock_then_clean_up(settings, name))
                solved = _read_solved_file(existing)
                if folder is None and solved.get("fingerprint") == fingerprint:
                    folder = existing
                    stack.push(lock.pop_all())
                elif scenario in (solved.get("scenario"), ALL_SCENARIOS):
                    unmark_solved(existing)
        while folder is None:
            with suppress(
                Timeout
            ):  # another run saw the new lock file, and took it for a stale one
                name = scratch_name(settings, uuid.uuid4().hex[:12])
                folder = stack.enter_context(_lock_then_clean_up(settings, name))
                make_private_folder(folder, settings.store)
        yield folder


def scratch_root(settings: Settings) -> Path:
    return settings.scratch or settings.store.with_name(settings.store.name + ".work")


def list_scratch_root(settings: Settings) -> set[str]:
    """The names in the root. Another run may remove it at any moment, which makes Path.glob raise."""
    try:
        return {path.name for path in scratch_root(settings).iterdir()}
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return set()


def scratch_name(settings: Settings, suffix: str) -> str:
    """A name with a hash of the store's path in it, since several stores may share one root."""
    return f"boltzdiv-{hashlib.sha256(os.fsencode(settings.store)).hexdigest()[:8]}-{suffix}"


@contextmanager
def hold_lock(settings: Settings, name: str) -> Iterator[None]:
    """Hold NAME.lock in the scratch root, or raise Timeout at once if someone else holds it.

    The file is deleted afterwards, so only a killed process leaves one behind.
    """
    root = scratch_root(settings)
    lock_file = root / f"{name}.lock"
    with ExitStack() as stack:
        stack.callback(_remove_root_if_empty, root)
        for attempts_left in range(20, -1, -1):
            try:
                with suppress(FileExistsError):
                    make_private_folder(root, settings.store)
                    (root / ROOT_MARKER).touch()
                stack.enter_context(FileLock(lock_file, timeout=0, thread_local=False))
                break
            except FileNotFoundError:  # another run has just removed the empty root
                if not attempts_left:
                    raise
        stack.callback(lock_file.unlink, missing_ok=True)
        yield


def make_private_folder(folder: Path, store: Path) -> None:
    """Create a folder for players' rows, closed to everyone who cannot read the store."""
    if not store.exists():
        folder.mkdir(parents=True)
        return
    folder.mkdir(0o700, parents=True)
    store_stat = store.stat()
    read_write = store_stat.st_mode & 0o066  # of the group and of others
    enter = (read_write & 0o044) >> 2  # whoever may read may also enter the folder
    set_permissions(folder, store_stat, 0o700 | read_write | enter)


def mark_solved(job: Job, solved: Solved) -> None:
    """Record that the folder's results are complete, so that a later attempt can publish them."""
    sizes = {path.name: path.stat().st_size for paths in solved.parts for path in paths}
    record = {"scenario": job.scenario.name, "fingerprint": job.fingerprint, "sizes": sizes}
    if job.settings.store.exists():  # the files may stay for long, so protect them like the store
        store_stat = job.settings.store.stat()
        for path in filter(Path.is_file, job.folder.iterdir()):
            set_permissions(path, store_stat, stat.S_IMODE(store_stat.st_mode) | 0o600)
    with atomic_write(job.folder / SOLVED_FILE) as draft:
        draft.write_text(json.dumps(record | {"solved": solved.to_json()}))


def unmark_solved(folder: Path) -> None:
    (folder / SOLVED_FILE).unlink(missing_ok=True)


def load_solved(job: Job) -> Solved | None:
    """The results of an earlier attempt that could not publish them, if the folder has any."""
    record = _read_solved_file(job.folder)
    if not record:
        return None
    log.info("An earlier attempt has solved this already; only publishing", extra=ALWAYS_SHOWN)
    return Solved.from_json(record["solved"], job.folder)


def _read_solved_file(folder: Path) -> dict[str, Any]:
    """The contents of SOLVED_FILE, or {} if a result file that it lists is gone or changed size."""
    with suppress(OSError, ValueError, KeyError):
        record: dict[str, Any] = json.loads((folder / SOLVED_FILE).read_bytes())
        sizes = record["sizes"].items()
        if record["solved"] and all((folder / name).stat().st_size == size for name, size in sizes):
            return record
    return {}


def _existing_folder_names(settings: Settings) -> list[str]:
    """The names of this store's run folders, including those of which only the lock file is left."""
    # STORE.work serves one store, so any hash is accepted there: the store may have been moved.
    prefix = scratch_name(settings, "") if settings.scratch else "boltzdiv-[0-9a-f]{8}-"
    names, found = list_scratch_root(settings), set()
    for name in names:
        is_from_0_1_0 = re.fullmatch("[0-9a-f]{12}", name) and f"{name}.lock" in names
        is_current = re.fullmatch(rf"{prefix}[0-9a-f]{{12}}(\.lock)?", name)
        if is_current or (is_from_0_1_0 and not settings.scratch):
            found.add(name.removesuffix(".lock"))
    return sorted(found)


@contextmanager
def _lock_then_clean_up(settings: Settings, name: str) -> Iterator[Path]:
    """Lock a run folder. Afterwards, remove it unless it has unpublished results."""
    folder = scratch_root(settings) / name
    with hold_lock(settings, name):
        try:
            yield folder
        finally:
            if not _read_solved_file(folder):
                shutil.rmtree(folder, ignore_errors=True)


def _remove_root_if_empty(root: Path) -> None:
    with suppress(OSError):
        if [path.name for path in root.iterdir()] == [ROOT_MARKER] and not root.is_symlink():
            (root / ROOT_MARKER).unlink()
            try:
                root.rmdir()
            except OSError:  # another run has just put its lock file there
                (root / ROOT_MARKER).touch()
