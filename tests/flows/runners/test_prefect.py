"""Runs that go through a real Prefect server, and a real Dask cluster, on loopback."""

import base64
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl
import pytest

from servers import find_flow_run, free_port, has_paper_result, running
from workspace import DATA, PAPER, finish, wait_for

slow = pytest.mark.slow
DASK_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def run_python(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True, timeout=600)


def assert_clean_error(result, code, message):
    assert result.code == code, result.err
    assert message in result.err
    assert "Traceback" not in result.err


def test_the_flow_runs_on_a_temporary_server(workspace, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(workspace.folder / "prefect"))
    workspace.store.write_bytes(workspace.empty_store)
    result = workspace.shell("run", workspace.scenario(PAPER), "--prefect")
    assert result.code == 0, result.err
    assert "Task run 'Publish run'" in result.err
    assert result.out.startswith("s: run")
    assert has_paper_result(workspace)


@slow
def test_a_configured_server_gets_named_tasks_and_the_summary(workspace, api):
    assert workspace.shell("run", workspace.scenario(PAPER, file="named.toml")).code == 0
    run, in_run = find_flow_run(api, "named")
    names = {
        "Ingest players",
        "Partition batch 1 of 1",
        "Assign pools",
        "Solve batch 1 of 1",
        "Publish run",
    }
    wait_for(lambda: {task["name"] for task in api("task_runs/filter", **in_run)} >= names)
    assert run["state_type"] == "COMPLETED"
    assert "3.656028" in api("artifacts/filter", **in_run)[0]["data"]


@slow
def test_a_server_in_the_profile_is_found(workspace, server, api, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL")
    profile = f'active = "a"\n[profiles.a]\nPREFECT_API_URL = "{server}"'
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(workspace.write(profile, "profiles.toml")))
    assert workspace.shell("run", workspace.scenario(PAPER, file="profiled.toml")).code == 0
    assert find_flow_run(api, "profiled")[0]["state_type"] == "COMPLETED"


@slow
def test_bad_input_is_not_retried_and_no_row_reaches_prefect(workspace, api):
    scenario = workspace.scenario(PAPER + "6,secret,1\n", file="private.toml")
    assert_clean_error(workspace.shell("run", scenario), 2, "'secret'")
    run, in_run = find_flow_run(api, "private")

    def failed_tasks():
        tasks = api("task_runs/filter", **in_run)
        return [task for task in tasks if task["state_type"] == "FAILED"]

    (task,) = wait_for(failed_tasks)
    logs = wait_for(lambda: api("logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}}))
    assert run["state_type"] == "FAILED"
    assert task["run_count"] == 1
    assert "secret" not in json.dumps([run, task, logs])
    for saved_result in Path(os.environ["PREFECT_HOME"]).glob("storage/*"):
        assert b"secret" not in base64.b64decode(saved_result.read_text())
    assert "secret" in workspace.one("SELECT error FROM runs")


@slow
def test_a_dict_with_a_frame_goes_through_the_flow_without_its_rows(workspace, api):
    workspace.write(PAPER)
    run_python("""
import boltzdiv, polars as pl
frame = pl.read_csv("t.csv").with_columns(id="secret" + pl.col("id").cast(str))
players = {"source": frame, "id": "id", "contribution": "c", "need": "need"}
scenario = {"name": "framed", "players": players, "pool": {"total": 1}}
summary = boltzdiv.run(scenario, "store.duckdb", set={"pool.total": 100})
assert summary.results().view("players")["player_id"][0] == "secret1" """)
    run, _ = find_flow_run(api, "framed")
    assert has_paper_result(workspace)
    assert run["parameters"]["set"] == {"pool.total": 100}
    assert "secret" not in json.dumps(run)
    assert workspace.scratch() == []


@slow
def test_transient_errors_are_retried_in_every_step(workspace, api):
    workspace.divide(PAPER, name="earlier", model__beta=0)
    workspace.scenario()
    output = run_python("""
import errno, boltzdiv, duckdb, polars as pl
from boltzdiv_flows.reading import files, source
from boltzdiv_flows.steps.pools import assign
from boltzdiv_flows.steps.publish import reuse, store
from boltzdiv_flows.steps.solve import batch

def fail_once(owner, name, error):
    original = getattr(owner, name)
    def fail(*arguments, **options):
        setattr(owner, name, original)
        print("failed")
        raise error
    setattr(owner, name, fail)

stale = "Stale file handle"
fail_once(files, "_digest", OSError(errno.ESTALE, stale))
fail_once(reuse, "unchanged", duckdb.IOException(f"IO Error: {stale}"))
fail_once(source.Source, "_query", duckdb.IOException(f"IO Error: {stale}"))
fail_once(pl, "read_parquet", pl.exceptions.ComputeError(f"{stale} (os error 116)"))
fail_once(assign, "read_frame", OSError(f"{stale} (os error 116)"))
fail_once(batch, "write_part", OSError(errno.ESTALE, stale))
fail_once(store.runs, "add_run", duckdb.TransactionException(f"Failed to commit: {stale}"))
boltzdiv.run("s.toml", "store.duckdb")""")
    assert output.count("failed") == 7
    assert has_paper_result(workspace)
    assert workspace.one("SELECT count(error) FROM runs") == 0


@slow
def test_prefect_shows_the_cause_of_a_failure_that_the_store_cannot_record(workspace, api):
    messages = {
        "typo": "Did you mean 'need'",
        "parameter": "threads is 0",
        "foreign": "Choose another --store",
        "cell": "`boltzdiv runs` shows",
    }
    for name in messages:
        workspace.scenario(PAPER, f"{name}.toml", players__needs=1 if name == "typo" else None)
    output = run_python("""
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
parent("cell", "store.duckdb", {"set": {"players.need": "id || 'x'"}})""")
    assert output.count("caught") == 4
    for name, message in messages.items():
        assert message in find_flow_run(api, name)[0]["state"]["message"]
    assert "Make it give a number" in workspace.cli("runs").out


@slow
def test_a_flow_with_other_options_hides_passwords_too(workspace, api, closed_port):
    workspace.scenario(PAPER)
    run_python(f"""
from boltzdiv.flow import run_scenario
changed = run_scenario.with_options(retries=0).with_options(flow_run_name="with-options")
keys = {{"publish.postgres": "postgresql://u:123/hush@127.0.0.1:{closed_port}/d", "typo": 1}}
changed("s.toml", "store.duckdb", set=keys, return_state=True)""")
    run, _ = find_flow_run(api, "with-options")
    assert (
        run["parameters"]["set"]["publish.postgres"] == f"postgresql://u@127.0.0.1:{closed_port}/d"
    )
    assert "hush" not in str(run)


@pytest.fixture
def closed_port():
    """A port of ours that refuses connections. It stays bound, so no other test can take it."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@slow
def test_a_server_that_is_down(workspace, monkeypatch, closed_port):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{closed_port}/api")
    assert_clean_error(workspace.shell("run", workspace.scenario(PAPER)), 1, "does not answer")


@contextmanager
def dask_scheduler():
    """Yields the scheduler's process and address, once it accepts connections."""
    port = free_port()

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with running("dask", "scheduler", "--port", port, *DASK_ON_LOOPBACK) as process:
        wait_for(is_listening)
        yield process, f"tcp://127.0.0.1:{port}"


def dask_worker(address, *options):
    return running("dask", "worker", address, "--no-nanny", *DASK_ON_LOOPBACK, *options)


def local_results(workspace, scenario):
    assert workspace.shell("run", scenario, env=os.environ | {"PREFECT_API_URL": ""}).code == 0
    return workspace.results()


# A worker dies once in each kind of task, as the task returns. Its files are then written, but its
# result is lost.
DYING_WORKER = """
import os, signal
from prefect.runtime import task_run
from boltzdiv_flows.runners import dask_tasks

def run_and_die_once(step, job, item, run=dask_tasks._run_on_worker):
    result = run(step, job, item)
    try:
        (job.scenario.path.parent / f"died in {task_run.task_name}").touch(exist_ok=False)
    except FileExistsError:
        return result
    os.kill(os.getpid(), signal.SIGKILL)

dask_tasks._run_on_worker = run_and_die_once
"""


@slow
def test_dask_gives_the_same_bits_with_a_worker_killed_in_each_step(workspace, api):
    keys = {"players__source": "t.csv", "players__floor": "0.3 * need", "pool__unit": 0.01}
    keys |= {"model__shared_beta": True, "model__beta_max": 1}
    scenario = workspace.large_scenario(400_000, 400, **keys)
    pl.read_parquet(workspace.folder / "t.parquet").write_csv(workspace.folder / "t.csv")
    expected, preload = (
        local_results(workspace, scenario),
        workspace.write(DYING_WORKER, "dying.py"),
    )
    options = ["--force", "--batch-rows", 100_000, "--set", "publish.rows=rows"]
    with dask_scheduler() as (_, address), ExitStack() as stack:
        run = workspace.start("run", scenario, "--dask", address, *options, stderr=None)
        stack.callback(run.kill)
        workers = []

        def has_ended():
            if sum(worker.poll() is None for worker in workers) < 2:
                worker = dask_worker(address, "--nthreads", 1, "--preload", preload)
                workers.append(stack.enter_context(worker))
            return run.poll() is not None

        wait_for(has_ended, seconds=1_200)
    assert finish(run).code == 0
    assert {path.name for path in workspace.folder.glob("died in *")} == {
        f"died in {step} batch" for step in ("Read", "Check ids", "Partition", "Shared β", "Solve")
    }
    assert workspace.one("SELECT count(*) FROM runs") == 2
    assert workspace.scratch() == []
    assert workspace.results() == expected
    assert len(list(workspace.folder.glob("rows/*/players_*"))) == 4


@slow
def test_dask_gives_the_same_bits_for_a_scenario_with_levels(workspace, api):
    scenario = DATA / "company-bonus.toml"
    expected = local_results(workspace, scenario)
    with dask_scheduler() as (_, address), dask_worker(address, "--nthreads", 2):
        result = workspace.shell("run", scenario, "--force", "--dask", address, "--batch-rows", 100)
    assert result.code == 0, result.err
    assert workspace.one("SELECT count(*) FROM runs") == 2
    assert workspace.results() == expected


@slow
def test_a_dask_scheduler_that_is_down(workspace, api, closed_port):
    address = f"tcp://127.0.0.1:{closed_port}"
    result = workspace.shell("run", workspace.scenario(PAPER), "--dask", address)
    assert_clean_error(result, 1, "No Dask scheduler answers")
    assert "No Dask scheduler answers" in workspace.cli("runs").out


@slow
def test_dasks_logs_are_filtered_only_during_a_run(workspace, api, closed_port):
    workspace.scenario(PAPER)
    output = run_python(f"""
import contextlib, logging, boltzdiv, boltzdiv.flow
from boltzdiv_flows.runners import dask_tasks
loggers = [logging.getLogger(f"distributed.{{name}}") for name in ("client", "batched")]
print("imported", [logger.filters for logger in loggers])
dask_tasks.CONNECT_SECONDS = 1
with contextlib.suppress(boltzdiv.BoltzdivError):
    boltzdiv.run("s.toml", "store.duckdb", dask="tcp://127.0.0.1:{closed_port}")
print("ran", [logger.filters for logger in loggers])""")
    assert "imported [[], []]" in output
    assert "ran [[], []]" in output


@slow
def test_a_dask_scheduler_that_is_lost_during_the_run(workspace, api):
    from distributed import Client

    with dask_scheduler() as (scheduler, address):
        run = workspace.start("run", workspace.scenario(PAPER), "--dask", address)
        with Client(address, timeout=180, set_as_default=False) as client:

            def count_tasks():
                return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

            # There is no worker, so the run waits for ever once it has submitted a task.
            wait_for(lambda: run.poll() is not None or count_tasks())
        scheduler.kill()
        assert_clean_error(finish(run), 1, "was lost")
    assert "was lost" in workspace.cli("runs").out
    assert workspace.scratch() == []
