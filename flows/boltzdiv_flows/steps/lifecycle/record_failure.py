"""Record a failed run in the store, so that `boltzdiv runs` can show its cause."""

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

MAX_WAIT_SECONDS = 10


@contextmanager
def recording_failure(
    settings: Settings, run: Job | ScenarioInput, trial: str | None = None
) -> Iterator[None]:
    """Record an error raised in the block, and raise it again. Nested blocks record a job's error once.

    Until the scenario has been loaded, `run` is its `ScenarioInput`. A failure that early is recorded
    only if the store exists, so that a mistyped command does not create one.
    """
    try:
        with explain_system_errors():
            yield
    except StoreBusyError:
        raise
    except Exception as error:
        if isinstance(run, Job) and not error_location(error):
            vars(error)["error_location"] = record_failure(settings, run.identity(), str(error))
        elif isinstance(run, ScenarioInput) and store.exists(settings.store):
            known = {"scenario": run.name, "trial": trial and without_password(trial)}
            record_failure(settings, known, str(error))
        raise


def error_location(error: Exception) -> str | None:
    """Return a sentence that says where to find a job's error, or None if it is not a job's error.

    Such an error may quote a player's data, so Prefect is given this sentence in place of its message.
    """
    return vars(error).get("error_location")


def record_failure(settings: Settings, known: Row, cause: str) -> str:
    """Store a failed run with the `known` columns. Return a sentence on where to find the cause."""
    row = {"run_id": new_run_id(), "version": current_version(), "started_at": now()}
    row |= {"finished_at": now(), "status": "failed", "error": printable(cause), "goods": [""]}
    timeout = min(settings.lock_timeout, MAX_WAIT_SECONDS)
    try:
        with (
            scratch_folder(settings) as scratch,
            store.writing(settings.store, timeout, scratch) as con,
        ):
            runs.add_run(con, row | known, {}, [])
    except (BoltzdivError, OSError, duckdb.Error) as store_error:
        problem = f"This failure could not be recorded in the store: {first_line(store_error)}."
        if str(store_error) != cause:  # otherwise the user would read the same error twice
            log.warning("%s", problem)
        return f"{problem} Run the scenario by hand to see the cause."
    return "`boltzdiv runs` shows the cause."
