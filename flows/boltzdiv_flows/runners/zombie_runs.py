"""After a kill or a power cut, Prefect shows a run as running for ever. The next run puts that right.

Each run holds a lock in the scratch folder, which the system lets go of however the run ends.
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

from boltzdiv_flows.job.scratch import claim, names_in_root, own_name
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.scenario.load import read_scenario_input
from boltzdiv_flows.steps.lifecycle.record_failure import record_failure
from boltzdiv_sql import store

log = logging.getLogger("boltzdiv")

CAUSE = "The run's process ended without a word, as after a kill or a power cut."
UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]
# A run takes its lock only once its process has started.
STARTING = timedelta(seconds=20)


@contextmanager
def alive(settings: Settings) -> Iterator[None]:
    """Hold this flow run's lock, and mark the dead ones before it."""
    context = FlowRunContext.get()
    with ExitStack() as stack:
        if context and (run := context.flow_run):
            with suppress(OSError):  # the pipeline meets the same fault, and tells it
                stack.enter_context(claim(settings, own_name(settings, f"run-{run.id}")))
                mark_dead_runs(settings, run.deployment_id, run)
        yield


def mark_dead_runs(settings: Settings, deployment: UUID | None, own: FlowRun | None = None) -> int:
    """Those that left their lock behind, and those of the deployment that never took it.

    Without a run of one's own, nobody else is starting any. Returns how many there were.
    """
    prefix = own_name(settings, "run-")
    locks = [
        name.removeprefix(prefix).removesuffix(".lock")
        for name in names_in_root(settings)
        if name.startswith(prefix) and name.endswith(".lock")
    ]
    try:
        suspects = _unfinished({"id": {"any_": locks}}) if locks else []
        if deployment:
            suspects += [
                run
                for run in _unfinished({"deployment_id": {"any_": [deployment]}})
                if str(run.id) not in locks and _is_overdue(run, own)
            ]
        found, dead = {str(run.id): run for run in suspects}, 0
        for name in {*locks, *found}:
            with suppress(Timeout), claim(settings, prefix + name):
                if run := found.get(name):
                    _mark(settings, run, had_started=name in locks)
                    dead += 1
    except (HTTPError, PrefectException) as error:  # tidying up must not stop a good run
        log.warning("Earlier runs could not be looked over (%s).", error)
        return 0
    return dead


def _unfinished(conditions: dict[str, object]) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate(conditions | {"state": {"type": {"any_": UNFINISHED}}})
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_run_filter=wanted)


def _is_overdue(run: FlowRun, own: FlowRun | None) -> bool:
    """A run with other parameters may keep its lock elsewhere."""
    if own is None or run.state is None:
        return True
    alike = all(
        run.parameters.get(key) == own.parameters.get(key)
        for key in ("scenario", "store", "scratch")
    )
    return alike and datetime.now(UTC) - run.state.timestamp > STARTING


def _mark(settings: Settings, run: FlowRun, had_started: bool) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, Crashed(message=CAUSE), force=True)
    if had_started and store.exists(settings.store):
        given = read_scenario_input(run.parameters["scenario"], run.parameters.get("set"))
        started = (run.start_time or datetime.now(UTC)).astimezone(UTC).replace(tzinfo=None)
        record_failure(settings, {"scenario": given.name, "started_at": started}, CAUSE)
