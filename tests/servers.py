"""Real servers and workers on loopback, for the slow tests."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from workspace import wait_for

# These ports lie below the range from which the system picks one for an outgoing connection. Each
# process has a block of its own, so that a port stays free while other pytest workers start servers.
FIRST_PORT = 20_000 + os.getpid() % 120 * 100
PORTS = cycle(range(FIRST_PORT, FIRST_PORT + 100))
PASSWORD = "Tr0ub4dor-hush"
SERVER_USER = (
    "postgres" if os.geteuid() == 0 else None
)  # PostgreSQL and pgbouncer refuse to be root


def prefect_api(server):
    """Return a function that calls the REST API of the Prefect server at this URL."""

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
    """Return a loopback port on which nothing listens."""
    for port in islice(PORTS, 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"All 100 ports from {FIRST_PORT} are in use.")


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def running(*command, **options):
    """Run a command during the block, then kill it together with its children."""
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def has_paper_result(workspace):
    """Whether the latest run in the store has the β of the paper's example."""
    said = workspace.cli("sql", "SELECT round(beta, 9) FROM latest.divisions", "--format", "csv")
    return "0.028776177" in said.out


def find_flow_run(api, name):
    """Return the flow run of this name, and an API filter that selects it."""
    (run,) = api("flow_runs/filter", flow_runs={"name": {"any_": [name]}})
    return run, {"flow_runs": {"id": {"any_": [run["id"]]}}}


@contextmanager
def postgres_server():
    """Start a new PostgreSQL cluster, and yield its URL without the password or a database."""
    programs = (
        Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
        .resolve()
        .parent
    )
    user, port = SERVER_USER, free_port()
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


@contextmanager
def pgbouncer(url, **settings):
    """Start pgbouncer in transaction mode before this database, and yield the URL that goes through it."""
    server_port, database = url.rpartition(":")[2].split("/")
    port = free_port()
    settings = {
        "listen_addr": "127.0.0.1",
        "listen_port": port,
        "unix_socket_dir": "",
        "auth_type": "scram-sha-256",
        "auth_file": "users",
        "pool_mode": "transaction",
        "server_round_robin": 1,
    } | settings
    lines = ["[databases]", f"* = host=127.0.0.1 port={server_port}", "[pgbouncer]"]
    lines += [f"{name} = {value}" for name, value in settings.items()]
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        for name, text in {"ini": "\n".join(lines), "users": f'"officer" "{PASSWORD}"'}.items():
            Path(folder, name).write_text(text + "\n")
            Path(folder, name).chmod(0o644)
        program = shutil.which("pgbouncer") or "/usr/sbin/pgbouncer"
        with running(program, "-q", "ini", user=SERVER_USER, cwd=folder):
            wait_for(lambda: is_listening(port))
            yield f"postgresql://officer@127.0.0.1:{port}/{database}"
