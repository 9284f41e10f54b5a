"""A real Prefect server, worker and Dask cluster, on loopback."""

import base64
import errno
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest

from boltzdiv_flows.runners.server import local_server
from desk import PAPER, ROOT, finish, wait_for

pytestmark = pytest.mark.slow
BIN = Path(sys.executable).parent


@pytest.fixture(scope="module")
def server():
    with local_server(free_port()) as api:
        yield api


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", server)
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")

    def ask(path, **body):
        headers = {"Content-Type": "application/json"}
        request = Request(f"{server}/{path}", json.dumps(body).encode(), headers)
        with build_opener(ProxyHandler({})).open(request) as answer:
            return json.load(answer)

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


def landed(desk):
    said = desk.cli("sql", "SELECT round(beta, 9) FROM latest.divisions", "--format", "csv")
    return "0.028776177" in said.out


def of_run(api, name):
    """A filter for the flow run of this name."""
    (run,) = api("flow_runs/filter", flow_runs={"name": {"any_": [name]}})
    return run, {"flow_runs": {"id": {"any_": [run["id"]]}}}


def test_the_embedded_server(desk, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(desk.folder / "prefect"))
    said = desk.shell("run", desk.scenario(PAPER), "--prefect")
    assert (said.code, "Task run 'Publish run'" in said.err, said.out[:6]) == (0, True, "s: run")
    assert landed(desk)


def test_a_configured_server_gets_named_tasks_and_the_summary(desk, api):
    assert desk.shell("run", desk.scenario(PAPER, file="named.toml")).code == 0
    run, within = of_run(api, "named")
    names = {
        "Ingest players",
        "Partition batch 1 of 1",
        "Fix pools",
        "Solve batch 1 of 1",
        "Publish run",
    }
    wait_for(lambda: {task["name"] for task in api("task_runs/filter", **within)} == names, 30)
    assert run["state_type"] == "COMPLETED"
    assert "3.656028" in api("artifacts/filter", **within)[0]["data"]


def test_a_server_in_the_profile_is_found(desk, server, api, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL")
    profiles = desk.write(
        f'active = "a"\n[profiles.a]\nPREFECT_API_URL = "{server}"', "profiles.toml"
    )
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(profiles))
    assert desk.shell("run", desk.scenario(PAPER, file="profiled.toml")).code == 0
    assert of_run(api, "profiled")[0]["state_type"] == "COMPLETED"


def test_bad_input_is_not_retried_and_no_row_reaches_prefect(desk, api):
    said = desk.shell("run", desk.scenario(PAPER + "6,secret,1\n", file="private.toml"))
    assert (said.code, "value 'secret'" in said.err, "Traceback" in said.err) == (2, True, False)
    run, within = of_run(api, "private")
    (task,) = wait_for(
        lambda: [t for t in api("task_runs/filter", **within) if t["state_type"] == "FAILED"], 30
    )
    logs = api("logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})
    assert (run["state_type"], task["run_count"], len(logs) > 0) == ("FAILED", 1, True)
    assert "secret" not in json.dumps([run, task, logs])
    saved = Path(os.environ["PREFECT_HOME"]).glob("storage/*")
    assert not any(b"secret" in base64.b64decode(p.read_text()) for p in saved)
    assert "secret" in desk.one("SELECT error FROM runs")


def test_a_dict_a_frame_and_set_go_through_the_flow_and_no_row_with_them(desk, api):
    script = """
import boltzdiv, polars as pl
frame = pl.read_csv("t.csv").with_columns(id="secret" + pl.col("id").cast(str))
players = {"source": frame, "id": "id", "contribution": "c", "need": "need"}
scenario = {"name": "framed", "players": players, "pool": {"total": 1}}
summary = boltzdiv.run(scenario, "store.duckdb", set={"pool.total": 100})
assert summary.results().view("players")["player_id"][0] == "secret1" """
    desk.write(PAPER)
    subprocess.run([sys.executable, "-c", script], check=True)
    run, _ = of_run(api, "framed")
    assert (landed(desk), run["parameters"]["set"]) == (True, {"pool.total": 100})
    assert ("secret" in json.dumps(run), desk.scratch()) == (False, [])


def test_a_transient_fault_is_retried(desk, api):
    script = f"""
import boltzdiv, boltzdiv_flows.pipeline as pipeline
faults, real = [OSError({errno.ESTALE}, "Stale file handle")], pipeline.fix_pools
def flaky(*arguments):
    if faults:
        raise faults.pop()
    return real(*arguments)
pipeline.fix_pools = flaky
boltzdiv.run("s.toml", "store.duckdb")
assert not faults"""
    desk.scenario(PAPER)
    subprocess.run([sys.executable, "-c", script], check=True)
    assert landed(desk)


def test_a_server_that_is_down(desk, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    said = desk.shell("run", desk.scenario(PAPER))
    assert (said.code, "does not answer" in said.err, "Traceback" in said.err) == (1, True, False)


def test_serve_fires_on_schedule_and_stops_what_it_started(desk, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(desk.folder / "prefect"))
    port, schedule = free_port(), ["--cron", "* * * * *", "--timezone", "Europe/Berlin"]
    desk.scenario(PAPER, pool__amount_per_group=1)
    schedule += ["--set", "pool.amount_per_group=100"]
    serve = desk.start("serve", "s.toml", *schedule, "--port", port, stderr=None)
    try:
        wait_for(lambda: serve.poll() is not None or landed(desk), 240, pause=1)
        started = psutil.Process(serve.pid).children(recursive=True)
    finally:
        serve.terminate()
        said = finish(serve)
    assert (said.code, f"Prefect UI: http://127.0.0.1:{port}" in said.out) == (0, True)
    assert started
    wait_for(lambda: not [p for p in started if p.is_running() and p.status() != "zombie"], 30)


def test_the_shipped_deployment_runs_on_a_worker(desk, api, monkeypatch):
    monkeypatch.setenv("BOLTZDIV_SCENARIO", str(desk.scenario(PAPER)))
    monkeypatch.setenv("BOLTZDIV_STORE", str(desk.store))
    for _ in range(2):
        subprocess.run([ROOT / "deployments/register.sh"], check=True)
    (deployment,) = api("deployments/filter", deployments={"name": {"any_": ["redistribution"]}})
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * *"
    queues = {queue["name"]: queue for queue in api("work_pools/boltzdiv/queues/filter")}
    assert queues[deployment["work_queue_name"]]["concurrency_limit"] == 1

    unit = (ROOT / "deployments/systemd/boltzdiv-worker.service").read_text()
    api(f"deployments/{deployment['id']}/create_flow_run", state={"type": "SCHEDULED"})
    with running(*re.search("ExecStart=/opt/boltzdiv/bin/(.*)", unit)[1].split()):
        wait_for(lambda: landed(desk), pause=1)


def test_dask_gives_the_same_bits_with_a_worker_killed_midway(desk, api):
    scenario = desk.crowd(400_000, 400, players__floor="0.3 * need", pool__unit=0.01)
    desk.shell("run", scenario, env=os.environ | {"PREFECT_API_URL": ""})
    expected, address = desk.results(), f"tcp://127.0.0.1:{free_port()}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(
            running("dask", "scheduler", "--port", address.rpartition(":")[2], *local)
        )
        worker = ["dask", "worker", address, "--nthreads", 1, "--no-nanny", *local]
        workers = [stack.enter_context(running(*worker)) for _ in range(2)]
        run = desk.start("run", scenario, "--force", "--dask", address, "--batch-rows", 20_000)
        solved = wait_for(
            lambda: run.poll() is not None or list(desk.folder.glob("*.work/*/divisions_*"))[2:],
            pause=0.01,
        )
        workers[0].kill()
        said = finish(run)
    assert said.code == 0, said.err
    assert len(solved) < 15
    assert (desk.one("SELECT count(*) FROM runs"), desk.scratch()) == (2, [])
    assert desk.results() == expected


def test_no_scheduler(desk, api):
    said = desk.shell("run", desk.scenario(PAPER), "--dask", f"tcp://127.0.0.1:{free_port()}")
    assert (said.code, "No Dask scheduler answers" in said.err, "Traceback" in said.err) == (
        1,
        True,
        False,
    )
