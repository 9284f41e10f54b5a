"""Start and supervise a Prefect server on loopback, for `serve` when none is configured."""

import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from tempfile import TemporaryFile
from typing import IO

from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows.job.progress import ALWAYS_SHOWN

log = logging.getLogger("boltzdiv")

HOST = "127.0.0.1"
DEFAULT_PORT = 4200
START_SECONDS = 180
RESTART_SECONDS = 5  # between restarts, so that a server that cannot start does not hog a core


@contextmanager
def local_server(wanted_port: int | None) -> Iterator[str]:
    """Run a server while the block runs, and yield the address of its API.

    The server is restarted if it dies, and never outlives this process.
    """
    port, stopping = _free_port(wanted_port), threading.Event()
    log.info("Starting a local Prefect server", extra=ALWAYS_SHOWN)
    with TemporaryFile() as output:
        server = _start(port, output)

        def restart_when_it_dies() -> None:
            nonlocal server
            while not stopping.wait(1):
                if server.poll() is not None:
                    log.warning("The local Prefect server ended; starting it again.")
                    _stop(server)
                    server = _start(port, output)
                    stopping.wait(RESTART_SECONDS)

        supervisor = threading.Thread(target=restart_when_it_dies, daemon=True)
        try:
            _wait_until_healthy(server, port, output)
            supervisor.start()
            yield _api_url(port)
        finally:
            stopping.set()
            if supervisor.is_alive():
                supervisor.join()
            _stop(server)


def _api_url(port: int) -> str:
    return f"http://{HOST}:{port}/api"


def _start(port: int, output: IO[bytes]) -> subprocess.Popen[bytes]:
    command = ["prefect", "server", "start", "--host", HOST, "--port", str(port)]
    # It gets its own session so that Ctrl-C misses it: we still need it to pause the schedule.
    return subprocess.Popen(
        [sys.executable, "-m", "boltzdiv_flows.runners.parent_watchdog", *command],
        env=os.environ | {"PREFECT_API_URL": _api_url(port)},
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _wait_until_healthy(server: subprocess.Popen[bytes], port: int, output: IO[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not _is_healthy(port):
        if server.poll() is not None or time.monotonic() > deadline:
            output.seek(0)
            last_output = output.read().decode(errors="replace")[-1500:]
            raise BoltzdivError(f"The local Prefect server did not start:\n{last_output}")
        time.sleep(0.25)


def _stop(server: subprocess.Popen[bytes]) -> None:
    server.terminate()
    try:
        server.wait(15)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        server.kill()
    if server.stdin:
        server.stdin.close()


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [DEFAULT_PORT, 0]:
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"--port {wanted} is not free. Choose another, or leave it out.")


def _is_healthy(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=2)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()
