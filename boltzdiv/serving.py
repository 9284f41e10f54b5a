"""Run a scenario on a schedule. A local Prefect server is started if none is configured."""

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
from boltzdiv_flows.runners.cron import next_run_time
from boltzdiv_flows.runners.environment import temporary_environment
from boltzdiv_flows.runners.prefect_settings import (
    configured_server,
    require_dask,
    require_server,
    set_defaults,
)
from boltzdiv_flows.runners.server import local_server
from boltzdiv_flows.scenario.addresses import redacted
from boltzdiv_flows.scenario.load import load_scenario, read_scenario_input


class Serving(NamedTuple):
    """What `serve` has set up. `ui` is the address of Prefect's web interface."""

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
    """Run a scenario file on a schedule, until Ctrl-C or SIGTERM. Call it from the main thread.

    Every run goes through Prefect, and reads the scenario and its tables afresh.

    Parameters
    ----------
    scenario : path
        A TOML scenario file.
    store : path, default "boltzdiv.duckdb"
        The DuckDB file that holds the runs.
    cron : str
        When to run, such as "0 6 * * *" for 06:00 every day.
    timezone : str, default "UTC"
        The time zone of `cron`, such as "Europe/Berlin".
    port : int, optional
        The port of the local Prefect server, which is started if no server is configured. By
        default it is 4200, or any free port if that is taken.
    set, force, dask, lock_timeout, memory_limit, batch_rows, threads, scratch
        As in `run`. They apply to every scheduled run.
    on_start : callable, optional
        Called once the schedule is registered. Its argument has the `scenario`'s name, the name
        of the `deployment`, the time of the `first_run`, the `store`, and the address `ui` of
        Prefect's web interface.

    Raises
    ------
    InputError
        If the scenario, the schedule or an option is invalid.
    BoltzdivError
        If the Prefect server does not start, does not answer or is lost.

    Examples
    --------
    Schedule a run for 06:00 on every 1 January. To end the example, `on_start` stops it at once.

    >>> from pathlib import Path
    >>> import boltzdiv
    >>> _ = Path("staff.csv").write_text("rating\\n4\\n3\\n")
    >>> _ = Path("bonus.toml").write_text(
    ...     'players = { source = "staff.csv", potential = "rating", need = 50 }\\n'
    ...     "pool.total = 100"
    ... )
    >>> def announce_and_stop(serving):
    ...     print(f"{serving.scenario} first runs on {serving.first_run:%d %B at %H:%M}")
    ...     raise KeyboardInterrupt
    >>> boltzdiv.serve("bonus.toml", cron="0 6 1 1 *", port=4321, on_start=announce_and_stop)
    bonus first runs on 01 January at 06:00
    """
    settings = Settings.of(store, force, lock_timeout, memory_limit, batch_rows, threads, scratch)
    given = read_scenario_input(Path(scenario), set)
    name = load_scenario(given).name
    if redacted(dict(given.changes)) != dict(given.changes):
        raise InputError(
            "Prefect would store the password in --set. Put it in PGPASSWORD or ~/.pgpass."
        )
    if dask:
        require_dask()
    set_defaults()
    next_run_time(cron, timezone)  # reports a mistake before a server is started

    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    from boltzdiv_flows.runners.flow import flow_parameters
    from boltzdiv_flows.runners.schedule import serve_flow

    def announce(deployment: str) -> None:
        ui = get_current_settings().ui_url or api.removesuffix("/api")
        on_start(Serving(name, deployment, next_run_time(cron, timezone), settings.store, ui))

    parameters = flow_parameters(given, settings, dask)
    with (
        suppress(KeyboardInterrupt),
        explain_system_errors(),
        _stopping_on_signals(),
        ExitStack() as stack,
    ):
        api = configured_server() or stack.enter_context(local_server(port))
        # The runs are child processes, and find the server by the environment.
        stack.enter_context(temporary_environment(PREFECT_API_URL=api))
        stack.enter_context(temporary_settings({PREFECT_API_URL: api}))
        require_server(api)
        serve_flow(name, (cron, timezone), parameters, settings, announce)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C. Do the same for a closed terminal (SIGHUP), except under nohup."""
    old_handlers = {signal.SIGTERM: signal.signal(signal.SIGTERM, signal.default_int_handler)}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        # Prefect replaces the handler of SIGTERM with its own, so SIGHUP is forwarded as SIGTERM.
        old_handlers[signal.SIGHUP] = signal.signal(
            signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM)
        )
    old_hook = sys.unraisablehook

    def resend_signal(dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops an interrupt that is raised inside a finalizer, so send it again."""
        if issubclass(dropped.exc_type, KeyboardInterrupt | SystemExit):
            threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGTERM]).start()
        else:
            old_hook(dropped)

    sys.unraisablehook = resend_signal
    try:
        yield
    finally:
        sys.unraisablehook = old_hook
        for number, handler in old_handlers.items():
            signal.signal(number, handler)
