"""A run that fails is recorded in the store, where `boltzdiv runs` shows why."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from boltzdiv_errors import BoltzdivError, StoreBusyError
from boltzdiv_flows.job.faults import machine_faults
from boltzdiv_flows.job.scratch import workspace
from boltzdiv_flows.job.settings import Job, Settings, current_version, new_run_id, now
from boltzdiv_flows.scenario.load import Given
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Row, first_line

log = logging.getLogger("boltzdiv")


@contextmanager
def recorded(settings: Settings, run: Job | Given) -> Iterator[None]:
    """A scenario that cannot even be loaded is no reason to create a store."""
    try:
        with machine_faults():
            yield
    except StoreBusyError:
        raise
    except Exception as error:
        if isinstance(run, Job):
            _record(settings, run.identity(), error)
        elif store.exists(settings.store):
            row = {"run_id": new_run_id(), "scenario": run.name, "version": current_version()}
            _record(settings, row | {"started_at": now(), "finished_at": now()}, error)
        raise


def _record(settings: Settings, row: Row, error: Exception) -> None:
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
