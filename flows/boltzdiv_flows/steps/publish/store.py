"""Add a solved run to the store in one transaction, and evaluate its checks."""

import json
import logging
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path

from boltzdiv_errors import InputError, StoreBusyError, printable
from boltzdiv_flows.job.progress import PROGRESS_LINE
from boltzdiv_flows.job.records import Solved
from boltzdiv_flows.job.scratch import make_private_folder, mark_solved, unmark_solved
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.steps.publish.checks import change_warnings, evaluate_checks
from boltzdiv_flows.steps.publish.reuse import find_reusable_run, unchanged
from boltzdiv_sql import approvals, row_folders, runs, store
from boltzdiv_sql.approvals import Outcome
from boltzdiv_sql.database import Connection, Row

log = logging.getLogger("boltzdiv")

# How a run with checks is first stored. It stays like this if the process is killed during the checks.
NOT_YET_CHECKED = {
    "status": "held",
    "fingerprint": None,
    "error": "The run was stopped before its checks were done.",
}


def publish(job: Job, solved: Solved) -> RunSummary:
    """Store the run. If the store stays busy, keep the results on disk for the next attempt."""
    keeps_results = solved.is_repeatable and not job.trial
    if keeps_results:
        mark_solved(job, solved)
    log.info("Publishing to %s", job.settings.store, extra=PROGRESS_LINE)
    try:
        summary = _store_and_check(job, solved)
    except StoreBusyError as error:
        if keeps_results:
            error.args = (f"{error} The results are kept, so running again only publishes them.",)
        raise
    except Exception:  # the result files may be the cause, or may be what fills the disk
        unmark_solved(job.folder)
        raise
    unmark_solved(job.folder)
    return summary


def run_row(job: Job, solved: Solved, summary: RunSummary) -> Row:
    """Return the run's row for the store's table `runs`. A trial is never exported."""
    scenario = job.scenario
    postgres, parquet = (None, None) if job.trial else (scenario.postgres, scenario.parquet)
    return job.identity() | {
        "summary": summary.to_json(),
        "status": "succeeded",
        "kind": scenario.kind,
        "utility": scenario.utility,
        "steepness": scenario.steepness,
        "levy": scenario.pool.levy,
        "unit": scenario.pool.unit and Decimal(repr(scenario.pool.unit)),
        "goods": scenario.good_names,
        "has_income": "income" in scenario.attributes,
        "rows_used": summary.players,
        "rows_filtered": summary.rows_filtered,
        "rows_rejected": summary.rows_rejected,
        "fingerprint": job.fingerprint if solved.is_repeatable else None,
        "inputs": json.dumps(job.input_names),
        "postgres_target": json.dumps(postgres) if postgres else None,
        "parquet_folder": printable(parquet) if parquet else None,
    }


def _store_and_check(job: Job, solved: Solved) -> RunSummary:
    """This may be retried after an attempt that did commit, so each stage looks for its own result."""
    settings, checks = job.settings, job.scenario.checks
    summary = replace(solved.summary, run_id=job.run_id, store=str(settings.store))
    # Evaluating an earlier run's queries switches off file access, so it needs its own connection.
    if (
        job.may_be_stored
        and checks.queries
        and (earlier := find_reusable_run(job, settings.lock_timeout))
    ):
        return earlier
    with store.writing(
        settings.store, settings.lock_timeout, job.folder, settings.memory_limit
    ) as con:
        if job.may_be_stored and not checks.queries and (earlier := unchanged(con, job)):
            runs.mark_reused(con, earlier.run_id, job.input_names)
            return earlier
        previous = runs.latest_of(con, job.scenario.name)
        if not job.trial:
            warnings = _same_name_warnings(con, job) + change_warnings(checks, summary, previous)
            summary = replace(summary, warnings=summary.warnings + warnings)
        row = run_row(job, solved, summary)
        if not job.trial and runs.is_superseded(con, row):
            row["superseded"] = True
            log.warning("A run that started later is stored already, and stays the latest.")
        has_checks = any(checks) and not job.trial
        if not runs.has_run(con, job.run_id):
            _insert(con, job, row | NOT_YET_CHECKED if has_checks else row, solved)
        if has_checks:
            summary = replace(summary, failed_checks=_run_checks(con, job, row, summary, previous))
    return summary


def _insert(con: Connection, job: Job, row: Row, solved: Solved) -> None:
    parts, folder, settings = solved.parts._asdict(), None, job.settings
    row_folders.delete_orphans(con)
    if job.scenario.rows:
        runs.relink_rows(con, job.scenario.rows)
        job.scenario.rows.mkdir(parents=True, exist_ok=True)
        mkdir = partial(make_private_folder, store=settings.store)
        folder = row_folders.create_folder(con, job.scenario.rows / job.run_id, parts, mkdir)
    total_bytes = sum(path.stat().st_size for paths in solved.parts for path in paths)
    with store.insert_memory_limit(
        con, settings.memory_limit, total_bytes / solved.summary.players
    ):
        runs.add_run(con, row, parts, solved.kept, folder)


def _run_checks(
    con: Connection, job: Job, row: Row, summary: RunSummary, previous: Row | None
) -> list[Outcome]:
    """Return the checks that failed. A query with an error is bad input, so the run is dropped."""
    if not (outcomes := approvals.outcomes_of(con, job.run_id)):
        try:
            outcomes = evaluate_checks(con, job.scenario.checks, summary, previous)
        except InputError:
            runs.drop_run(con, job.run_id)
            raise
        approvals.record_outcomes(con, row, outcomes)
    return [outcome for outcome in outcomes if not outcome.passed]


def _same_name_warnings(con: Connection, job: Job) -> list[str]:
    """Warn if two scenario files have the same file name, so that one's run replaces the other's."""
    if "name" in json.loads(job.scenario.config):
        return []
    return [
        f"This run replaces that of {printable(files[0])} in `latest`, because both scenarios are called "
        f"{job.scenario.name!r}. To keep both, give each its own `name`."
        for files, _ in runs.inputs_of(con, job.scenario.name)
        if files[0] != job.input_names[0] and Path(files[0]).is_file()
    ]
