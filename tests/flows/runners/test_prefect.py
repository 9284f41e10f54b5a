"""A real Prefect server, worker and Dask cluster, on loopback."""

import base64
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest

from servers import free_port, landed, of_run, running
from workspace import DATA, PAPER, finish, found, wait_for

pytestmark = pytest.mark.slow


def test_the_embedded_server(workspace, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(workspace.folder / "prefect"))
    said = workspace.shell("run", workspace.scenario(PAPER), "--prefect")
    assert (said.code, "Task run 'Publish run'" in said.err, said.out[:6]) == (0, True, "s: run")
    assert landed(workspace)


def test_a_configured_server_gets_named_tasks_and_the_summary(workspace, api):
    assert workspace.shell("run", workspace.scenario(PAPER, file="named.toml")).code == 0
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


def test_a_server_in_the_profile_is_found(workspace, server, api, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL")
    profiles = workspace.write(
        f'active = "a"\n[profiles.a]\nPREFECT_API_URL = "{server}"', "profiles.toml"
    )
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(profiles))
    assert workspace.shell("run", workspace.scenario(PAPER, file="profiled.toml")).code == 0
    assert of_run(api, "profiled")[0]["state_type"] == "COMPLETED"


def test_bad_input_is_not_retried_and_no_row_reaches_prefect(workspace, api):
    said = workspace.shell("run", workspace.scenario(PAPER + "6,secret,1\n", file="private.toml"))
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
    assert "secret" in workspace.one("SELECT error FROM runs")


def test_a_dict_a_frame_and_set_go_through_the_flow_and_no_row_with_them(workspace, api):
    script = """
import boltzdiv, polars as pl
frame = pl.read_csv("t.csv").with_columns(id="secret" + pl.col("id").cast(str))
players = {"source": frame, "id": "id", "contribution": "c", "need": "need"}
scenario = {"name": "framed", "players": players, "pool": {"total": 1}}
summary = boltzdiv.run(scenario, "store.duckdb", set={"pool.total": 100})
assert summary.results().view("players")["player_id"][0] == "secret1" """
    workspace.write(PAPER)
    subprocess.run([sys.executable, "-c", script], check=True)
    run, _ = of_run(api, "framed")
    assert (landed(workspace), run["parameters"]["set"]) == (True, {"pool.total": 100})
    assert ("secret" in json.dumps(run), workspace.scratch()) == (False, [])


def test_passing_faults_are_retried_wherever_they_strike(workspace, api):
    script = """
import errno, boltzdiv, duckdb, polars as pl
from boltzdiv_flows.reading import files, source
from boltzdiv_flows.steps.pools import assign
from boltzdiv_flows.steps.publish import reuse, store
from boltzdiv_flows.steps.solve import batch
words = "Stale file handle"
def once(owner, name, fault):
    real = getattr(owner, name)
    def flaky(*arguments, **options):
        setattr(owner, name, real)
        print("struck")
        raise fault
    setattr(owner, name, flaky)
once(files, "_digest", OSError(errno.ESTALE, words))
once(reuse, "unchanged", duckdb.IOException(f"IO Error: {words}"))
once(source.Source, "_select", duckdb.IOException(f"IO Error: {words}"))
once(pl, "read_parquet", pl.exceptions.ComputeError(f"{words} (os error 116)"))
once(assign, "read_frame", OSError(f"{words} (os error 116)"))
once(batch, "write_part", OSError(errno.ESTALE, words))
once(store.runs, "add_run", duckdb.TransactionException(f"Failed to commit: {words}"))
boltzdiv.run("s.toml", "store.duckdb")"""
    workspace.shell("run", workspace.scenario(PAPER, file="other.toml", model__beta=0))
    workspace.scenario()
    assert subprocess.check_output([sys.executable, "-c", script], text=True).count("struck") == 7
    assert (landed(workspace), workspace.one("SELECT count(error) FROM runs")) == (True, 0)


def test_a_failure_that_the_store_cannot_show_is_told_in_prefect(workspace, api):
    script = """
import boltzdiv, prefect
from boltzdiv.flow import run_scenario

@prefect.flow
def parent(name, store, options):
    try:
        run_scenario(name + ".toml", store, **options)
    except boltzdiv.InputError:
        print("caught")

parent("typo", "new.duckdb", {})
parent("parameter", "new.duckdb", {"threads": 0})
parent("foreign", "t.csv", {})
parent("cell", "store.duckdb", {"set": {"players.need": "id || 'x'"}})"""
    workspace.scenario(PAPER, file="typo.toml", players__needs=1)
    causes = {
        "typo": "Did you mean 'need'",
        "parameter": "thread count is 0",
        "foreign": "Choose another --store",
        "cell": "`boltzdiv runs` shows",
    }
    for name in list(causes)[1:]:
        workspace.scenario(file=f"{name}.toml")
    assert subprocess.check_output([sys.executable, "-c", script], text=True).count("caught") == 4
    for name, words in causes.items():
        assert words in of_run(api, name)[0]["state"]["message"]
    assert "Make it give a number" in workspace.cli("runs").out


def test_a_server_that_is_down(workspace, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{free_port()}/api")
    said = workspace.shell("run", workspace.scenario(PAPER))
    assert (said.code, "does not answer" in said.err, "Traceback" in said.err) == (1, True, False)


# A worker is killed once in each kind of step, as it returns: its files are written, its result is lost.
DYING = """
import os, signal
from pathlib import Path
from boltzdiv_flows.runners import dask_tasks

def dying(step, job, item, run=dask_tasks._run_on_worker):
    result = run(step, job, item)
    try:
        (job.scenario.path.parent / f"died in {getattr(step, 'func', step).__name__}").touch(exist_ok=False)
    except FileExistsError:
        return result
    os.kill(os.getpid(), signal.SIGKILL)

dask_tasks._run_on_worker = dying
"""


def test_dask_gives_the_same_bits_with_a_worker_killed_in_each_step(workspace, api):
    keys = {
        "players__floor": "0.3 * need",
        "pool__unit": 0.01,
        "model__shared_beta": True,
        "model__beta_max": 1,
    }
    scenario = workspace.large_scenario(400_000, 400, players__source="t.csv", **keys)
    pl.read_parquet(workspace.folder / "t.parquet").write_csv(workspace.folder / "t.csv")
    workspace.shell("run", scenario, env=os.environ | {"PREFECT_API_URL": ""})
    expected, address = workspace.results(), f"tcp://127.0.0.1:{free_port()}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        "dask",
        "worker",
        address,
        "--nthreads",
        1,
        "--no-nanny",
        "--preload",
        workspace.write(DYING, "dying.py"),
        *local,
    ]
    with ExitStack() as stack:
        stack.enter_context(
            running("dask", "scheduler", "--port", address.rpartition(":")[2], *local)
        )
        options = [
            "--force",
            "--dask",
            address,
            "--batch-rows",
            100_000,
            "--set",
            "publish.rows=rows",
        ]
        run, workers = workspace.start("run", scenario, *options, stderr=subprocess.DEVNULL), []

        def has_ended():
            if sum(one.poll() is None for one in workers) < 2:
                workers.append(stack.enter_context(running(*worker)))
            return run.poll() is not None

        wait_for(has_ended, seconds=600)
    assert finish(run).code == 0
    assert sorted(path.name for path in workspace.folder.glob("died in *")) == [
        f"died in {step}"
        for step in ("_answer", "find_repeated_ids", "partition", "scan_chunk", "solve_batch")
    ]
    assert (workspace.one("SELECT count(*) FROM runs"), workspace.scratch()) == (2, [])
    assert (
        workspace.results() == expected,
        len(list(workspace.folder.glob("rows/*/players_*"))),
    ) == (
        True,
        4,
    )


def test_dask_gives_the_same_bits_for_a_whole_scheme(workspace, api):
    scenario, address = DATA / "company-bonus.toml", f"tcp://127.0.0.1:{free_port()}"
    workspace.shell("run", scenario, env=os.environ | {"PREFECT_API_URL": ""})
    expected, local = (
        workspace.results(),
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with (
        running("dask", "scheduler", "--port", address.rpartition(":")[2], *local),
        running("dask", "worker", address, "--nthreads", 2, "--no-nanny", *local),
    ):
        said = workspace.shell("run", scenario, "--force", "--dask", address, "--batch-rows", 100)
    assert said.code == 0, said.err
    assert (workspace.one("SELECT count(*) FROM runs"), workspace.results()) == (2, expected)


def test_no_scheduler(workspace, api):
    said = workspace.shell(
        "run", workspace.scenario(PAPER), "--dask", f"tcp://127.0.0.1:{free_port()}"
    )
    assert (said.code, "No Dask scheduler answers" in said.err, "Traceback" in said.err) == (
        1,
        True,
        False,
    )
    assert "No Dask scheduler answers" in workspace.cli("runs").out


def test_a_scheduler_that_is_lost_midway(workspace, api):
    address = f"tcp://127.0.0.1:{free_port()}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with running("dask", "scheduler", "--port", address.rpartition(":")[2], *local) as scheduler:
        run = workspace.start("run", workspace.scenario(PAPER), "--dask", address)
        wait_for(lambda: run.poll() is not None or found(workspace.folder, "*.work/*/shuffle_*"))
        time.sleep(2)  # with no worker, the run waits for its batch
        scheduler.kill()
        said = finish(run)
    assert (said.code, "was lost" in said.err, "Traceback" in said.err) == (1, True, False), (
        said.err
    )
    assert ("was lost" in workspace.cli("runs").out, workspace.scratch()) == (True, [])
