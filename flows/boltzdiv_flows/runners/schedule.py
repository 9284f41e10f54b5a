"""Serve the flow as a Prefect deployment with a cron schedule.

The deployment has no concurrency limit, because the server would count a killed run against that
limit for ever. Instead, this process starts one run at a time, and the store has its own lock.
"""

import asyncio
import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

from filelock import Timeout
from httpx import HTTPError
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentUpdate, VariableCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from boltzdiv_errors import BoltzdivError
from boltzdiv_flows.job.scratch import hold_lock, scratch_name
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.cron import next_run_time
from boltzdiv_flows.runners.flow import run_scenario
from boltzdiv_flows.runners.zombie_runs import mark_zombie_runs

log = logging.getLogger("boltzdiv")

IDENTIFYING_PARAMETERS = ("scenario", "store")
FORBIDDEN_IN_NAMES = "/%&><"  # Prefect refuses these characters


def serve_flow(
    scenario: str,
    schedule: tuple[str, str],
    parameters: dict[str, Any],
    settings: Settings,
    on_start: Callable[[str], object],
) -> None:
    """Register the deployment, and run its scheduled runs until the process is told to stop.

    `scenario` is the scenario's name, and `schedule` the cron expression and its time zone.
    `on_start` is called with the deployment's name once that is registered.
    """
    with ExitStack() as stack:
        with get_client(sync_client=True) as client:
            name = _claim_name(client, scenario, parameters, settings, stack)
            previous = _deployment(client, name)
            reason_to_catch_up = previous and _recover(client, previous, settings)
            runner = Runner(name=name, pause_on_shutdown=True, limit=1)
            deployment: Any = runner.add_flow(
                run_scenario,
                name=name,
                schedule=Cron(schedule[0], timezone=schedule[1]),
                parameters=parameters,
                paused=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            client.update_deployment(deployment, DeploymentUpdate(concurrency_limit=None))
            if reason_to_catch_up:
                log.warning("%s The scenario is run once now.", reason_to_catch_up)
                client.create_flow_run_from_deployment(deployment)
        on_start(name)
        try:
            with suppress(TerminationSignal):
                asyncio.run(runner.start())
        except* (HTTPError, RuntimeError) as lost:
            raise BoltzdivError(
                f"The Prefect server was lost ({lost.exceptions[0]}). Start it, and serve again."
            ) from None


def _deployment(client: SyncPrefectClient, name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        return client.read_deployment_by_name(f"{run_scenario.name}/{name}")
    return None


def _claim_name(
    client: SyncPrefectClient,
    scenario: str,
    parameters: dict[str, Any],
    settings: Settings,
    stack: ExitStack,
) -> str:
    """Choose the deployment's name, and hold a lock on it for as long as the stack lasts.

    It is the scenario's name. A number is added if that name belongs to another scenario file or
    store, or if another process is serving it.
    """
    base = "".join("-" if letter in FORBIDDEN_IN_NAMES else letter for letter in scenario)
    ours = _owner(parameters)
    for number in count(1):
        name = base if number == 1 else f"{base}-{number}"
        existing = _deployment(client, name)
        owner = _owner(existing.parameters) if existing else _reserve(client, name, ours)
        if owner == ours:
            with suppress(Timeout):
                lock_name = scratch_name(settings, f"serve-{_digest(name)}")
                stack.enter_context(hold_lock(settings, lock_name))
                break
    return name


def _owner(parameters: dict[str, Any]) -> str:
    return _digest([parameters.get(key) for key in IDENTIFYING_PARAMETERS])


def _reserve(client: SyncPrefectClient, name: str, owner: str) -> object:
    """Reserve a name that has no deployment yet, and return the owner who got it.

    Creating a deployment overwrites any other of its name, so it cannot decide between two
    processes that start together. A Prefect variable can, since it can be created only once.
    """
    key = f"boltzdiv-deployment-{_digest(name)}"
    with suppress(ObjectAlreadyExists, HTTPError):
        client.create_variable(VariableCreate(name=key, value=owner))
    variable = client.read_variable_by_name(key)
    return variable.value if variable else owner


def _recover(
    client: SyncPrefectClient, deployment: DeploymentResponse, settings: Settings
) -> str | None:
    """Clean up after the previous `serve`. If a run crashed or was missed, say so in a sentence.

    Overdue scheduled runs are deleted, because one run makes up for all of them.
    """
    now, crashed = datetime.now(UTC), mark_zombie_runs(settings, deployment.id)
    while overdue := [run for run in _due_runs(client, deployment, now) if run.auto_scheduled]:
        for run in overdue:
            client.delete_flow_run(run.id)
    if crashed:
        return "The last run was interrupted, and is now marked as crashed."
    started = _due_runs(client, deployment, now, have_started=True)
    last_start = started[0].expected_start_time if started else None
    for entry in deployment.schedules:
        if entry.active and isinstance(entry.schedule, CronSchedule):
            since = max(filter(None, [entry.updated, last_start])) + timedelta(seconds=1)
            due = next_run_time(entry.schedule.cron, entry.schedule.timezone or "UTC", since)
            if due < now:
                return f"The run of {due:%Y-%m-%d %H:%M} was missed while nothing was serving."
    return None


def _due_runs(
    client: SyncPrefectClient,
    deployment: DeploymentResponse,
    now: datetime,
    have_started: bool = False,
) -> list[FlowRun]:
    """The runs that were due by now and are still waiting, or that have started; latest first."""
    conditions = {
        "deployment_id": {"any_": [deployment.id]},
        "state": {"type": {"not_any_" if have_started else "any_": ["SCHEDULED"]}},
        "expected_start_time": {"before_": now},
    }
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(conditions),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
    )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
