"""Real servers and workers on loopback, for the slow tests."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener


def asking(server):
    def ask(path, method="POST", **body):
        headers = {"Content-Type": "application/json"}
        request = Request(f"{server}/{path}", json.dumps(body).encode(), headers, method=method)
        deadline = time.monotonic() + 60
        while True:
            try:
                with build_opener(ProxyHandler({})).open(request) as answer:
                    return json.loads(answer.read() or "null")
            except HTTPError as error:
                # 503 is Prefect's "ask again": its SQLite is busy, and nothing was written.
                if error.code != 503 or time.monotonic() > deadline:
                    raise
            time.sleep(0.5)

    return ask


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(*command):
    process = subprocess.Popen(list(map(str, command)), start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def landed(workspace):
    said = workspace.cli("sql", "SELECT round(beta, 9) FROM latest.divisions", "--format", "csv")
    return "0.028776177" in said.out


def of_run(api, name):
    """A filter for the flow run of this name."""
    (run,) = api("flow_runs/filter", flow_runs={"name": {"any_": [name]}})
    return run, {"flow_runs": {"id": {"any_": [run["id"]]}}}


PASSWORD = "Tr0ub4dor-hush"


@contextmanager
def postgres_server():
    """Its URL, without the password or a database. PostgreSQL refuses to run as root."""
    programs = (
        Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
        .resolve()
        .parent
    )
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()
    with TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        call(
            "initdb",
            "-U",
            "officer",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--locale=C",
            "--no-sync",
        )
        call("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -c fsync=off")
        try:
            yield f"postgresql://officer@127.0.0.1:{port}"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")
