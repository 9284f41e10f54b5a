"""Create a store atomically: build it in a scratch folder, then link it into place."""

import shutil
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import duckdb

from boltzdiv_sql.database import OFFLINE
from boltzdiv_sql.schema import migrate

# Without this setting, the DuckDB 1.x clients that BI drivers embed could not read a new file.
CONFIG = OFFLINE | {"storage_compatibility_version": "v1.0.0"}
# The empty stores that are being built in the background, by scratch folder.
_PENDING: dict[Path, Future[Path]] = {}


def exists(path: Path) -> bool:
    """An empty file counts as no store. A folder counts as one, so that opening it reports the error."""
    return path.is_dir() or (path.exists() and path.stat().st_size > 0)


@contextmanager
def creating_in_background(path: Path, scratch: Path) -> Iterator[None]:
    """If there is no store yet, start building the empty one that `create` will need.

    Creating the views takes longer than all the rest of a small run, so the two are overlapped.
    """
    with ThreadPoolExecutor(1) as thread:
        if not exists(path):
            _PENDING[scratch] = thread.submit(_build_empty_store, scratch)
        try:
            yield
        finally:
            _PENDING.pop(scratch, None)


def create(path: Path, scratch: Path) -> None:
    """Put an empty store at `path`, unless another run has done so in the meantime."""
    pending = _PENDING.pop(scratch, None)
    draft = pending.result() if pending else _build_empty_store(scratch)
    path.parent.mkdir(parents=True, exist_ok=True)
    if draft.stat().st_dev != path.parent.stat().st_dev:  # a hard link cannot cross file systems
        draft = Path(shutil.move(draft, path.with_name(f".{path.name}.{scratch.name}.tmp")))
    try:
        path.hardlink_to(draft)  # unlike a rename, this cannot replace another run's new store
    except OSError:
        if not exists(path):
            if path.exists():  # the user may have made an empty file to set the permissions
                shutil.copymode(path, draft)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _build_empty_store(scratch: Path) -> Path:
    draft = scratch / "new_store" / "new_store.duckdb"
    shutil.rmtree(draft.parent, ignore_errors=True)
    draft.parent.mkdir()
    with duckdb.connect(draft, config=CONFIG) as con:
        migrate(con)
        con.execute("CHECKPOINT")
    return draft
