"""Step 7: the solved parts become a run in the store, in one transaction."""

import json
import logging
from dataclasses import replace
from decimal import Decimal
from functools import partial

from boltzdiv_errors import InputError, StoreBusyError, printable
from boltzdiv_flows.job.progress import PROGRESS_LINE
from boltzdiv_flows.job.records import (
    Solved,
)
from boltzdiv_flows.job.scratch import make_private_folder, mark_solved, unmark_solved
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.steps.publish.checks import notable_changes, outcomes
from boltzdiv_flows.steps.publish.reuse import namesakes, unchanged
from boltzdiv_sql import approvals, row_folders, runs, store
from boltzdiv_sql.approvals import Outcome
from boltzdiv_sql.database import Connection, Row

log = logging.getLogger("boltzdiv")

UNCHECKED = {
    "status": "held",
    "fingerprint": None,
    "error": "It was cut off before its checks were done.",
}


def publish(job: Job, solved: Solved) -> RunSummary:
    """While the store is busy the parts stay on disk, so that the next attempt only publishes."""
    if keep := solved.is_repeatable and not job.trial:
        mark_solved(job, solved)
    log.info("Publishing to %s", job.settings.store, extra=PROGRESS_LINE)
    try:
        summary = _store(job, solved)
    except StoreBusyError as error:
        if keep:
            error.args = (f"{error} The solved parts are kept, so running again only publishes.",)
        raise
    except Exception:  # the parts may be to blame, or may be what fills the disk
        unmark_solved(job.folder)
        raise
    unmark_solved(job.folder)
    return summary


def _store(job: Job, solved: Solved) -> RunSummary:
    settings = job.settings
    summary = replace(solved.summary, run_id=job.run_id, store=str(settings.store))
    with store.writing(
        settings.store, settings.lock_timeout, job.folder, settings.memory_limit
    ) as con:
        if job.may_be_stored and (earlier := unchanged(con, job)):
            runs.mark_reused(con, earlier.run_id, job.input_names)
            return earlier
        previous = runs.latest_of(con, job.scenario.name)
        changes = [] if job.trial else notable_changes(job.scenario.checks, summary, previous)
        summary = replace(summary, warnings=summary.warnings + namesakes(con, job) + changes)
        row = run_row(job, solved, summary)
        if not job.trial and runs.overtaken(con, row):
            row["superseded"] = True
            log.warning("A run that started later is stored already, and stays the latest.")
        is_checked = any(job.scenario.checks) and not job.trial
        if not runs.has_run(con, job.run_id):  # or an earlier attempt did commit
            _add(con, job, row | UNCHECKED if is_checked else row, solved)
        if is_checked:
            summary = replace(summary, failed_checks=_check(con, job, row, summary, previous))
    return summary


def _add(con: Connection, job: Job, row: Row, solved: Solved) -> None:
    parts, rows, settings = solved.parts._asdict(), None, job.settings
    row_folders.sweep(con)
    if folder := job.scenario.rows:
        folder.mkdir(parents=True, exist_ok=True)
        rows = row_folders.fill(
            con, folder / job.run_id, parts, partial(make_private_folder, store=settings.store)
        )
    size = sum(path.stat().st_size for paths in solved.parts for path in paths)
    with store.inserting(con, settings.memory_limit, size / solved.summary.players):
        runs.add_run(con, row, parts, solved.kept, rows)


def _check(
    con: Connection, job: Job, row: Row, summary: RunSummary, previous: Row | None
) -> list[Outcome]:
    """The checks that failed."""
    if not (found := approvals.outcomes_of(con, job.run_id)):  # or an earlier attempt did commit
        try:
            found = outcomes(con, job.scenario.checks, summary, previous)
        except InputError:
            runs.drop_run(con, job.run_id)
            raise
        approvals.settle(con, row, found)
    return [outcome for outcome in found if not outcome.passed]


def run_row(job: Job, solved: Solved, summary: RunSummary) -> Row:
    scenario = job.scenario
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
        "postgres_target": None
        if job.trial or not scenario.postgres
        else json.dumps(scenario.postgres),
        "parquet_folder": None
        if job.trial or not scenario.parquet
        else printable(scenario.parquet),
    }
