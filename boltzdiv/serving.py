"""Run a scenario on a schedule, with a Prefect server of its own if need be."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from boltzdiv.scenario_api import Keys, StrPath
from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.job.system_errors import explain_system_errors
from boltzdiv_flows.runners.cron import next_tick
from boltzdiv_flows.runners.prefect_settings import (
    configured_server,
    require_dask,
    require_server,
    set_defaults,
)
from boltzdiv_flows.runners.server import local_server
from boltzdiv_flows.scenario.addresses import public
from boltzdiv_flows.scenario.load import load_scenario, read_scenario_input


class Serving(NamedTuple):
    scenario: str
    deployment: str
    first_run: datetime
    store: Path
    ui: str


def serve(
    scenario: StrPath,
    store: StrPath = Settings.store,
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
    scratch: StrPath | None = None,
    on_start: Callable[[Serving], object] = lambda _: None,
) -> None:
    """Run a scenario file on a schedule until Ctrl-C. The options are those of `boltzdiv serve`."""
    settings = Settings.of(store, force, lock_timeout, memory_limit, batch_rows, threads, scratch)
    given = read_scenario_input(Path(scenario), set)
    name = load_scenario(given).name
    if public(dict(given.changes)) != dict(given.changes):
        raise InputError(
            "Prefect would store the password in --set. Put it in PGPASSWORD or ~/.pgpass."
        )
    if dask:
        require_dask()
    set_defaults()
    next_tick(cron, timezone)  # a slip is told before a server is started

    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    from boltzdiv_flows.runners.flow import flow_parameters
    from boltzdiv_flows.runners.schedule import serve_flow

    def announce(deployment: str) -> None:
        ui = get_current_settings().ui_url or api.removesuffix("/api")
        on_start(Serving(name, deployment, next_tick(cron, timezone), settings.store, ui))

    parameters = flow_parameters(given, settings, dask)
    with (
        suppress(KeyboardInterrupt),
        explain_system_errors(),
        _stopping_on_signals(),
        ExitStack() as stack,
    ):
        api = configured_server() or stack.enter_context(local_server(port))
        # The runs are child processes, and find the server by the environment.
        stack.enter_context(_environment("PREFECT_API_URL", api))
        stack.enter_context(temporary_settings({PREFECT_API_URL: api}))
        require_server(api)
        serve_flow(name, (cron, timezone), parameters, settings, announce)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """SIGTERM stops it like Ctrl-C, and so does a closed terminal, except under nohup."""
    before = {signal.SIGTERM: signal.signal(signal.SIGTERM, signal.default_int_handler)}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        before[signal.SIGHUP] = signal.signal(
            signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM)
        )
    usual = sys.unraisablehook

    def stop_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an interrupt that strikes within a finalizer."""
        if issubclass(lost.exc_type, KeyboardInterrupt | SystemExit):
            threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGTERM]).start()
        else:
            usual(lost)

    sys.unraisablehook = stop_again
    try:
        yield
    finally:
        sys.unraisablehook = usual
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})
