"""The public functions that work on stored runs, and the class `Results`.

Each call opens the store and closes it again, so that other processes can write between calls.
"""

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
from boltzdiv.analysis.output_guard import prepare_output_path
from boltzdiv.analysis.query import (
    LIST_RUNS,
    query_errors_as_input_errors,
    query_frame,
    sorted_view_query,
)
from boltzdiv_errors import BoltzdivError, InputError, printable, whole_number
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

# Imported when needed, so that `boltzdiv sql` does not wait for polars or Matplotlib to load.
if TYPE_CHECKING:
    import polars as pl

    from boltzdiv.analysis.compare import Comparison
    from boltzdiv.analysis.explain import Explanation

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Results:
    """One stored run, with methods to query, explain, compare, report and export it.

    Get one from `boltzdiv.results` or `RunSummary.results`.

    Attributes
    ----------
    run_id : str
        The run's id.
    scenario : str
        The name of its scenario.
    summary : RunSummary
        Its totals and warnings.
    """

    run_id: str
    scenario: str
    summary: RunSummary = field(repr=False, compare=False)
    _settings: Settings = field(repr=False, compare=False)

    def view(self, name: str) -> "pl.DataFrame":
        """Return this run's rows of one of the store's views.

        Parameters
        ----------
        name : str
            A view in the data dictionary, such as "allocations" or "divisions".

        Returns
        -------
        polars.DataFrame
            The rows, sorted by the view's key columns.

        Raises
        ------
        InputError
            If there is no such view.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> results.view("allocations")["player_id"].to_list()
        ['Ann', 'Bo']
        """
        with self._open_run() as (con, _):
            create_run_views(con, [self.run_id])
            return query_frame(con, sorted_view_query(con, name))

    def sql(self, query: str) -> "pl.DataFrame":
        """Run a read-only query in which every view holds only this run.

        Parameters
        ----------
        query : str
            DuckDB SQL.

        Returns
        -------
        polars.DataFrame
            The query's result.

        Raises
        ------
        InputError
            If the query is invalid or tries to change the store.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> results.sql("SELECT player_id FROM allocations WHERE payout > 50").item()
        'Ann'
        """
        with self._open_run() as (con, _):
            if problem := stored_runs.missing_rows(con, [self.run_id]):
                raise BoltzdivError(problem)
            shadow_views(con, {"main": self.run_id, "latest": self.run_id})
            with query_errors_as_input_errors(con, query):
                return query_frame(con, query)

    def explain(self, player: str | int, group: str | int | None = None) -> "Explanation":
        """Show how one player's amount was calculated, in steps that a calculator can check.

        Parameters
        ----------
        player : str or int
            The player's id, or their text in a column of `players.keep`, such as a name.
        group : str or int, optional
            The player's group. It is needed only if the id occurs in several groups.

        Returns
        -------
        Explanation
            The player's inputs, the steps and the result. Print it to read it.

        Raises
        ------
        InputError
            If no player matches, or several do.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> results.explain("Ann").steps["Share"][-1]
        'amount = 100 × 0.75 = 75'
        """
        from boltzdiv.analysis.explain import explain

        with self._open_run() as (con, run):
            return explain(con, run, _as_id(player), None if group is None else _as_id(group))

    def compare(self, other: "Results | RunSummary | str", top: int | None = 5) -> "Comparison":
        """Show what changes from this run (A) to another run (B) in the same store.

        Parameters
        ----------
        other : Results, RunSummary or str
            Run B. A string is a run id, or a scenario's name for its latest run.
        top : int or None, default 5
            How many players to list among the gains, among the losses, and among those in only
            one run. None lists all.

        Returns
        -------
        Comparison
            The changed settings and totals, and the winners and losers.

        Raises
        ------
        InputError
            If the other run is not in this store, or `top` is negative.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> larger = boltzdiv.run(scenario, set={"pool.total": 200})
        >>> results.compare(larger).gains.select("player_id", "change").rows()
        [('Ann', 75.0), ('Bo', 25.0)]
        """
        from boltzdiv.analysis.compare import compare

        if top is not None:
            top = whole_number("top", top, least=0)
        other = other.summary if isinstance(other, Results) else other
        if isinstance(other, RunSummary) and other.store != self.summary.store:
            raise InputError(
                f"Run {other.run_id} is in {other.store}, and this one in {self.summary.store}. "
                "Run both into one store to compare them."
            )
        other_id = other.run_id if isinstance(other, RunSummary) else other
        with self._open_run() as (con, run):
            return compare(con, run, stored_runs.find_run(con, other_id), top)

    def report(self, path: StrPath, group: str | int | None = None) -> Path:
        """Write a report on the run as one HTML page that works offline.

        Parameters
        ----------
        path : path
            The file to write. It must end in .html or .htm.
        group : str or int, optional
            The group to show in detail; by default the one with the most players.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If there is no such group, or the path has another ending or is a run's input.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> page = results.report("report.html")
        >>> "A pool of 100 is divided among 2 players." in page.read_text(encoding="utf-8")
        True
        """
        from boltzdiv.report.data import load_report_data
        from boltzdiv.report.page import write_page

        target = Path(path).expanduser()
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"{target} must end in .html. For a PDF, print the page from a browser."
            )
        with self._open_run() as (con, run):
            prepare_output_path(con, target, self._settings.store)
            data = load_report_data(con, run, None if group is None else _as_id(group))
        with explain_system_errors():
            write_page(data, target)
        return target

    def export(self, path: StrPath, view: str | Sequence[str] | None = None) -> dict[str, int]:
        """Write this run's rows of one or more views to a file.

        Parameters
        ----------
        path : path
            The file to write. Its ending sets the format: .xlsx, .csv or .parquet.
        view : str or list of str, optional
            The views to write; only a workbook can hold several. The default is "allocations". A
            workbook also gets "divisions" and, where the run has them, "good_allocations",
            "level_allocations", "breakdown" and "rejects".

        Returns
        -------
        dict
            The number of rows written of each view.

        Raises
        ------
        InputError
            If the format or a view is unknown, a view is too long for a sheet, or the path is a
            run's input.

        Examples
        --------
        >>> import polars as pl
        >>> import boltzdiv
        >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
        >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
        >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
        >>> results = boltzdiv.run(scenario).results()
        >>> results.export("payouts.xlsx")
        {'allocations': 2, 'divisions': 1}
        """
        target, views = Path(path).expanduser(), [view] if isinstance(view, str) else view
        with self._open_run() as (con, run):
            prepare_output_path(con, target, self._settings.store)
            if run["status"] == "held":
                logging.getLogger("boltzdiv").warning(
                    "Run %s is held: do not pay from it until it is approved.", self.run_id
                )
            return export(con, run, target, list(views or []))

    def _repr_html_(self) -> str:
        first_rows = self.sql("FROM allocations ORDER BY group_id, player_id LIMIT 5")
        views = f"<p>Views: {escape(', '.join(VIEWS))}</p>"
        return (
            self.summary._repr_html_() + first_rows.drop("run_id", "scenario")._repr_html_() + views
        )

    @contextmanager
    def _open_run(self) -> Iterator[tuple[Connection, Row]]:
        with _open_read_only(self._settings) as con:
            yield con, stored_runs.find_run(con, self.run_id)


def results(
    store: StrPath = Settings.store,
    run: str | None = None,
    *,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
) -> Results:
    """Open a stored run.

    Parameters
    ----------
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    run : str, optional
        A run id, or a scenario's name for its latest run. By default it is the run that
        `boltzdiv.run` last stored or reused.
    lock_timeout, memory_limit
        As in `boltzdiv.run`. They also apply to every method of the result.

    Returns
    -------
    Results
        The run.

    Raises
    ------
    InputError
        If the store or the run does not exist.

    Examples
    --------
    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> summary = boltzdiv.run(scenario, set={"name": "bonus"})
    >>> boltzdiv.results(run="bonus").run_id == summary.run_id
    True
    """
    settings = Settings.of(store, lock_timeout=lock_timeout, memory_limit=memory_limit)
    with _open_read_only(settings) as con:
        row = stored_runs.find_run(con, run)
        checks = outcomes_of(con, row["run_id"]) if row["status"] == "held" else []
    failed = [check for check in checks if not check.passed]
    summary = RunSummary.from_json(row["summary"], store=str(settings.store), failed_checks=failed)
    return Results(row["run_id"], row["scenario"], summary, settings)


def sql(
    query: str, store: StrPath = Settings.store, *, lock_timeout: float = Settings.lock_timeout
) -> "pl.DataFrame":
    """Run a read-only query over all runs in the store.

    Parameters
    ----------
    query : str
        DuckDB SQL. The views in the schema `latest` hold only each scenario's latest run.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    lock_timeout
        As in `run`.

    Returns
    -------
    polars.DataFrame
        The query's result.

    Raises
    ------
    InputError
        If the store does not exist, or the query is invalid or tries to change the store.

    Examples
    --------
    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> summary = boltzdiv.run(scenario)
    >>> boltzdiv.sql("SELECT players, pool FROM latest.divisions").rows()
    [(2, 100.0)]
    """
    with open_for_query(query, store, lock_timeout) as con:
        return query_frame(con, query)


@contextmanager
def open_for_query(query: str, store: StrPath, lock_timeout: float) -> Iterator[Connection]:
    """Open the store for a user's query, so that the caller can stream its rows."""
    settings = Settings.of(store, lock_timeout=lock_timeout)
    with (
        explain_system_errors(),
        reading(settings.store, lock_timeout) as con,
        query_errors_as_input_errors(con, query),
    ):
        yield con


def runs(
    store: StrPath = Settings.store, *, lock_timeout: float = Settings.lock_timeout
) -> "pl.DataFrame":
    """List every run in the store, newest first.

    Parameters
    ----------
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    lock_timeout
        As in `run`.

    Returns
    -------
    polars.DataFrame
        The columns `run_id`, `scenario`, `status`, `started_at`, `players`, `trial` (the values
        that a sweep or seek set) and `error` (why a run failed).

    Examples
    --------
    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> summary = boltzdiv.run(scenario, set={"name": "bonus"})
    >>> boltzdiv.runs().select("scenario", "status", "players").rows()
    [('bonus', 'succeeded', 2)]
    """
    return sql(LIST_RUNS, store, lock_timeout=lock_timeout)


def approve(
    run: str,
    store: StrPath = Settings.store,
    *,
    by: str | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    scratch: StrPath | None = None,
) -> RunSummary:
    """Publish a run that was held because it failed a check.

    The run becomes its scenario's latest, and the store records who approved it and when.

    Parameters
    ----------
    run : str
        The run's id, or a scenario's name for its newest held run.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    by : str, optional
        Who approves; by default the login name.
    lock_timeout, memory_limit, scratch
        As in `boltzdiv.run`.

    Returns
    -------
    RunSummary
        The summary of the approved run.

    Raises
    ------
    InputError
        If there is no such held run.

    Examples
    --------
    A check that finds a payout above 60 holds the run, since Ann gets 75:

    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> scenario["checks"] = {"queries": {"large": "FROM allocations WHERE payout > 60"}}
    >>> try:
    ...     boltzdiv.run(scenario)
    ... except boltzdiv.HeldError as held:
    ...     summary = boltzdiv.approve(held.summary.run_id, by="payroll")
    >>> boltzdiv.sql("SELECT approved_by FROM latest.runs").item()
    'payroll'
    """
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
    """Delete old runs from the store, and temporary files that no run is using.

    Parameters
    ----------
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    keep : int
        How many successful runs of each scenario to keep. Everything older is deleted.
    lock_timeout, scratch
        As in `run`.

    Returns
    -------
    int
        The number of runs deleted.

    Raises
    ------
    InputError
        If the store does not exist, or `keep` is less than 1.

    Examples
    --------
    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> for total in (100, 200):
    ...     summary = boltzdiv.run(scenario, set={"pool.total": total})
    >>> boltzdiv.prune(keep=1)
    1
    """
    keep = whole_number("keep", keep)
    settings = Settings.of(store, lock_timeout=lock_timeout, scratch=scratch)
    with _open_read_only(settings):
        pass  # Raises an error for a missing store, which opening it to write would create.
    with (
        explain_system_errors(),
        scratch_folder(settings, ALL_SCENARIOS) as folder,
        writing(settings.store, lock_timeout, folder) as con,
    ):
        return stored_runs.prune(con, keep)


@contextmanager
def _open_read_only(settings: Settings) -> Iterator[Connection]:
    with (
        explain_system_errors(),
        reading(settings.store, settings.lock_timeout, settings.memory_limit) as con,
    ):
        yield con


def _as_id(value: object) -> str:
    """Spell an id as the readers do, so that 7.0 from a data frame finds the player "7"."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
