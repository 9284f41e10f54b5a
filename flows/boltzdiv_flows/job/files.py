"""Write files atomically, with the right permissions, and read the steps' scratch files."""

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

ROW_GROUP = 122_880  # rows, the same as in DuckDB's own row groups


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename it to `path` if the block succeeds.

    The file is then complete or absent, even if two processes write it at once. A symbolic link is
    followed. If the file exists already, the new one gets its owner and permissions.
    """
    path = path.resolve()
    name = "." + re.sub(r"[^\w.-]", "_", path.name[:50]) + f".{uuid.uuid4().hex[:8]}.tmp"
    draft = private_folder = path.with_name(name)
    try:
        old = path.stat() if path.exists() else None
        if old:  # no one who cannot read the old contents may read the new ones meanwhile
            private_folder.mkdir(0o700)
            draft = private_folder / "draft"
        yield draft
        if old:
            set_permissions(draft, old, stat.S_IMODE(old.st_mode))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
        with suppress(OSError):
            private_folder.rmdir()


def discard(path: Path) -> None:
    """Delete a scratch file early to free disk space. If that fails, it goes with its folder."""
    with suppress(OSError):
        path.unlink()


def set_permissions(path: Path, template: os.stat_result, mode: int) -> None:
    """Give a path this mode, and the owner and group of `template` as far as we are allowed to.

    If the group cannot be set, the path's own group gets no permissions.
    """
    for owner in (template.st_uid, -1):  # -1 changes only the group
        with suppress(OSError, AttributeError):
            os.chown(path, owner, template.st_gid)
            break
    with suppress(PermissionError):  # some mounted shares have no modes
        path.chmod(mode if path.stat().st_gid == template.st_gid else mode & ~stat.S_IRWXG)


def write_part(
    folder: Path, name: str, frame: "pl.DataFrame | None", permanent: bool = False
) -> list[Path]:
    """Write result rows as Parquet, ready for publishing. Returns the file, or none for no frame.

    A `permanent` file is one that `publish.rows` keeps. It is compressed, and has the statistics
    that let a query skip row groups. Any other is read only once, so both would be wasted.
    """
    if frame is None:
        return []
    path = folder / f"{name}.parquet"
    with atomic_write(path) as draft, draft.open("wb") as file:
        frame.write_parquet(
            file,
            compression="snappy" if permanent else "uncompressed",
            statistics=permanent,
            row_group_size=ROW_GROUP,
        )
    return [path]


def read_frame(path: Path, without: str | None = None) -> "pl.DataFrame":
    """Read an Arrow scratch file, leaving out the columns that match the pattern `without`.

    The path is taken literally, even if a folder's name looks like a glob or a Hive partition.
    """
    import polars as pl  # imported here, so that commands that only query the store start faster

    rows = pl.scan_ipc(path, glob=False, hive_partitioning=False)
    return (rows.drop(without) if without else rows).collect()
