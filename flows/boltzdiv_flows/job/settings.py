"""The options of a run (Settings), and everything that a step needs to know about it (Job)."""

import os
import re
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any, Self

from boltzdiv_engine.cores import usable_cores
from boltzdiv_errors import InputError, printable, whole_number, without_password
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_sql.database import Row, unsupported_in_path


@dataclass(frozen=True)
class Settings:
    """The options that say how and where to run. None of them changes a result."""

    store: Path = Path("boltzdiv.duckdb")
    force: bool = False
    lock_timeout: float = 60.0
    memory_limit: str = "4GB"
    batch_rows: int | None = None
    threads: int | None = None
    scratch: Path | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.lock_timeout, Real) and self.lock_timeout >= 0):
            raise InputError(f"The lock timeout is {self.lock_timeout!r}. Give 0 or more seconds.")
        if not re.fullmatch(r"(?i)\d+(\.\d+)? ?[MGT]i?B", str(self.memory_limit)):
            raise InputError(
                f"The memory limit is {self.memory_limit!r}. Give one such as 500MB or 4GB."
            )
        object.__setattr__(self, "lock_timeout", float(self.lock_timeout))
        object.__setattr__(self, "store", _absolute_path("store", self.store))
        optional = {"batch_rows": whole_number, "threads": whole_number, "scratch": _absolute_path}
        for name, checked in optional.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked(name, getattr(self, name)))

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()

    @classmethod
    def of(cls, *arguments: Any, **options: Any) -> Self:
        """The constructor, for a public function's arguments, in which a path may be a string."""
        return cls(*arguments, **options)


def _absolute_path(option: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{option} is {given!r}. Give a path.")
    path = Path(given).expanduser().resolve()
    if character := unsupported_in_path(path):
        raise InputError(
            f"The {option} would be at {printable(path)}, and DuckDB cannot work under a path "
            f"with {character} in it. Choose another with --{option}, or rename the folder."
        )
    return path


def now() -> datetime:
    """The time in UTC, without a time zone, so that every SQL client shows the same value."""
    return datetime.now(UTC).replace(tzinfo=None)


@cache
def current_version() -> str:
    return version("boltzdiv")


def new_run_id() -> str:
    return f"{now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}"


@dataclass(frozen=True)
class Job:
    """One run in progress. It holds no rows, so it is cheap to send to a worker."""

    scenario: Scenario
    settings: Settings
    folder: Path
    """The run's scratch folder."""
    inputs: tuple[Path, ...] = ()
    joined_runs: dict[str, str] = field(default_factory=dict)
    """The id of each earlier run that the scenario joins."""
    input_hash: str = ""
    fingerprint: str = ""
    """A hash of the input, the scenario and the version. A stored run with the same one is reused."""
    trial: str | None = None
    """For a trial of `sweep` or `seek`, the varied keys and their values."""
    amounts_only: bool = False
    """Skip the upper bound on utility, the utility curves, the labels and the rival rules."""
    rows: int = 0
    """The number of rows in the players' table, or 0 until that is known."""
    may_be_stored: bool = False
    """The store was busy at the start, so publishing must check for a run to reuse."""
    run_id: str = field(default_factory=new_run_id)
    started_at: datetime = field(default_factory=now)

    @property
    def input_names(self) -> list[str]:
        """The paths of the scenario file and its input files, without temporary copies of frames."""
        frames = {spec.pattern for spec in self.scenario.sources if spec.is_frame}
        paths = [self.scenario.path, *self.inputs]
        return [str(path.resolve()) for path in paths if str(path) not in frames]

    def identity(self) -> Row:
        """The columns of the table `runs` that are known even if the run fails."""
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
