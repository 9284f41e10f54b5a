"""One run's settings and the names of its scratch files: all that a step needs to be given."""

import json
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import InputError
from boltzdiv_flows.scenario import Scenario

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Settings:
    """How to run. None of these changes a result."""

    store: Path = Path("boltzdiv.duckdb")
    force: bool = False
    lock_timeout: float = 60.0
    memory_limit: str = "4GB"
    batch_rows: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        faults = {
            f"The lock timeout is {self.lock_timeout}. Give 0 or more seconds.": (
                not self.lock_timeout >= 0
            ),
            f"The memory limit is {self.memory_limit!r}. Give one such as 500MB or 4GB.": (
                not re.fullmatch(r"(?i)\d+(\.\d+)? ?[MGT]i?B", self.memory_limit)
            ),
            f"The batch size is {self.batch_rows}. Give 1 or more rows.": (
                self.batch_rows is not None and self.batch_rows < 1
            ),
            f"The thread count is {self.threads}. Give 1 or more.": (
                self.threads is not None and self.threads < 1
            ),
        }
        if problems := [message for message, applies in faults.items() if applies]:
            raise InputError(" ".join(problems))
        object.__setattr__(self, "store", self.store.expanduser().resolve())


def now() -> datetime:
    """UTC without a zone, which every SQL client shows alike."""
    return datetime.now(UTC).replace(tzinfo=None)


def new_run_id() -> str:
    return f"{now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    settings: Settings
    folder: Path
    inputs: tuple[Path, ...] = ()
    input_hash: str = ""
    fingerprint: str = ""
    """Of the input, the scenario and the version together."""
    trial: str | None = None
    """The setting that a sweep varied."""
    run_id: str = field(default_factory=new_run_id)
    started_at: datetime = field(default_factory=now)

    def part(self, kind: str, batch: int) -> Path:
        suffix = "arrow" if kind in ("batch", "groups", "pools") else "parquet"
        return self.folder / f"{kind}_{batch}.{suffix}"

    def parts(self, kind: str) -> list[Path]:
        paths = (self.part(kind, batch) for batch in self.note("ingest")["batches"])
        return [path for path in paths if kind not in ("baskets", "curves") or path.exists()]

    def reading_notes(self) -> list[dict[str, Any]]:
        steps = ["ingest", *(["pool_table"] if self.scenario.pool.source else [])]
        return [self.note(step) for step in steps]

    @property
    def is_repeatable(self) -> bool:
        """Whether the same fingerprint is sure to give the same result.

        A view may read other files or the clock, so its own file says too little.
        """
        files = (facts for note in self.reading_notes() for facts in note["files"].values())
        return not any("view" in facts for facts in files)

    def bucket(self, batch: int) -> list[Path]:
        return sorted((self.folder / "buckets" / f"bucket={batch}").glob("*.parquet"))

    def note(self, step: str) -> dict[str, Any]:
        """What a step left for the later ones."""
        note: dict[str, Any] = json.loads((self.folder / f"{step}.json").read_bytes())
        return note

    def leave_note(self, step: str, **note: Any) -> None:
        with replacing(self.folder / f"{step}.json") as draft:
            draft.write_text(json.dumps(note))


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
