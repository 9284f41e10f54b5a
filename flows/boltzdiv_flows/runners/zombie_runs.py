"""Mark zombie runs as crashed: flow runs that Prefect shows as running though their process is gone.

A kill or a power cut leaves such a run. To tell it from a live one, every flow run holds a file
lock in the scratch root. The operating system releases that lock however the process ends.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

from filelock import Timeout
from httpx import HTTPError
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.exceptions import PrefectException
from prefect.states import Crashed

from boltzdiv_flows.job.scratch import hold_lock, list_scratch_root, scratch_name
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.scenario.load import read_scenario_input
from boltzdiv_flows.steps.lifecycle.record_failure import record_failure
from boltzdiv_sql import store

log = logging.getLogger("boltzdiv")

CRASH_MESSAGE = "The run's process ended unexpectedly, as after a kill or a power cut."
UNFINISHED_STATES = ["PENDING", "RUNNING", "CANCELLING"]
STARTUP_GRACE = timedelta(seconds=20)  # a run takes its lock only once its process has started


@contextmanager
def holding_run_lock(settings: Settings) -> Iterator[None]:
    """Show that the current flow run is alive while the block runs, and mark earlier zombies."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    with ExitStack() as stack:
        if run:
            with suppress(OSError):  # the pipeline will meet the same error, and report it
                stack.enter_context(hold_lock(settings, scratch_name(settings, f"run-{run.id}")))
                mark_zombie_runs(settings, run.deployment_id, run)
        yield


def mark_zombie_runs(
    settings: Settings, deployment: UUID | None, current: FlowRun | None = None
) -> int:
    """Mark the zombie runs of this store as crashed, and return how many there were.

    A zombie is an unfinished run whose lock file nobody holds, or an unfinished run of the
    deployment that never made its lock file. `current` is the flow run that calls this. `serve`
    gives none, since it calls this before it starts any run.
    """
    prefix = scratch_name(settings, "run-")
    ids_with_lock_file = [
        name.removeprefix(prefix).removesuffix(".lock")
        for name in list_scratch_root(settings)
        if name.startswith(prefix) and name.endswith(".lock")
    ]
    try:
        candidates = _unfinished_runs("id", ids_with_lock_file) if ids_with_lock_file else {}
        if deployment:
            for run_id, run in _unfinished_runs("deployment_id", [str(deployment)]).items():
                if _should_have_lock(run, current):
                    candidates[run_id] = run
        marked = 0
        for run_id in {*ids_with_lock_file, *candidates}:
            # Timeout means that the run is alive. Releasing the lock deletes a stale lock file.
            with suppress(Timeout), hold_lock(settings, prefix + run_id):
                if run_id in candidates:
                    _mark_crashed(settings, candidates[run_id], run_id in ids_with_lock_file)
                    marked += 1
    except (HTTPError, PrefectException) as error:  # this clean-up must not stop a good run
        log.warning("Could not check whether earlier runs have crashed (%s).", error)
        return 0
    return marked


def _unfinished_runs(field: str, values: list[str]) -> dict[str, FlowRun]:
    """The unfinished flow runs that have one of these values in that field, by their ids."""
    conditions = {field: {"any_": values}, "state": {"type": {"any_": UNFINISHED_STATES}}}
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(conditions))
    return {str(run.id): run for run in runs}


def _should_have_lock(run: FlowRun, current: FlowRun | None) -> bool:
    """False for a run that is still starting, or whose parameters may put its lock elsewhere."""
    if current is None or run.state is None:
        return True
    has_same_paths = all(
        run.parameters.get(key) == current.parameters.get(key)
        for key in ("scenario", "store", "scratch")
    )
    return has_same_paths and datetime.now(UTC) - run.state.timestamp > STARTUP_GRACE


def _mark_crashed(settings: Settings, run: FlowRun, had_started: bool) -> None:
    """Mark it in Prefect and, if its pipeline had started, record a failed run in the store."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, Crashed(message=CRASH_MESSAGE), force=True)
    if had_started and store.exists(settings.store):
        given = read_scenario_input(run.parameters["scenario"], run.parameters.get("set"))
        started = (run.start_time or datetime.now(UTC)).astimezone(UTC).replace(tzinfo=None)
        record_failure(settings, {"scenario": given.name, "started_at": started}, CRASH_MESSAGE)
