"""The order of the steps, written once. A Runner decides where each step runs."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from boltzdiv_engine.solve import usable_cores
from boltzdiv_errors import InputError, StoreBusyError
from boltzdiv_flows.faults import machine_faults
from boltzdiv_flows.ingest import ingest
from boltzdiv_flows.job import Job, Settings
from boltzdiv_flows.parquet import check_folder
from boltzdiv_flows.partition import partition
from boltzdiv_flows.pool_expression import pool_expression
from boltzdiv_flows.pools import fix_pools
from boltzdiv_flows.publishing import (
    current_version,
    publish,
    record_failure,
    refresh_parquet,
    reusable,
)
from boltzdiv_flows.reading.files import Snapshot
from boltzdiv_flows.scenario_file import load_scenario
from boltzdiv_flows.solving import solve_batch
from boltzdiv_flows.summary import RunSummary
from boltzdiv_flows.workspace import SOLVED, mark_solved, workspace

log = logging.getLogger("boltzdiv")
Result = TypeVar("Result")
BatchStep = Callable[[Job, int], None]


class Runner:
    """Runs the steps in this process."""

    def call(self, name: str, step: Callable[[], Result]) -> Result:
        return step()

    def each_batch(
        self, name: str, step: BatchStep, job: Job, batches: list[int]
    ) -> Iterator[None]:
        """Yields once for each batch, in order, when it is done and will not be run again."""
        workers, job = share_cores(job, len(batches))
        pool = ThreadPoolExecutor(workers)
        try:
            yield from pool.map(partial(step, job), batches)
        finally:
            pool.shutdown(cancel_futures=True)


def share_cores(job: Job, batches: int) -> tuple[int, Job]:
    """How many batches to work on at once, and the job with each one's share of the threads."""
    cores = job.settings.threads or usable_cores()
    workers = min(cores, batches, 8)
    return workers, replace(job, settings=replace(job.settings, threads=cores // workers))


def run_scenario(path: Path, settings: Settings, runner: Runner | None = None) -> RunSummary:
    runner = runner or Runner()
    with _recorded(path, settings, None):
        job = Job(load_scenario(path), settings, Path())
    with _recorded(path, settings, job), ExitStack() as stack:
        snapshot = Snapshot.take(job.scenario)
        check_folder(job.scenario)
        job = _with_workspace(job, snapshot, stack)
        try:
            summary, looked = reusable(job), True
        except StoreBusyError:  # solve meanwhile, and look again when publishing
            summary, looked = None, False
        if summary is None:
            if (job.folder / SOLVED).exists():
                log.info(
                    "Found the solved parts of an earlier attempt; only publishing",
                    extra={"always": True},
                )
            else:
                prepare([job], [snapshot], runner)
                _solve(job, runner)
            summary = _publish(job, runner, unless_unchanged=not looked)
        (job.folder / SOLVED).unlink(missing_ok=True)
    if job.scenario.parquet:
        log.info("Writing Parquet to %s", job.scenario.parquet)
        runner.call("Publish Parquet", partial(refresh_parquet, job))
    return summary


def run_trials(path: Path, key: str, values: list[Any], settings: Settings) -> list[RunSummary]:
    """One stored run for each value of a scenario key, with each file read once."""
    runner, settings = Runner(), replace(settings, force=True)
    jobs = [
        Job(load_scenario(path, {key: value}), settings, Path(), trial=f"{key}={value}")
        for value in values
    ]
    with ExitStack() as stack, machine_faults():
        sources = {(job.scenario.source, job.scenario.pool.source): job.scenario for job in jobs}
        taken = {source: Snapshot.take(scenario) for source, scenario in sources.items()}
        jobs = [
            _with_workspace(job, taken[job.scenario.source, job.scenario.pool.source], stack)
            for job in jobs
        ]
        prepare(jobs, list(taken.values()), runner)
        summaries = []
        for job in jobs:
            with _recorded(path, settings, job):
                _solve(job, runner)
                summaries.append(_publish(job, runner, unless_unchanged=False))
        return summaries


def prepare(jobs: list[Job], snapshots: list[Snapshot], runner: Runner) -> None:
    """All the steps that can find fault with the input."""
    for job in jobs:
        pool_expression(job.scenario)  # a slip there is told before the table is read
    log.info("Reading %s", jobs[0].scenario.source.pattern)
    try:
        runner.call("Ingest players", partial(ingest, jobs))
    finally:  # a file that is being rewritten may well look damaged
        for snapshot in snapshots:
            snapshot.verify()
    for job in jobs:
        for batch in _each_batch("Partition", partition, job, runner):
            for path in job.bucket(batch):
                path.unlink()
        try:
            runner.call("Fix pools", partial(fix_pools, job))
        except InputError as error:
            raise InputError(f"With {job.trial}: {error}") if job.trial else error from None


def _solve(job: Job, runner: Runner) -> None:
    for batch in _each_batch("Solve", solve_batch, job, runner):
        job.part("batch", batch).unlink()
    if not job.trial and job.is_repeatable:
        mark_solved(job.folder, job.scenario.name, job.fingerprint)


def _publish(job: Job, runner: Runner, unless_unchanged: bool) -> RunSummary:
    log.info("Publishing to %s", job.settings.store)
    try:
        return runner.call("Publish run", partial(publish, job, unless_unchanged))
    except StoreBusyError as error:
        if (job.folder / SOLVED).exists():
            error.args = (f"{error} The solved parts are kept, so running again only publishes.",)
        raise
    except Exception:  # the parts may be to blame, or may be what fills the disk
        (job.folder / SOLVED).unlink(missing_ok=True)
        raise


def _each_batch(name: str, step: BatchStep, job: Job, runner: Runner) -> Iterator[int]:
    """Yields each batch as it is done, so that its input need not take up disk any longer."""
    batches = job.note("ingest")["batches"]
    for done, _ in enumerate(runner.each_batch(name, step, job, batches), 1):
        yield batches[done - 1]
        if done * 5 // len(batches) > (done - 1) * 5 // len(batches):
            log.info("%s: %s of %s batches done", name, done, len(batches))


def _with_workspace(job: Job, snapshot: Snapshot, stack: ExitStack) -> Job:
    scenario = job.scenario
    config = json.dumps(json.loads(scenario.config), sort_keys=True)
    parts = [snapshot.digest, scenario.name, config, scenario.good_names, str(scenario.parquet)]
    fingerprint = hashlib.sha256(json.dumps([*parts, current_version()]).encode()).hexdigest()
    name, wanted = "" if job.trial else scenario.name, "" if job.settings.force else fingerprint
    folder = stack.enter_context(workspace(job.settings.store, name, wanted))
    inputs = tuple(stamp[0] for stamp in snapshot.stamps)
    return replace(
        job, folder=folder, inputs=inputs, input_hash=snapshot.digest, fingerprint=fingerprint
    )


@contextmanager
def _recorded(path: Path, settings: Settings, job: Job | None) -> Iterator[None]:
    try:
        with machine_faults():
            yield
    except StoreBusyError:
        raise
    except Exception as error:
        record_failure(settings, path, job, error)
        raise
