"""One run: its scenario, its settings and its scratch folder."""

import re
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from boltzdiv_engine.cores import usable_cores
from boltzdiv_errors import InputError, printable, without_password
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_sql.database import Row, unusable_sign


@dataclass(frozen=True)
class Settings:
    """How to run. None of these changes a result."""

    store: Path = Path("boltzdiv.duckdb")
    force: bool = False
    lock_timeout: float = 60.0
    memory_limit: str = "4GB"
    batch_rows: int | None = None
    threads: int | None = None
    scratch: Path | None = None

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
        for name in ("store", "scratch"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, path := Path(given).expanduser().resolve())
                if sign := unusable_sign(path):
                    raise InputError(
                        f"The {name} would be at {printable(path)}, and DuckDB cannot work under a "
                        f"path with {sign} in it. Choose another with --{name}, or rename the folder."
                    )

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()

    @classmethod
    def of(cls, *arguments: Any, **options: Any) -> Self:
        """From a public function's arguments, in which a path may be text."""
        return cls(*arguments, **options)


def now() -> datetime:
    """UTC without a zone, which every SQL client shows alike."""
    return datetime.now(UTC).replace(tzinfo=None)


@cache
def current_version() -> str:
    return version("boltzdiv")


def new_run_id() -> str:
    return f"{now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    settings: Settings
    folder: Path
    inputs: tuple[Path, ...] = ()
    joined_runs: dict[str, str] = field(default_factory=dict)
    """The id of each run that the scenario names."""
    input_hash: str = ""
    fingerprint: str = ""
    """Of the input, the scenario and the version together."""
    trial: str | None = None
    """The setting that a sweep varied."""
    amounts_only: bool = False
    """Only the amounts are wanted: no ceiling, curves, labels or rivals."""
    rows: int = 0
    """Of the players' table, once they are known."""
    may_be_stored: bool = False
    """The store was too busy at the start to tell whether it holds this very result."""
    run_id: str = field(default_factory=new_run_id)
    started_at: datetime = field(default_factory=now)

    @property
    def input_names(self) -> list[str]:
        """The scenario's file, then those that it reads. A frame's copy is gone after the run."""
        frames = {spec.pattern for spec in self.scenario.sources if spec.is_frame}
        return [
            str(p.resolve()) for p in (self.scenario.path, *self.inputs) if str(p) not in frames
        ]

    def identity(self) -> Row:
        """The columns of `runs` that a failed run has too."""
        return {
            "run_id": self.run_id,
            "scenario": self.scenario.name,
            "trial": self.trial and without_password(self.trial),
            "started_at": self.started_at,
            "finished_at": now(),
            "config": self.scenario.config,
            "input_hash": self.input_hash or None,
            "version": current_version(),
        }
