"""A run that fails is recorded in the store, where `boltzdiv runs` shows why."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_errors import BoltzdivError, StoreBusyError, legible, without_password
from boltzdiv_flows.job.scratch import workspace
from boltzdiv_flows.job.settings import Job, Settings, current_version, new_run_id, now
from boltzdiv_flows.job.system_errors import machine_faults
from boltzdiv_flows.scenario.load import Given
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Row, first_line

log = logging.getLogger("boltzdiv")

RECORDED = "`boltzdiv runs` shows the cause."


@contextmanager
def recorded(settings: Settings, run: Job | Given, trial: str | None = None) -> Iterator[None]:
    """A scenario that cannot even be loaded is no reason to create a store."""
    try:
        with machine_faults():
            yield
    except StoreBusyError:
        raise
    except Exception as error:
        if isinstance(run, Job) and not whereabouts(error):
            vars(error)["whereabouts"] = record_failure(settings, run.identity(), str(error))
        elif isinstance(run, Given) and store.exists(settings.store):
            record_failure(
                settings,
                {"scenario": run.name, "trial": trial and without_password(trial)},
                str(error),
            )
        raise


def whereabouts(error: Exception) -> str | None:
    """Where to find the cause of an error that came after the tables were opened."""
    return vars(error).get("whereabouts")


def record_failure(settings: Settings, known: Row, cause: str) -> str:
    """Returns a sentence on where the cause can be found."""
    row = {"run_id": new_run_id(), "version": current_version(), "started_at": now()}
    row |= {"finished_at": now(), "status": "failed", "error": legible(cause), "goods": [""]}
    try:
        with (
            workspace(settings) as scratch,
            store.writing(settings.store, min(settings.lock_timeout, 10), scratch) as con,
        ):
            runs.add_run(con, row | known, {}, [])
    except (BoltzdivError, OSError, duckdb.Error) as trouble:
        problem = f"This failure could not be recorded in the store: {first_line(trouble)}."
        if str(trouble) != cause:
            log.warning("%s", problem)
        return f"{problem} Run the scenario by hand to see the cause."
    return RECORDED
