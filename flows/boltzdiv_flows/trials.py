"""Run one scenario many times with some keys changed, reading each file once: sweep and seek."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from boltzdiv_flows.job.records import Ingested, Solved
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job, Settings
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.pipeline import assign_pools, read, solve
from boltzdiv_flows.reading.files import Snapshot, verify_unchanged
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_flows.steps.ingest.load import ingest_staged, staged_table, with_pool_table
from boltzdiv_flows.steps.lifecycle.prepare import new_job, with_fingerprint, with_scratch_folder
from boltzdiv_flows.steps.lifecycle.record_failure import recording_failure
from boltzdiv_flows.steps.publish.store import publish, run_row
from boltzdiv_flows.validation.plan import make_plan
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection, restrict_file_access, scratch_database
from boltzdiv_sql.schema import migrate


def run_trials(
    given: ScenarioInput,
    trials: Sequence[tuple[str, Mapping[str, Any]]],
    settings: Settings,
    runner: Runner,
) -> list[RunSummary]:
    """Store one run for each trial, which is a name and the keys that it changes."""
    jobs = []
    for name, changes in trials:
        varied = replace(given, changes={**given.changes, **changes})
        with recording_failure(settings, varied, name):
            jobs.append(new_job(varied, replace(settings, force=True), name))
    with recording_failure(settings, jobs[0]), ExitStack() as stack:
        scenarios = {job.scenario.sources: job.scenario for job in jobs}
        snapshots = {sources: Snapshot.take(scenario) for sources, scenario in scenarios.items()}
        jobs = [with_scratch_folder(job, snapshots[job.scenario.sources], stack) for job in jobs]
        ready, summaries = [], []
        # Every trial's input is checked before any trial is stored.
        for job, ingested in zip(jobs, read(jobs, list(snapshots.values()), runner), strict=True):
            with recording_failure(settings, job):
                ready.append((job, ingested, assign_pools(job, ingested, runner)))
        for job, ingested, pools in ready:
            with recording_failure(settings, job):
                summaries.append(publish(job, solve(job, ingested, pools, runner)))
        return summaries


class ParameterSearch:
    """Solves a scenario for any value of one key, with its table staged once.

    Trial runs go to a store in memory. Only the run that is kept reaches the user's store.
    `stack` holds the scratch folder and the databases open.
    """

    def __init__(
        self,
        given: ScenarioInput,
        key: str,
        first: float,
        settings: Settings,
        runner: Runner,
        stack: ExitStack,
    ) -> None:
        self.given, self.key, self.runner = given, key, runner
        self.settings = replace(settings, force=True)
        job = self._job(first)
        self.snapshot = Snapshot.take(job.scenario)
        self.first_job = job = with_scratch_folder(job, self.snapshot, stack)
        with verify_unchanged([self.snapshot]):
            self.cells, (plan,), _ = with_fallback(
                lambda line_by_line: stack.enter_context(staged_table(job, line_by_line))
            )
            self.ingested = with_pool_table(job, ingest_staged(job, self.cells, plan))
        self.con = stack.enter_context(
            scratch_database(
                threads=settings.threads,
                memory_limit=settings.memory_limit,
                spill=job.folder / "spill",
            )
        )
        migrate(self.con)
        restrict_file_access(self.con, [job.folder])

    @contextmanager
    def try_value(self, value: float, amounts_only: bool) -> Iterator[Connection]:
        """Yield a connection to a store that holds only the run at this value."""
        with self._solved(value, amounts_only) as (job, solved):
            row = run_row(replace(job, trial=None), solved, solved.summary)
            runs.add_run(self.con, row, solved.parts._asdict(), solved.kept)
        try:
            yield self.con
        finally:
            for table in (*runs.RESULT_TABLES, "runs"):
                self.con.execute(f"TRUNCATE boltzdiv_data.{table}")

    def keep(self, value: float) -> RunSummary:
        """Solve in full at this value, and publish the run."""
        with self._solved(value, amounts_only=False) as (job, solved):
            return publish(job, solved)

    def _job(self, value: float) -> Job:
        varied = replace(self.given, changes={**self.given.changes, self.key: value})
        return new_job(varied, self.settings, f"{self.key}={value}")

    @contextmanager
    def _solved(self, value: float, amounts_only: bool) -> Iterator[tuple[Job, Solved]]:
        job = with_fingerprint(self._job(value), self.snapshot, self.first_job.joined_runs)
        job = replace(job, folder=self.first_job.folder / job.run_id, amounts_only=amounts_only)
        job.folder.mkdir()
        try:
            ingested = self._ingested(job)
            pools = assign_pools(job, ingested, self.runner, keeps_buckets=True)
            yield job, solve(job, ingested, pools, self.runner)
        finally:
            shutil.rmtree(job.folder, ignore_errors=True)

    def _ingested(self, job: Job) -> Ingested:
        if self.key.startswith(("pool.", "model.")):  # these keys do not affect the players
            return self.ingested
        ingested = ingest_staged(job, self.cells, make_plan(job.scenario, self.cells))
        return replace(ingested, pool_table=self.ingested.pool_table, facts=self.ingested.facts)
