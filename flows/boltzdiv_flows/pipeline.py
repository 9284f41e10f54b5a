"""The order of the steps, written once. A Runner decides where each step runs."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from boltzdiv_errors import InputError, StoreBusyError
from boltzdiv_flows.job.files import discard
from boltzdiv_flows.job.progress import PROGRESS_LINE, map_with_progress, start_phase
from boltzdiv_flows.job.records import Ingested, Pools, Solved
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.scratch import solved_earlier, unmark_solved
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
from boltzdiv_flows.steps.publish.destinations import deliveries
from boltzdiv_flows.steps.publish.reuse import reusable
from boltzdiv_flows.steps.publish.store import publish
from boltzdiv_flows.steps.solve.batch import solve_batch
from boltzdiv_flows.steps.solve.shared_beta import find_shared_beta
from boltzdiv_flows.steps.solve.summary import summarise
from boltzdiv_sql.new_store import creating_in_background

log = logging.getLogger("boltzdiv")


def run_scenario(given: ScenarioInput, settings: Settings, runner: Runner) -> RunSummary:
    with recording_failure(settings, given):
        job = runner.with_retries(partial(new_job, given, settings))
    with recording_failure(settings, job), ExitStack() as stack:
        runner.connect(stack)
        snapshot = runner.with_retries(partial(Snapshot.take, job.scenario))
        job = runner.with_retries(partial(with_scratch_folder, job, snapshot, stack))
        stack.enter_context(creating_in_background(settings.store, job.folder))
        try:
            summary = runner.with_retries(partial(reusable, job))
        except StoreBusyError:  # solve meanwhile, and look again when publishing
            summary, job = None, replace(job, may_be_stored=True)
        if summary is None:
            if (solved := solved_earlier(job)) is None:
                (ingested,) = read([job], [snapshot], runner)
                solved = solve(job, ingested, assign_pools(job, ingested, runner), runner)
            start_phase("Publish")
            summary = runner.call("Publish run", partial(publish, job, solved))
        unmark_solved(job.folder)
    if summary.failed_checks:
        raise held_error(summary)
    scenario = job.scenario
    for name, deliver in deliveries(
        scenario.name, scenario.parquet, scenario.postgres, settings
    ).items():
        with recording_failure(
            settings, replace(job, run_id=new_run_id())
        ):  # the run itself stays good
            start_phase(name)
            runner.call(name, deliver)
    start_phase("Done")
    return summary


def read(jobs: list[Job], snapshots: list[Snapshot], runner: Runner) -> list[Ingested]:
    log.info("Reading %s", jobs[0].scenario.source.title, extra=PROGRESS_LINE)
    start_phase("Read")
    return runner.call("Ingest players", partial(ingest, jobs, snapshots, runner))


def assign_pools(
    job: Job, ingested: Ingested, runner: Runner, *, keeps_buckets: bool = False
) -> Pools:
    job = replace(job, rows=ingested.rows.used)
    batches = list(
        filter(None, map_with_progress("Partition", partition, job, ingested.buckets, runner))
    )
    for path in (
        () if keeps_buckets else {path for bucket in ingested.buckets for path in bucket.files}
    ):
        discard(path)
    start_phase("Fix pools")
    try:
        return runner.call("Fix pools", partial(compute_pools, job, ingested, batches))
    except InputError as error:
        raise InputError(f"With {job.trial}: {error}") if job.trial else error from None


def solve(job: Job, ingested: Ingested, pools: Pools, runner: Runner) -> Solved:
    job, parts = replace(job, rows=ingested.rows.used), []
    step = partial(solve_batch, find_shared_beta(job, pools, runner))
    for solved, batch in zip(
        map_with_progress("Solve", step, job, pools.batches, runner), pools.batches, strict=True
    ):
        parts.append(solved)
        discard(batch.players)
    if not job.trial:  # the next trial would only have to start the workers again
        runner.release_workers()
    return runner.with_retries(partial(summarise, job, ingested, pools, parts))
