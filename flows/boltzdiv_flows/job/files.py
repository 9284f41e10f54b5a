"""Write and read single files safely."""

import os
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

ROW_GROUP = 122_880  # as DuckDB's own


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Write beside a file and then rename, so that it is whole or absent, even if written twice.

    A link is followed, and a file that is there already hands on its owner and its permissions.
    """
    path = path.resolve()
    name = "." + re.sub(r"[^\w.-]", "_", path.name[:50]) + f".{uuid.uuid4().hex[:8]}.tmp"
    draft = aside = path.with_name(name)
    try:
        if old := path.stat() if path.exists() else None:
            aside.mkdir(0o700)  # so that the new contents are never more open than the old
            draft = aside / "draft"
        yield draft
        if old:
            grant_like(draft, old, stat.S_IMODE(old.st_mode))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
        with suppress(OSError):
            aside.rmdir()


def discard(path: Path) -> None:
    """Free a scratch file's room early. If that fails, it goes with its folder."""
    with suppress(OSError):
        path.unlink()


def grant_like(path: Path, model: os.stat_result, mode: int) -> None:
    """Give a path this mode and the model's owner and group. No other group gets its rights."""
    for owner in (model.st_uid, -1):
        with suppress(OSError, AttributeError):
            os.chown(path, owner, model.st_gid)
            break
    with suppress(PermissionError):  # some mounted shares have no modes
        path.chmod(mode if path.stat().st_gid == model.st_gid else mode & ~stat.S_IRWXG)


def write_part(
    folder: Path, name: str, frame: "pl.DataFrame | None", permanent: bool = False
) -> list[Path]:
    """As Parquet, for the store. Returns the file, if there was a frame.

    One that `permanent` is compressed, and has the statistics by which a query skips most of it.
    """
    if frame is None:
        return []
    with atomic_write(path := folder / f"{name}.parquet") as draft, draft.open("wb") as file:
        frame.write_parquet(
            file,
            compression="snappy" if permanent else "uncompressed",
            statistics=permanent,
            row_group_size=ROW_GROUP,
        )
    return [path]


def read_frame(path: Path, without: str | None = None) -> "pl.DataFrame":
    """An Arrow part, whatever its folder is called, without the columns that match a pattern."""
    import polars as pl  # commands that only query the store do without it

    rows = pl.scan_ipc(path, glob=False, hive_partitioning=False)
    return (rows.drop(without) if without else rows).collect()
