"""A large table's batches go to real processes, one for each core."""

import operator
import os
import signal
import subprocess
import sys

import psutil
import pytest

import boltzdiv
from boltzdiv_flows.job.settings import Job, Settings
from boltzdiv_flows.runners import processes, worker_pool
from boltzdiv_flows.runners.local import LocalRunner
from workspace import found, wait_for

SCRIPT = """
import boltzdiv, sys
from boltzdiv_flows.runners import worker_pool
worker_pool.PROCESS_ROWS = 0
print("started", flush=True)
boltzdiv.run(sys.argv[1], "store.duckdb", threads=2, batch_rows=int(sys.argv[2]))
"""


@pytest.fixture
def apart(monkeypatch):
    monkeypatch.setattr(worker_pool, "PROCESS_ROWS", 0)


def workers(parent=None):
    return [
        child
        for child in psutil.Process(parent).children()
        if "engine.worker" in " ".join(child.cmdline())
    ]


def test_processes_give_the_same_bits_and_then_end(workspace, monkeypatch):
    scenario = workspace.large_scenario(
        5_000, 50, players__cap="1.5 * need", model__shared_beta=True, pool__unit=0.01
    )
    workspace.run(scenario)
    expected, started, start = workspace.results(), [], processes.Worker.__init__
    monkeypatch.setattr(worker_pool, "PROCESS_ROWS", 0)
    monkeypatch.setattr(
        processes.Worker, "__init__", lambda self, threads: started.append(start(self, threads))
    )
    workspace.run(scenario, force=True, threads=3, batch_rows=1_000)
    assert (workspace.results(), len(started), workers()) == (expected, 3, [])


@pytest.mark.parametrize(("rows", "expected"), [(1_000, 8), (10**8, 20)])
def test_only_threads_stop_at_eight(rows, expected, monkeypatch):
    monkeypatch.setattr(worker_pool, "WORKER_BYTES", 1)
    with worker_pool.Crew().shift(Job(None, Settings(threads=20), None, rows=rows), 100) as shift:
        assert shift.workers == expected


def test_a_refusal_comes_back_as_it_is(workspace, apart):
    scenario = workspace.large_scenario(2_000, 20, pool__amount_per_group="sum(missing)")
    with pytest.raises(boltzdiv.InputError, match="'missing' is neither an attribute"):
        workspace.run(scenario, threads=2, batch_rows=500)
    assert workers() == []


def test_a_killed_process_fails_the_run_clearly(workspace, apart, monkeypatch):
    call = LocalRunner.call

    def killing(runner, name, step):
        for worker in workers() if name == "Fix pools" else []:
            worker.kill()
        return call(runner, name, step)

    monkeypatch.setattr(LocalRunner, "call", killing)
    with pytest.raises(boltzdiv.BoltzdivError, match="A worker process was ended"):
        workspace.run(workspace.large_scenario(2_000, 20), threads=2, batch_rows=500)
    assert (workspace.rows("SELECT status FROM runs"), workspace.scratch(), workers()) == (
        [("failed",)],
        [],
        [],
    )


def test_steps_run_here_if_no_worker_can_start(workspace, apart, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    assert (
        workspace.run(workspace.large_scenario(2_000, 20), threads=2, batch_rows=500).players
        == 2_000
    )


def test_a_script_without_a_main_guard_runs_once(workspace):
    command = [
        sys.executable,
        workspace.write(SCRIPT, "script.py"),
        workspace.large_scenario(2_000, 20),
        "500",
    ]
    done = subprocess.run(command, cwd=workspace.folder, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr, len(workspace.results())) == ("started\n", "", 2_000)


def test_no_worker_outlives_a_killed_run(workspace):
    command = [sys.executable, "-c", SCRIPT, workspace.large_scenario(200_000, 2_000), "1000"]
    with subprocess.Popen(command, cwd=workspace.folder, stdout=subprocess.DEVNULL) as run:
        wait_for(lambda: found(workspace.folder, "*.work/*/batch_*"), pause=0.02)
        children = workers(run.pid)
        os.kill(run.pid, signal.SIGKILL)
    assert len(children) == 2
    wait_for(
        lambda: not any(c.is_running() and c.status() != "zombie" for c in children), seconds=30
    )


def test_idle_processes_make_room_for_one_large_batch():
    runner, job = LocalRunner(), Job(None, Settings(threads=2), None, rows=10**8)
    with runner.crew.shift(job, 2) as shift:
        shift.run(operator.is_, None)
    assert len(workers()) == 1
    with runner.crew.shift(job, 1):
        assert workers() == []
