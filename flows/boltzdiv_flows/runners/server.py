"""A Prefect server of our own, on loopback."""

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

log = logging.getLogger("boltzdiv")

HOST = "127.0.0.1"
USUAL_PORT = 4200
START_SECONDS = 180
RESTART_SECONDS = 5  # so that a server that cannot start does not take all the processor


@contextmanager
def local_server(wanted_port: int | None) -> Iterator[str]:
    """Its API's address. It is started again if it dies, and never outlives this process."""
    port, stopping = _free_port(wanted_port), threading.Event()
    log.info("Starting a local Prefect server", extra={"always": True})
    with TemporaryFile() as output:
        server = _start(port, output)

        def keep_up() -> None:
            nonlocal server
            while not stopping.wait(1):
                if server.poll() is not None:
                    log.warning("The local Prefect server ended; starting it again.")
                    _stop(server)
                    server = _start(port, output)
                    stopping.wait(RESTART_SECONDS)

        keeper = threading.Thread(target=keep_up, daemon=True)
        try:
            _wait_for(server, port, output)
            keeper.start()
            yield _api(port)
        finally:
            stopping.set()
            if keeper.is_alive():
                keeper.join()
            _stop(server)


def _api(port: int) -> str:
    return f"http://{HOST}:{port}/api"


def _start(port: int, output: IO[bytes]) -> subprocess.Popen[bytes]:
    command = ["prefect", "server", "start", "--host", HOST, "--port", str(port)]
    # In its own session, Ctrl-C leaves it up until the schedule has been paused.
    return subprocess.Popen(
        [sys.executable, "-m", "boltzdiv_flows.runners.parent_watchdog", *command],
        env=os.environ | {"PREFECT_API_URL": _api(port)},
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _wait_for(server: subprocess.Popen[bytes], port: int, output: IO[bytes]) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not _answers(port):
        if server.poll() is not None or time.monotonic() > deadline:
            output.seek(0)
            said = output.read().decode(errors="replace")[-1500:]
            raise BoltzdivError(f"The local Prefect server did not start:\n{said}")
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
