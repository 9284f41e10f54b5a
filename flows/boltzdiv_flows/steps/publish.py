"""Step 7: the solved parts become a run in the store, in one transaction."""

import json
import logging
from dataclasses import replace
from decimal import Decimal

import duckdb

from boltzdiv_errors import BoltzdivError, StoreBusyError, legible
from boltzdiv_flows.job.records import (
    Solved,
)
from boltzdiv_flows.job.scratch import mark_solved, unmark_solved
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.steps.parquet import publish_parquet
from boltzdiv_flows.steps.reuse import namesakes, unchanged
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Row, first_line

log = logging.getLogger("boltzdiv")


def publish(job: Job, solved: Solved) -> RunSummary:
    """While the store is busy the parts stay on disk, so that the next attempt only publishes."""
    if keep := solved.is_repeatable and not job.trial:
        mark_solved(job, solved)
    log.info("Publishing to %s", job.settings.store)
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
        summary = replace(summary, warnings=summary.warnings + namesakes(con, job))
        row = run_row(job, solved, summary)
        if not job.trial and runs.overtaken(con, row):
            row["superseded"] = True
            log.warning("A run that started later is stored already, and stays the latest.")
        runs.add_run(con, row, solved.parts._asdict(), solved.kept)
    return summary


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
        "parquet_folder": None if job.trial or not scenario.parquet else legible(scenario.parquet),
    }


def refresh_parquet(job: Job) -> None:
    """Bring the scenario's Parquet folder up to date with the store."""
    if (folder := job.scenario.parquet) is None:
        return
    settings = job.settings
    log.info("Writing Parquet to %s", folder)
    try:
        with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
            publish_parquet(con, folder)
    except (OSError, duckdb.Error) as error:
        raise BoltzdivError(
            f"The run is in the store, but {folder} could not be written: {first_line(error)}. "
            "Mend that and run again; only the Parquet files will be written."
        ) from None
