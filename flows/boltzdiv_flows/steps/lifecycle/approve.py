"""Approve a held run: make it the latest of its scenario, and export it."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows.job.scratch import scratch_folder
from boltzdiv_flows.job.settings import Settings, now
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.scenario.addresses import is_s3
from boltzdiv_flows.scenario.load import ScenarioInput, load_scenario
from boltzdiv_flows.scenario.spec import PostgresTarget
from boltzdiv_flows.steps.lifecycle.record_failure import record_failure
from boltzdiv_flows.steps.publish.destinations import export_steps
from boltzdiv_sql import approvals, store
from boltzdiv_sql.database import Row

log = logging.getLogger("boltzdiv")


def approve(wanted: str, by: str, settings: Settings) -> RunSummary:
    """`wanted` is a run's id or a scenario's name. A second approval only repeats the export."""
    # Look for the run read-only first, because opening for writing would create a missing store.
    with store.reading(settings.store, settings.lock_timeout) as con:
        approvals.find_approvable(con, wanted)
    with (
        scratch_folder(settings) as scratch,
        store.writing(settings.store, settings.lock_timeout, scratch) as con,
    ):
        run = approvals.approve(con, wanted, by, now())
        for outcome in approvals.outcomes_of(con, run["run_id"]):
            if not outcome.passed:
                log.warning("Approved despite %s: %s.", outcome.name, outcome.detail)
    _export(run, settings)
    return RunSummary.from_json(run["summary"], store=str(settings.store))


def _export(run: Row, settings: Settings) -> None:
    """Export a run to the destinations that were stored with it."""
    folder, postgres = run["parquet_folder"], None
    parquet = Path(folder) if folder and not is_s3(folder) else folder
    if run["postgres_target"]:
        postgres = PostgresTarget(*json.loads(run["postgres_target"]))
        # The store never holds a password. Loading the scenario registers the one in its URL, if any.
        with suppress(InputError):
            load_scenario(ScenarioInput(Path(json.loads(run["inputs"])[0])))
    try:
        with explain_system_errors():
            for step in export_steps(
                run["scenario"], parquet, postgres, settings, "approve"
            ).values():
                step()
    except BoltzdivError as error:
        record_failure(settings, {"scenario": run["scenario"], "trial": None}, str(error))
        raise
