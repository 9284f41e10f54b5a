"""`boltzdiv serve`: run a scenario on a schedule, with a Prefect server of its own if need be."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryFile
from zoneinfo import ZoneInfo

from boltzdiv.running import flow_parameters, require_dask, require_server
from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows.job import Settings
from boltzdiv_flows.prefect_settings import configured_server, set_defaults
from boltzdiv_flows.scenario_file import load_scenario

HOST = "127.0.0.1"
USUAL_PORT = 4200
START_SECONDS = 180


def serve(
    path: Path, settings: Settings, cron: str, timezone: str, port: int | None, dask: str | None
) -> None:
    name = load_scenario(path).name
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

        from boltzdiv.flow import run_scenario

        stack.enter_context(temporary_settings({PREFECT_API_URL: api}))
        require_server(api)
        print(f"Serving {name} at '{cron}' ({timezone}), first at {first:%Y-%m-%d %H:%M}.")
        print(f"Store: {settings.store}")
        print(f"Prefect UI: {get_current_settings().ui_url or api.removesuffix('/api')}")
        print("Stop with Ctrl-C.", flush=True)
        run_scenario.serve(
            name="".join("-" if sign in "/%&><" else sign for sign in name),
            schedule=Cron(cron, timezone=timezone),
            parameters=flow_parameters(path, settings, dask),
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


@contextmanager
def local_server(wanted_port: int | None) -> Iterator[str]:
    port = _free_port(wanted_port)
    api = f"http://{HOST}:{port}/api"
    print("Starting a local Prefect server ...", file=sys.stderr)
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        HOST,
        "--port",
        str(port),
    ]
    with TemporaryFile() as output:
        # In its own session, Ctrl-C leaves it up until the schedule has been paused.
        server = subprocess.Popen(
            command,
            env=os.environ | {"PREFECT_API_URL": api},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    output.seek(0)
                    said = output.read().decode(errors="replace")[-1500:]
                    raise BoltzdivError(f"The local Prefect server did not start:\n{said}")
                time.sleep(0.25)
            yield api
        finally:
            server.terminate()
            try:
                server.wait(15)
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                server.kill()


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [USUAL_PORT, 0]:
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"--port {wanted} is not free. Choose another, or leave it out.")


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=2)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
