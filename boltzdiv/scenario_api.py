"""Run, check and sweep a scenario."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from boltzdiv.analysis.check import Checked, check_scenario
from boltzdiv.analysis.seek import Sought, run_seek
from boltzdiv.analysis.sweep import grid, run_sweep
from boltzdiv.report.sweep_chart import chart_target, draw_sweep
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
    scenario_path: StrPath | Keys,
    store: StrPath = Settings.store,
    *,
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
    """Divide as the scenario says, and publish the run to the store.

    The scenario is a TOML file or a dict of the same keys, in which any `source` may be a pandas,
    polars or Arrow table. `set` changes dotted keys, as in {"pool.total": 2e6}; None drops one.
    It goes through the Prefect flow if a server is configured, or `prefect` or `dask` is given.
    The other options are those of `boltzdiv run`.
    """
    settings = Settings.of(store, force, lock_timeout, memory_limit, batch_rows, threads, scratch)
    if dask:
        require_dask()
    server = configured_server()
    with _copied([scenario_path, set], partial(scratch_folder, settings)) as (keys, changes):
        given = read_scenario_input(keys, changes)
        if not (prefect or dask or server):
            return pipeline.run_scenario(given, settings, LocalRunner())

        from boltzdiv_flows.runners.flow import run_as_flow

        if server:
            require_server(server)
        return run_as_flow(given, settings, dask)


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
    """Do all that `run` does short of solving, and tell how the input was understood.

    The store is only read, and only if the scenario joins a run.
    """
    settings = Settings.of(store, False, lock_timeout, memory_limit, batch_rows, threads, scratch)
    with (
        explain_system_errors(),
        scratch_folder(settings) if scratch else TemporaryDirectory(prefix="boltzdiv-") as folder,
        _copied([scenario, set], lambda: nullcontext(Path(folder))) as (keys, changes),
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
    """Store a trial for each combination of values, as in {"pool.levy": [0.1, 0.2]}.

    Returns one row for each, with its run id and its measures. `out` gets their curves, as .png,
    .svg, .pdf or .html.
    """
    settings = Settings.of(store, True, lock_timeout, memory_limit, batch_rows, threads, scratch)
    target = None if out is None else chart_target(out)
    with _copied([scenario, set, vary], partial(scratch_folder, settings)) as (keys, changes, vary):
        trials = run_sweep(read_scenario_input(keys, changes), grid(vary), settings)
        if target:
            draw_sweep(trials, list(vary), target, settings)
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
    """Find the least value of one key, as in {"pool.levy": (0, 0.5)}, at which `until` holds.

    That is a condition on the columns of distribution_overall, or a whole query. Only the answer is
    stored, as a trial.
    """
    settings = Settings.of(store, True, lock_timeout, memory_limit, batch_rows, threads, scratch)
    try:
        ((key, (low, high)),) = vary.items()
        ends = float(low), float(high)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f'vary is {vary!r}. Give one key with its range, as in {{"pool.levy": (0, 0.5)}}.'
        ) from None
    with _copied([scenario, set], partial(scratch_folder, settings)) as (keys, changes):
        return run_seek(read_scenario_input(keys, changes), key, *ends, until, settings)


@contextmanager
def _copied(
    values: list[Any], scratch: Callable[[], AbstractContextManager[Path]]
) -> Iterator[list[Any]]:
    """The values with their frames as files. The folder is only made if there is a frame."""
    with explain_system_errors(), ExitStack() as stack:
        yield frames_to_files(values, cache(lambda: stack.enter_context(scratch())))
