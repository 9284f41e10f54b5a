"""A person releases a held run."""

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
from boltzdiv_flows.steps.publish.destinations import deliveries
from boltzdiv_sql import approvals, store

log = logging.getLogger("boltzdiv")


def approve(wanted: str, by: str, settings: Settings) -> RunSummary:
    """Approving it again only completes its publication."""
    with store.reading(settings.store, settings.lock_timeout) as con:
        approvals.approvable(con, wanted)  # writing would create a missing store
    with (
        scratch_folder(settings) as scratch,
        store.writing(settings.store, settings.lock_timeout, scratch) as con,
    ):
        run = approvals.approve(con, wanted, by, now())
        for outcome in approvals.outcomes_of(con, run["run_id"]):
            if not outcome.passed:
                log.warning("Approved despite %s: %s.", outcome.name, outcome.detail)
    folder, target = run["parquet_folder"], run["postgres_target"]
    if target:
        with suppress(InputError):  # the store has no password, but the scenario's file may
            load_scenario(ScenarioInput(Path(json.loads(run["inputs"])[0])))
    parquet = folder if not folder or is_s3(folder) else Path(folder)
    postgres = target and PostgresTarget(*json.loads(target))
    for deliver in deliveries(run["scenario"], parquet, postgres, settings, "approve").values():
        try:
            with explain_system_errors():
                deliver()
        except BoltzdivError as error:
            record_failure(settings, {"scenario": run["scenario"], "trial": None}, str(error))
            raise
    return RunSummary.from_json(run["summary"], store=str(settings.store))
