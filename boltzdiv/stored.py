"""The runs in a store. It is held open only during a call, so that other runs can publish."""

import getpass
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from boltzdiv.analysis.export import export
from boltzdiv.analysis.output_guard import make_way
from boltzdiv.analysis.query import RUNS, answering, as_frame, ordered
from boltzdiv_errors import BoltzdivError, InputError, printable
from boltzdiv_flows.job.scratch import ALL_SCENARIOS, scratch_folder
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_sql import runs as stored_runs
from boltzdiv_sql.approvals import outcomes_of
from boltzdiv_sql.database import Connection, Row
from boltzdiv_sql.run_views import create_run_views, shadow_views
from boltzdiv_sql.schema import VIEWS
from boltzdiv_sql.store import reading, writing

# Imported when needed, so that a query waits for neither polars nor Matplotlib.
if TYPE_CHECKING:
    import polars as pl

    from boltzdiv.analysis.compare import Comparison
    from boltzdiv.analysis.explain import Explanation

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Results:
    """One stored run. `boltzdiv.results` and `RunSummary.results` make one."""

    run_id: str
    scenario: str
    summary: RunSummary = field(repr=False, compare=False)
    _settings: Settings = field(repr=False, compare=False)

    def view(self, name: str) -> "pl.DataFrame":
        """This run's rows of a view, sorted by its keys."""
        with self._opened() as (con, _):
            create_run_views(con, [self.run_id])
            return as_frame(con, ordered(con, name))

    def sql(self, query: str) -> "pl.DataFrame":
        """Read-only SQL, in which every view holds this run alone."""
        with self._opened() as (con, _):
            if lost := stored_runs.missing_rows(con, [self.run_id]):
                raise BoltzdivError(lost)
            shadow_views(con, {"main": self.run_id, "latest": self.run_id})
            with answering(con, query):
                return as_frame(con, query)

    def explain(self, player: str | int, group: str | int | None = None) -> "Explanation":
        """Account for one player's amount. `group` is needed if several have this id."""
        from boltzdiv.analysis.explain import explain

        with self._opened() as (con, run):
            return explain(con, run, _as_id(player), None if group is None else _as_id(group))

    def compare(self, other: "Results | RunSummary | str", top: int | None = 5) -> "Comparison":
        """What changes from this run to the other, with the `top` largest moves of each kind."""
        from boltzdiv.analysis.compare import compare

        if top is not None and top < 0:
            raise InputError(f"top is {top}. Give 0 or more, or None for all.")
        other = other.summary if isinstance(other, Results) else other
        if isinstance(other, RunSummary) and other.store != self.summary.store:
            raise InputError(
                f"Run {other.run_id} is in {other.store}, and this one in {self.summary.store}. "
                "Run both into one store to compare them."
            )
        wanted = other.run_id if isinstance(other, RunSummary) else other
        with self._opened() as (con, run):
            return compare(con, run, stored_runs.find_run(con, wanted), top)

    def report(self, path: StrPath, group: str | int | None = None) -> Path:
        """Write one HTML page that works offline. `group` is shown in detail."""
        from boltzdiv.report.data import gather
        from boltzdiv.report.page import write_page

        target = Path(path).expanduser()
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{target} must end in .html. A browser prints the page to PDF.")
        with self._opened() as (con, run):
            make_way(con, target, self._settings.store)
            findings = gather(con, run, None if group is None else _as_id(group))
        with explain_system_errors():
            write_page(findings, target)
        return target

    def export(self, path: StrPath, view: str | Sequence[str] | None = None) -> dict[str, int]:
        """Write views as .xlsx, .csv or .parquet, and return how many rows of each."""
        target, views = Path(path).expanduser(), [view] if isinstance(view, str) else view
        with self._opened() as (con, run):
            make_way(con, target, self._settings.store)
            if run["status"] == "held":
                logging.getLogger("boltzdiv").warning(
                    "Run %s is held: do not pay from it until it is approved.", self.run_id
                )
            return export(con, run, target, list(views or []))

    def _repr_html_(self) -> str:
        first = self.sql("FROM allocations ORDER BY group_id, player_id LIMIT 5")
        views = f"<p>Views: {escape(', '.join(VIEWS))}</p>"
        return self.summary._repr_html_() + first.drop("run_id", "scenario")._repr_html_() + views

    @contextmanager
    def _opened(self) -> Iterator[tuple[Connection, Row]]:
        with _reading(self._settings) as con:
            yield con, stored_runs.find_run(con, self.run_id)


def results(
    store: StrPath = Settings.store,
    run: str | None = None,
    *,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
) -> Results:
    """A run by its id, or a scenario's latest by its name; by default the last one shown."""
    settings = Settings(Path(store), lock_timeout=lock_timeout, memory_limit=memory_limit)
    with _reading(settings) as con:
        row = stored_runs.find_run(con, run)
        failed = [
            o for o in outcomes_of(con, row["run_id"]) if not o.passed and row["status"] == "held"
        ]
    summary = RunSummary.from_json(row["summary"], store=str(settings.store), failed_checks=failed)
    return Results(row["run_id"], row["scenario"], summary, settings)


def sql(
    query: str, store: StrPath = Settings.store, *, lock_timeout: float = Settings.lock_timeout
) -> "pl.DataFrame":
    """Read-only SQL over the whole store."""
    with querying(query, store, lock_timeout) as con:
        return as_frame(con, query)


@contextmanager
def querying(query: str, store: StrPath, lock_timeout: float) -> Iterator[Connection]:
    """A connection on which to run the query, for rows that need not fit in memory."""
    settings = Settings(Path(store), lock_timeout=lock_timeout)
    with (
        explain_system_errors(),
        reading(settings.store, lock_timeout) as con,
        answering(con, query),
    ):
        yield con


def runs(
    store: StrPath = Settings.store, *, lock_timeout: float = Settings.lock_timeout
) -> "pl.DataFrame":
    """Every run, newest first, with the cause of each failure."""
    return sql(RUNS, store, lock_timeout=lock_timeout)


def approve(
    run: str,
    store: StrPath = Settings.store,
    *,
    by: str | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    scratch: StrPath | None = None,
) -> RunSummary:
    """Make a held run its scenario's latest, and publish it. `by` defaults to the login name."""
    from boltzdiv_flows.steps.lifecycle.approve import approve as approve_run

    settings = Settings.of(
        store, lock_timeout=lock_timeout, memory_limit=memory_limit, scratch=scratch
    )
    try:
        name = (by or "").strip() or getpass.getuser()
    except (KeyError, OSError):
        raise InputError("This user has no login name. Say who approves, with --by.") from None
    with explain_system_errors():
        return approve_run(run, printable(name), settings)


def prune(
    store: StrPath = Settings.store,
    *,
    keep: int,
    lock_timeout: float = Settings.lock_timeout,
    scratch: StrPath | None = None,
) -> int:
    """Drop all that is older than each scenario's last `keep` runs, and return how many went.

    Scratch files that no run is using go too.
    """
    if not isinstance(keep, int) or keep < 1:
        raise InputError(f"keep is {keep!r}. Give a whole number of 1 or more.")
    settings = Settings.of(store, lock_timeout=lock_timeout, scratch=scratch)
    with _reading(settings):
        pass  # refuses a missing store, which writing would create
    with (
        explain_system_errors(),
        scratch_folder(settings, ALL_SCENARIOS) as folder,
        writing(settings.store, lock_timeout, folder) as con,
    ):
        return stored_runs.prune(con, keep)


@contextmanager
def _reading(settings: Settings) -> Iterator[Connection]:
    with (
        explain_system_errors(),
        reading(settings.store, settings.lock_timeout, settings.memory_limit) as con,
    ):
        yield con


def _as_id(value: object) -> str:
    """As a table's ids are read: the 7.0 of a frame is 7."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
