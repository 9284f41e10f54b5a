"""Find a stored run with the same fingerprint as the job, so that it need not be computed again."""

import operator
from dataclasses import replace

from boltzdiv_errors import StoreBusyError
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.steps.publish.checks import evaluate_queries
from boltzdiv_sql import approvals, runs, store
from boltzdiv_sql.database import Connection
from boltzdiv_sql.schema import format_version

# A reused run has no new results to lose, so it waits only briefly for a dashboard to close the store.
MAX_WAIT_SECONDS = 5


def find_reusable_run(job: Job, lock_timeout: float = 0) -> RunSummary | None:
    """Return the scenario's latest run if nothing has changed, or else a held run of the same input.

    By default this raises StoreBusyError at once if the store is busy, so the caller can solve meanwhile.
    """
    settings = job.settings
    if settings.force or not store.exists(settings.store):
        return None
    with store.reading(settings.store, lock_timeout, or_new=True) as con:
        if not format_version(con):
            return None
        summary = unchanged(con, job)
        held = _unchanged_and_held(con, job) if job.scenario.checks.queries or not summary else None
        if summary:
            needs_marking = runs.needs_marking(con, summary.run_id, job.input_names)
            default = runs.find_run(con, None)["scenario"]
    if not summary or not _queries_agree(job, summary, lock_timeout):
        return held if held and _queries_agree(job, held, lock_timeout) else None
    store.merge_wal(
        settings.store, job.folder
    )  # normally the next writer merges the log, but a reused run might write nothing
    try:
        if needs_marking:
            timeout = min(settings.lock_timeout, MAX_WAIT_SECONDS)
            with store.writing(settings.store, timeout, job.folder) as con:
                runs.mark_reused(con, summary.run_id, job.input_names)
    except (StoreBusyError, PermissionError):
        if default != summary.scenario:
            warning = (
                f"The store cannot be written just now, so commands without a RUN still take {default!r}. "
                f"To use this run, give them {summary.scenario!r}."
            )
            return replace(summary, warnings=[*summary.warnings, warning])
    return summary


def unchanged(con: Connection, job: Job) -> RunSummary | None:
    """Return the scenario's latest run, if it has the job's fingerprint and its rows still exist."""
    run = runs.latest_of(con, job.scenario.name)
    if not run or run["fingerprint"] != job.fingerprint or runs.missing_rows(con, [run["run_id"]]):
        return None
    return RunSummary.from_json(run["summary"], store=str(job.settings.store), reused=True)


def _queries_agree(job: Job, run: RunSummary, lock_timeout: float) -> bool:
    """Evaluate a stored run's check queries again, since they may read the clock or other runs.

    A held run must fail as it did. The latest run may fail only as far as was approved.
    """
    checks, settings = job.scenario.checks, job.settings
    if not checks.queries:
        return True
    with store.reading(settings.store, lock_timeout, settings.memory_limit) as con:
        stored = approvals.outcomes_of(con, run.run_id)
        outcomes = evaluate_queries(con, checks, run.run_id, runs.previous_id(con, run.run_id))
    before = {outcome.name: _failures(outcome) for outcome in stored}
    agrees = operator.eq if run.failed_checks else operator.le
    return all(agrees(_failures(outcome), before.get(outcome.name, 0)) for outcome in outcomes)


def _failures(outcome: approvals.Outcome) -> float:
    """The number of rows that a query returned, or 1 if it could not be evaluated."""
    return 0 if outcome.passed else outcome.value or 1


def _unchanged_and_held(con: Connection, job: Job) -> RunSummary | None:
    run = approvals.find_held(con, job.scenario.name, job.fingerprint)
    if not run or runs.missing_rows(con, [run["run_id"]]):
        return None
    failed = [check for check in approvals.outcomes_of(con, run["run_id"]) if not check.passed]
    return RunSummary.from_json(run["summary"], store=str(job.settings.store), failed_checks=failed)
