"""A run that fails is recorded in the store, where `boltzdiv runs` shows why."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_errors import BoltzdivError, StoreBusyError, printable, without_password
from boltzdiv_flows.job.scratch import scratch_folder
from boltzdiv_flows.job.settings import Job, Settings, current_version, new_run_id, now
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Row, first_line

log = logging.getLogger("boltzdiv")

RECORDED = "`boltzdiv runs` shows the cause."


@contextmanager
def recording_failure(
    settings: Settings, run: Job | ScenarioInput, trial: str | None = None
) -> Iterator[None]:
    """A scenario that cannot even be loaded is no reason to create a store."""
    try:
        with explain_system_errors():
            yield
    except StoreBusyError:
        raise
    except Exception as error:
        if isinstance(run, Job) and not error_location(error):
            vars(error)["whereabouts"] = record_failure(settings, run.identity(), str(error))
        elif isinstance(run, ScenarioInput) and store.exists(settings.store):
            record_failure(
                settings,
                {"scenario": run.name, "trial": trial and without_password(trial)},
                str(error),
            )
        raise


def error_location(error: Exception) -> str | None:
    """Where to find the cause of an error that came after the tables were opened."""
    return vars(error).get("whereabouts")


def record_failure(settings: Settings, known: Row, cause: str) -> str:
    """Returns a sentence on where the cause can be found."""
    row = {"run_id": new_run_id(), "version": current_version(), "started_at": now()}
    row |= {"finished_at": now(), "status": "failed", "error": printable(cause), "goods": [""]}
    try:
        with (
            scratch_folder(settings) as scratch,
            store.writing(settings.store, min(settings.lock_timeout, 10), scratch) as con,
        ):
            runs.add_run(con, row | known, {}, [])
    except (BoltzdivError, OSError, duckdb.Error) as trouble:
        problem = f"This failure could not be recorded in the store: {first_line(trouble)}."
        if str(trouble) != cause:
            log.warning("%s", problem)
        return f"{problem} Run the scenario by hand to see the cause."
    return RECORDED
