"""Write and read single files safely."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write beside a file and then rename, so that it is whole or absent, even if written twice."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_frame(path: Path) -> "pl.DataFrame":
    """An Arrow part, whatever its folder is called."""
    import polars as pl  # commands that only query the store do without it

    return pl.scan_ipc(path, glob=False, hive_partitioning=False).collect()
