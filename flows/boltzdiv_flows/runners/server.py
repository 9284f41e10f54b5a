"""A Prefect server of our own, on loopback."""

import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from tempfile import TemporaryFile

from boltzdiv_errors import BoltzdivError, InputError

log = logging.getLogger("boltzdiv")

HOST = "127.0.0.1"
USUAL_PORT = 4200
START_SECONDS = 180


@contextmanager
def local_server(wanted_port: int | None) -> Iterator[str]:
    port = _free_port(wanted_port)
    api = f"http://{HOST}:{port}/api"
    log.info("Starting a local Prefect server", extra={"always": True})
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
