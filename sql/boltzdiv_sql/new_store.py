"""Create a store. It is built aside and linked into place, so it is complete from its first moment."""

import shutil
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb

from boltzdiv_sql.database import OFFLINE
from boltzdiv_sql.schema import migrate

# Without this a new file is unreadable by the 1.x clients that BI drivers embed.
CONFIG = OFFLINE | {"storage_compatibility_version": "v1.0.0"}
_BEGUN: dict[Path, Future[Path]] = {}


def exists(path: Path) -> bool:
    return path.is_dir() or (path.exists() and path.stat().st_size > 0)


@contextmanager
def creating_in_background(path: Path, scratch: Path) -> Iterator[None]:
    """Meanwhile, build what `create` will need. That takes longer than all the rest of a small run."""
    with ThreadPoolExecutor(1) as thread:
        if not exists(path):
            _BEGUN[scratch] = thread.submit(_draft, scratch)
        try:
            yield
        finally:
            _BEGUN.pop(scratch, None)


def create(path: Path, scratch: Path) -> None:
    draft = begun.result() if (begun := _BEGUN.pop(scratch, None)) else _draft(scratch)
    path.parent.mkdir(parents=True, exist_ok=True)
    if draft.stat().st_dev != path.parent.stat().st_dev:  # no link reaches across file systems
        draft = Path(shutil.move(draft, path.with_name(f".{path.name}.{scratch.name}.tmp")))
    try:
        path.hardlink_to(draft)  # unlike a rename, this cannot replace another run's new store
    except OSError:
        if not exists(path):
            if path.exists():  # an empty file, perhaps made to set who may read the store
                shutil.copymode(path, draft)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _draft(scratch: Path) -> Path:
    folder = scratch / "new_store"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with duckdb.connect(draft := folder / "new_store.duckdb", config=CONFIG) as con:
        migrate(con)
        con.execute("CHECKPOINT")
    return draft
