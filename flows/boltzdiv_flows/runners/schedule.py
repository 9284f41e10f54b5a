"""Serve the flow on a schedule.

The server keeps no count of running runs, since a kill would leave that count wrong for good. This
process starts one run at a time, and the store has its own lock.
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
from boltzdiv_flows.job.scratch import claim, own_name
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.cron import next_tick
from boltzdiv_flows.runners.flow import run_scenario
from boltzdiv_flows.runners.zombie_runs import mark_dead_runs

log = logging.getLogger("boltzdiv")

IDENTITY = ("scenario", "store")


def serve_flow(
    scenario: str,
    schedule: tuple[str, str],
    parameters: dict[str, Any],
    settings: Settings,
    on_start: Callable[[str], object],
) -> None:
    """Until it is stopped. `schedule` is the cron and its time zone; `on_start` gets the deployment's name."""
    with ExitStack() as stack:
        with get_client(sync_client=True) as client:
            name = _free_name(client, scenario, parameters, settings, stack)
            missed = _settle_the_past(client, _deployment(client, name), settings)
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
            if missed:
                log.warning("%s It is run once now.", missed)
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


def _free_name(
    client: SyncPrefectClient,
    scenario: str,
    parameters: dict[str, Any],
    settings: Settings,
    stack: ExitStack,
) -> str:
    """The scenario's name, numbered if that deployment is another file's or is being served."""
    plain = "".join("-" if sign in "/%&><" else sign for sign in scenario)
    ours = _digest([parameters[key] for key in IDENTITY])
    for number in count(1):
        name = plain + f"-{number}" * (number > 1)
        known = _deployment(client, name)
        if known and _digest([known.parameters.get(key) for key in IDENTITY]) != ours:
            continue
        if known or _reserve(client, name, ours):
            with suppress(Timeout):
                stack.enter_context(claim(settings, own_name(settings, f"serve-{_digest(name)}")))
                break
    return name


def _reserve(client: SyncPrefectClient, name: str, owner: str) -> bool:
    """Making a deployment overwrites one of its name. A variable can be made only once."""
    key = f"boltzdiv-deployment-{_digest(name)}"
    with suppress(ObjectAlreadyExists, HTTPError):
        client.create_variable(VariableCreate(name=key, value=owner))
    variable = client.read_variable_by_name(key)
    return variable is None or variable.value == owner


def _settle_the_past(
    client: SyncPrefectClient, old: DeploymentResponse | None, settings: Settings
) -> str | None:
    """Clear what the last `serve` left, and say so if a tick has gone without its run."""
    if old is None:
        return None
    now, cut_off = datetime.now(UTC), mark_dead_runs(settings, old.id)
    while late := [run for run in _runs(client, old, "any_", now) if run.auto_scheduled]:
        for run in late:
            client.delete_flow_run(run.id)
    if cut_off:
        return "The last run was cut off, and is now marked as crashed."
    started = [run.expected_start_time for run in _runs(client, old, "not_any_", now)[:1]]
    for entry in old.schedules:
        if entry.active and isinstance(entry.schedule, CronSchedule):
            since = max(filter(None, [entry.updated, *started])) + timedelta(seconds=1)
            if (
                tick := next_tick(entry.schedule.cron, entry.schedule.timezone or "UTC", since)
            ) < now:
                return f"The run of {tick:%Y-%m-%d %H:%M} fell due while nothing was serving."
    return None


def _runs(
    client: SyncPrefectClient, deployment: DeploymentResponse, scheduled: str, before: datetime
) -> list[FlowRun]:
    """Those that are still scheduled ("any_") or are not ("not_any_"), the last due first."""
    wanted = {
        "deployment_id": {"any_": [deployment.id]},
        "state": {"type": {scheduled: ["SCHEDULED"]}},
        "expected_start_time": {"before_": before},
    }
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
    )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
