"""Step 5: the solved parts become a run in the store, in one transaction."""

import json
import logging
from decimal import Decimal
from functools import cache
from importlib.metadata import version
from pathlib import Path

import duckdb

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job import Job, Settings, new_run_id, now
from boltzdiv_flows.parquet import publish_parquet
from boltzdiv_flows.summary import RunSummary, summarise
from boltzdiv_flows.workspace import workspace
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Connection, Row, first_line

log = logging.getLogger("boltzdiv")


@cache
def current_version() -> str:
    return version("boltzdiv")


def reusable(job: Job) -> RunSummary | None:
    """The scenario's last result, if nothing has changed since. Does not wait for the store."""
    if job.settings.force or not store.exists(job.settings.store):
        return None
    with store.reading(job.settings.store, lock_timeout=0, or_new=True) as con:
        summary = _unchanged(con, job)
    if summary:  # this run will not write, and so would not tidy up otherwise
        store.merge_log(job.settings.store, job.folder)
    return summary


def _unchanged(con: Connection, job: Job) -> RunSummary | None:
    stored = runs.unchanged_summary(con, job.scenario.name, job.fingerprint)
    store_path = str(job.settings.store)
    return RunSummary.from_json(stored, store=store_path, reused=True) if stored else None


def publish(job: Job, unless_unchanged: bool) -> RunSummary:
    summary, scenario, settings = summarise(job), job.scenario, job.settings
    rejects = job.folder / "rejects.parquet"
    parts = {kind: job.parts(kind) for kind in ("players", "baskets", "divisions", "curves")}
    parts["rejects"] = [rejects] if summary.rows_rejected else []
    row = {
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
        "summary": summary.to_json(),
        "fingerprint": job.fingerprint if job.is_repeatable else None,
        "inputs": json.dumps([str(path.resolve()) for path in (scenario.path, *job.inputs)]),
        "parquet_folder": None if job.trial or not scenario.parquet else str(scenario.parquet),
    }
    with store.writing(
        settings.store, settings.lock_timeout, job.folder, settings.memory_limit
    ) as con:
        if unless_unchanged and (earlier := _unchanged(con, job)):
            return earlier
        row = _identity(job) | row
        if not job.trial and runs.overtaken(con, row):
            row["superseded"] = True
            log.warning("A run that started later is stored already, and stays the latest.")
        runs.add_run(con, row, parts, job.note("ingest")["kept"])
    return summary


def refresh_parquet(job: Job) -> None:
    """Bring the scenario's Parquet folder up to date with the store."""
    if (folder := job.scenario.parquet) is None:
        return
    settings = job.settings
    try:
        with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
            publish_parquet(con, folder)
    except (OSError, duckdb.Error) as error:
        raise BoltzdivError(
            f"The run is in the store, but {folder} could not be written: {first_line(error)}. "
            "Mend that and run again; only the Parquet files will be written."
        ) from None


def record_failure(settings: Settings, path: Path, job: Job | None, error: Exception) -> None:
    """Without a job the scenario itself was unreadable, which is no reason to create a store."""
    if job is None and not store.exists(settings.store):
        return
    bare = {"run_id": new_run_id(), "scenario": path.stem, "version": current_version()}
    row = _identity(job) if job else bare | {"started_at": now(), "finished_at": now()}
    try:
        with (
            workspace(settings.store) as scratch,
            store.writing(settings.store, min(settings.lock_timeout, 10), scratch) as con,
        ):
            runs.add_run(
                con, row | {"status": "failed", "error": str(error), "goods": [""]}, {}, []
            )
    except store.ForeignStoreError:
        pass
    except (BoltzdivError, OSError, duckdb.Error) as trouble:
        log.warning("This failure could not be recorded in the store: %s", first_line(trouble))


def _identity(job: Job) -> Row:
    return {
        "run_id": job.run_id,
        "scenario": job.scenario.name,
        "trial": job.trial,
        "started_at": job.started_at,
        "finished_at": now(),
        "config": job.scenario.config,
        "input_hash": job.input_hash or None,
        "version": current_version(),
    }
