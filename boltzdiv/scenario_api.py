"""The public functions that take a scenario: `run`, `check`, `sweep` and `seek`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from boltzdiv.analysis.check import Checked, check_scenario
from boltzdiv.analysis.seek import Sought, run_seek
from boltzdiv.analysis.sweep import grid, run_sweep
from boltzdiv.report.sweep_chart import check_chart_path, draw_sweep
from boltzdiv_errors import InputError
from boltzdiv_flows import pipeline
from boltzdiv_flows.job.scratch import scratch_folder
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.reading.frames import frames_to_files
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.runners.prefect_settings import configured_server, require_dask, require_server
from boltzdiv_flows.scenario.load import read_scenario_input

StrPath = str | os.PathLike[str]
Keys = Mapping[str, Any]


def run(
    scenario_path: StrPath | Keys | None = None,
    store: StrPath = Settings.store,
    *,
    scenario: StrPath | Keys | None = None,
    set: Keys | None = None,
    force: bool = False,
    prefect: bool = False,
    dask: str | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    scratch: StrPath | None = None,
) -> RunSummary:
    """Divide as a scenario says, and save the result in the store.

    If the store already holds a run of the same input, scenario and version of boltzdiv, that
    run is reused.

    Parameters
    ----------
    scenario_path : path or dict
        A TOML scenario file, or a dict with the same keys. In a dict, any `source` may be a
        pandas, polars or Arrow table, and paths are relative to the current folder.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs. It is created if it does not exist.
    scenario : path or dict
        The same as `scenario_path`, under the name that the other functions use. Give one of them.
    set : dict, optional
        Scenario keys to change for this call, by dotted name, as in ``{"pool.total": 2e6}``.
        A value of None removes the key.
    force : bool, default False
        Compute the result even if a stored run could be reused.
    prefect : bool, default False
        Run as a Prefect flow. That also happens if `dask` is given or a Prefect server is
        configured.
    dask : str, optional
        The address of a Dask scheduler on whose workers to read and solve.
    lock_timeout : float, default 60
        How many seconds to wait while another process has the store open.
    memory_limit : str, default "4GB"
        The memory that DuckDB may use before it spills to disk. Batches need memory on top.
    batch_rows : int, optional
        About how many rows to read or solve at once. By default 400,000 to 1,000,000,
        depending on the size of the table.
    threads : int, optional
        How many batches to work on at once; by default one for each core.
    scratch : path, optional
        The folder for temporary files; by default the store's path followed by ".work".

    Returns
    -------
    RunSummary
        The run's totals and warnings. Its method `results` gives access to the allocations.

    Raises
    ------
    InputError
        If the scenario, a table or an argument is invalid.
    StoreBusyError
        If another process has the store open for longer than `lock_timeout`.
    HeldError
        If the run fails one of the scenario's checks. It is stored, but not published until
        `approve` is called.

    Examples
    --------
    With equal potentials, a pool of 100 is divided in proportion to size, here 3 to 1:

    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> summary = boltzdiv.run(scenario)
    >>> summary.results().view("allocations")["allocation"].round(2).to_list()
    [75.0, 25.0]
    """
    if (scenario is None) == (scenario_path is None):
        raise InputError("Give one scenario: as the first argument, or as `scenario`.")
    scenario = scenario_path if scenario is None else scenario
    settings = Settings.of(store, force, lock_timeout, memory_limit, batch_rows, threads, scratch)
    if dask:
        require_dask()
    server = configured_server()
    with _frames_as_files([scenario, set], settings) as (keys, changes):
        scenario_input = read_scenario_input(keys, changes)
        if not (prefect or dask or server):
            return pipeline.run_scenario(scenario_input, settings, LocalRunner())

        # Imported here because Prefect takes seconds to load.
        from boltzdiv_flows.runners.flow import run_as_flow

        if server:
            require_server(server)
        return run_as_flow(scenario_input, settings, dask)


def check(
    scenario: StrPath | Keys,
    store: StrPath = Settings.store,
    *,
    set: Keys | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    scratch: StrPath | None = None,
) -> Checked:
    """Read and validate a scenario and its tables, without dividing or storing anything.

    Parameters
    ----------
    scenario : path or dict
        As in `run`.
    store : path, default "boltzdiv.duckdb"
        It is only read, and only if the scenario joins an earlier run.
    set, lock_timeout, memory_limit, batch_rows, threads
        As in `run`.
    scratch : path, optional
        The folder for temporary files; by default the system's.

    Returns
    -------
    Checked
        How the files were read, with row counts, totals and a few sample rows.

    Raises
    ------
    InputError
        If the scenario, a table or an argument is invalid.

    Examples
    --------
    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> checked = boltzdiv.check(scenario)
    >>> checked.players, checked.pool, checked.total_need
    (2, 100.0, 100.0)
    """
    settings = Settings.of(store, False, lock_timeout, memory_limit, batch_rows, threads, scratch)
    with (
        explain_system_errors(),
        scratch_folder(settings) if scratch else TemporaryDirectory(prefix="boltzdiv-") as folder,
        _frames_as_files([scenario, set], settings, Path(folder)) as (keys, changes),
    ):
        return check_scenario(read_scenario_input(keys, changes), settings, Path(folder))


def sweep(
    scenario: StrPath | Keys,
    vary: Mapping[str, Iterable[Any]],
    store: StrPath = Settings.store,
    *,
    out: StrPath | None = None,
    set: Keys | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    scratch: StrPath | None = None,
) -> pl.DataFrame:
    """Run a scenario once for each combination of values, to compare the outcomes.

    Each run is stored as a trial. A trial can be opened by its run id, but never becomes the
    scenario's latest run and is not published.

    Parameters
    ----------
    scenario : path or dict
        As in `run`.
    vary : dict
        The values to try for each dotted key, as in ``{"pool.levy": [0.1, 0.2]}``.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file in which the trials are stored.
    out : path, optional
        A .png, .svg, .pdf or .html file in which to plot the measures against the first key.
    set, lock_timeout, memory_limit, batch_rows, threads, scratch
        As in `run`.

    Returns
    -------
    polars.DataFrame
        One row for each trial: the varied keys, `run_id`, `divided`, `beta_min`, `beta_max`,
        `total_utility`, `gini_after`, `poverty_after`, `winners_share`, `gini_before` and
        `poverty_before`.

    Raises
    ------
    InputError
        If the input of any trial is invalid. No trial is stored then.

    Examples
    --------
    Bo gets a quarter of the pool and needs 50, so a pool of 200 leaves nobody in need:

    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100, "unit": 1}}
    >>> trials = boltzdiv.sweep(scenario, {"pool.total": [100, 200]})
    >>> trials.select("pool.total", "poverty_after").rows()
    [(100, 0.5), (200, 0.0)]
    """
    settings = Settings.of(store, True, lock_timeout, memory_limit, batch_rows, threads, scratch)
    chart_path = None if out is None else check_chart_path(out)
    with _frames_as_files([scenario, set, vary], settings) as (keys, changes, vary):
        trials = run_sweep(read_scenario_input(keys, changes), grid(vary), settings)
        if chart_path:
            draw_sweep(trials, list(vary), chart_path, settings)
    return trials


def seek(
    scenario: StrPath | Keys,
    vary: Mapping[str, tuple[float, float]],
    until: str,
    store: StrPath = Settings.store,
    *,
    set: Keys | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    scratch: StrPath | None = None,
) -> Sought:
    """Find the least value of one scenario key at which a condition holds.

    The search tries up to 21 evenly spaced values from the low end, and then bisects to a
    ten-thousandth of the range. Only the run at the value found is stored, as a trial.

    Parameters
    ----------
    scenario : path or dict
        As in `run`.
    vary : dict
        One dotted key with the range to search, as in ``{"pool.levy": (0, 0.5)}``.
    until : str
        A SQL condition on the columns of the view `distribution_overall`, or a whole query. A
        query with one boolean column holds if it has rows and all are true. Any other query
        holds if it has a row.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file in which the trial is stored.
    set, lock_timeout, memory_limit, batch_rows, threads, scratch
        As in `run`.

    Returns
    -------
    Sought
        The value found, which is None if the condition never held, and all values tried.

    Raises
    ------
    InputError
        If the range or the condition is invalid, or the scenario is invalid at every value.

    Examples
    --------
    Bo gets a quarter of the pool and needs 50, so it takes 200 to meet all needs:

    >>> import polars as pl
    >>> import boltzdiv
    >>> staff = pl.DataFrame({"id": ["Ann", "Bo"], "salary": [3000, 1000]})
    >>> players = {"source": staff, "id": "id", "size": "salary", "potential": 0, "need": 50}
    >>> scenario = {"players": players, "pool": {"total": 100}}
    >>> boltzdiv.seek(scenario, {"pool.total": (100, 2100)}, until="poverty_after = 0").value
    200.0
    """
    settings = Settings.of(store, True, lock_timeout, memory_limit, batch_rows, threads, scratch)
    try:
        ((key, (low, high)),) = vary.items()
        bounds = float(low), float(high)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f'vary is {vary!r}. Give one key with its range, as in {{"pool.levy": (0, 0.5)}}.'
        ) from None
    with _frames_as_files([scenario, set], settings) as (keys, changes):
        return run_seek(read_scenario_input(keys, changes), key, *bounds, until, settings)


@contextmanager
def _frames_as_files(
    arguments: list[Any], settings: Settings, folder: Path | None = None
) -> Iterator[list[Any]]:
    """Yield the arguments with every data frame in them replaced by a temporary file.

    The files go in `folder`, or else in a scratch folder that is only made if there is a frame.
    """
    with explain_system_errors(), ExitStack() as stack:
        get_folder = cache(lambda: folder or stack.enter_context(scratch_folder(settings)))
        yield frames_to_files(arguments, get_folder)
