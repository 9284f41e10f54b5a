"""Run a scenario on a schedule, with a Prefect server of its own if need be."""

import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from boltzdiv.running import Keys, Place, as_given
from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.prefect_settings import (
    configured_server,
    require_dask,
    require_server,
    set_defaults,
)
from boltzdiv_flows.runners.server import local_server
from boltzdiv_flows.scenario.load import load_scenario


class Serving(NamedTuple):
    scenario: str
    first_run: datetime
    store: Path
    ui: str


def serve(
    scenario: Place,
    store: Place = Settings.store,
    *,
    cron: str,
    timezone: str = "UTC",
    port: int | None = None,
    set: Keys | None = None,
    force: bool = False,
    dask: str | None = None,
    lock_timeout: float = Settings.lock_timeout,
    memory_limit: str = Settings.memory_limit,
    batch_rows: int | None = None,
    threads: int | None = None,
    on_start: Callable[[Serving], object] | None = None,
) -> None:
    """Run a scenario file on a schedule until Ctrl-C. The options are those of `boltzdiv serve`."""
    settings = Settings(Path(store), force, lock_timeout, memory_limit, batch_rows, threads)
    given = as_given(Path(scenario), set)
    name = load_scenario(given).name
    first = _first_time(cron, timezone)
    if dask:
        require_dask()
    set_defaults()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        api = configured_server() or stack.enter_context(local_server(port))
        os.environ["PREFECT_API_URL"] = api  # for the runs, which are child processes

        from prefect.schedules import Cron
        from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
        from prefect.types.entrypoint import EntrypointType

        from boltzdiv_flows.runners.flow import flow_parameters, run_scenario

        stack.enter_context(temporary_settings({PREFECT_API_URL: api}))
        require_server(api)
        if on_start:
            ui = get_current_settings().ui_url or api.removesuffix("/api")
            on_start(Serving(name, first, settings.store, ui))
        run_scenario.serve(
            name="".join("-" if sign in "/%&><" else sign for sign in name),
            schedule=Cron(cron, timezone=timezone),
            parameters=flow_parameters(given, settings, dask),
            limit=1,
            global_limit=1,
            pause_on_shutdown=True,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _first_time(cron: str, timezone: str) -> datetime:
    """Checked here, so that a slip is told before a server is started."""
    from cronsim import CronSim, CronSimError

    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {timezone!r} is unknown. Give one such as UTC or Europe/Berlin."
        ) from None
    try:
        if len(cron.split()) != 5:
            raise CronSimError("it needs five fields")
        return next(CronSim(cron, datetime.now(zone)))
    except (CronSimError, StopIteration) as error:
        raise InputError(
            f"--cron {cron!r} is not a schedule ({error}). Give minute, hour, day, month and "
            "weekday, such as '0 6 * * *' for 06:00 every day."
        ) from None
