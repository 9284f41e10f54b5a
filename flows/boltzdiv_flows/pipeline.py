"""The outline of a run: which steps there are, and in which order. A Runner decides where they run.

prepare -> ingest (`read`) -> partition -> assign pools -> solve -> publish -> export

A run whose input is unchanged skips from `prepare` to the export (`_copy_to_destinations`). If an
earlier attempt solved everything but could not lock the store, the run skips to `publish`.
"""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from boltzdiv_errors import InputError, StoreBusyError
from boltzdiv_flows.job.files import discard
from boltzdiv_flows.job.progress import LAST_PHASE, PROGRESS_LINE, map_with_progress, start_phase
from boltzdiv_flows.job.records import Ingested, Pools, Solved
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.scratch import load_solved, unmark_solved
from boltzdiv_flows.job.settings import Job, Settings, new_run_id
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.reading.files import Snapshot
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_flows.steps.ingest.load import ingest
from boltzdiv_flows.steps.lifecycle.prepare import new_job, with_scratch_folder
from boltzdiv_flows.steps.lifecycle.record_failure import recording_failure
from boltzdiv_flows.steps.partition import partition
from boltzdiv_flows.steps.pools.assign import compute_pools
from boltzdiv_flows.steps.publish.checks import held_error
from boltzdiv_flows.steps.publish.destinations import export_steps
from boltzdiv_flows.steps.publish.reuse import find_reusable_run
from boltzdiv_flows.steps.publish.store import publish
from boltzdiv_flows.steps.solve.batch import solve_batch
from boltzdiv_flows.steps.solve.shared_beta import find_shared_beta
from boltzdiv_flows.steps.solve.summary import summarise
from boltzdiv_sql.new_store import creating_in_background

log = logging.getLogger("boltzdiv")


def run_scenario(given: ScenarioInput, settings: Settings, runner: Runner) -> RunSummary:
    """Do one whole run. A failure is recorded in the store, and then raised."""
    with recording_failure(settings, given):
        job = runner.with_retries(partial(new_job, given, settings))

    with recording_failure(settings, job), ExitStack() as stack:
        runner.connect(stack)
        snapshot = runner.with_retries(partial(Snapshot.take, job.scenario))
        job = runner.with_retries(partial(with_scratch_folder, job, snapshot, stack))
        stack.enter_context(creating_in_background(settings.store, job.folder))
        try:
            summary = runner.with_retries(partial(find_reusable_run, job))
        except StoreBusyError:  # solve in the meantime, and look again when publishing
            summary, job = None, replace(job, may_be_stored=True)
        if summary is None:
            summary = _compute_and_publish(job, snapshot, runner)
        unmark_solved(job.folder)

    if summary.failed_checks:
        raise held_error(summary)
    _copy_to_destinations(job, runner)
    start_phase(LAST_PHASE)
    return summary


def _compute_and_publish(job: Job, snapshot: Snapshot, runner: Runner) -> RunSummary:
    solved = load_solved(job)
    if solved is None:
        (ingested,) = read([job], [snapshot], runner)
        pools = assign_pools(job, ingested, runner)
        solved = solve(job, ingested, pools, runner)
    start_phase("Publish")
    return runner.call("Publish run", partial(publish, job, solved))


def read(jobs: list[Job], snapshots: list[Snapshot], runner: Runner) -> list[Ingested]:
    """Read and validate each job's tables, and spread the groups over buckets."""
    log.info("Reading %s", jobs[0].scenario.source.title, extra=PROGRESS_LINE)
    start_phase("Read")
    return runner.call("Ingest players", partial(ingest, jobs, snapshots, runner))


def assign_pools(
    job: Job, ingested: Ingested, runner: Runner, *, keeps_buckets: bool = False
) -> Pools:
    """Sort each bucket into a batch, and work out how much each group has to divide.

    The buckets' files are deleted, unless the caller `keeps_buckets` to use them again.
    """
    job = replace(job, rows=ingested.rows.used)
    partitioned = map_with_progress("Partition", partition, job, ingested.buckets, runner)
    batches = [batch for batch in partitioned if batch]
    if not keeps_buckets:
        for path in {path for bucket in ingested.buckets for path in bucket.files}:
            discard(path)
    start_phase("Assign pools")
    try:
        return runner.call("Assign pools", partial(compute_pools, job, ingested, batches))
    except InputError as error:
        raise InputError(f"With {job.trial}: {error}") if job.trial else error from None


def solve(job: Job, ingested: Ingested, pools: Pools, runner: Runner) -> Solved:
    """Find β if the groups share one, divide every group's pool, and summarise the result."""
    job, solved_batches = replace(job, rows=ingested.rows.used), []
    step = partial(solve_batch, find_shared_beta(job, pools, runner))
    results = map_with_progress("Solve", step, job, pools.batches, runner)
    for solved_batch, batch in zip(results, pools.batches, strict=True):
        solved_batches.append(solved_batch)
        discard(batch.players)
    if not job.trial:  # publishing needs their memory, but another trial would need them again
        runner.release_workers()
    return runner.with_retries(partial(summarise, job, ingested, pools, solved_batches))


def _copy_to_destinations(job: Job, runner: Runner) -> None:
    scenario = job.scenario
    steps = export_steps(scenario.name, scenario.parquet, scenario.postgres, job.settings)
    for name, step in steps.items():
        # A failure here is recorded under a new id, since the run itself has succeeded.
        with recording_failure(job.settings, replace(job, run_id=new_run_id())):
            start_phase(name)
            runner.call(name, step)
