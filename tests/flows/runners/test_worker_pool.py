"""A large table's batches run in real worker processes, one for each core."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

import boltzdiv
from boltzdiv_flows.job import progress
from boltzdiv_flows.job.settings import Job, Settings
from boltzdiv_flows.runners import worker_pool
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.runners.process_pool import ProcessPool
from tiers import tiered
from workspace import finish, heed_signals, wait_for

LARGE_JOB = Job(None, Settings(threads=2), None, rows=10**8)

# The start of a user's script, which has no main guard. `run(step)` calls a step in two workers.
SCRIPT = """
import os, signal, sys, threading
from contextlib import ExitStack
from boltzdiv_flows.job.settings import Job, Settings
from boltzdiv_flows.runners import worker_pool
from boltzdiv_flows.runners.local import LocalRunner
worker_pool.BYTES_PER_PROCESS = 1

def run(step):
    runner, job = LocalRunner(), Job(None, Settings(threads=2), None, rows=10**8)
    with ExitStack() as stack:
        runner.connect(stack)
        return list(runner.map("Step", step, job, [0, 1]))

def runs_in_workers():
    return os.getpid() not in run(lambda job, item: os.getpid())
"""


@pytest.fixture(autouse=True)
def ample_memory(monkeypatch):
    monkeypatch.setattr(worker_pool, "BYTES_PER_PROCESS", 1)


@pytest.fixture
def processes_for_any_table(monkeypatch):
    monkeypatch.setattr(worker_pool, "MIN_ROWS_FOR_PROCESSES", 0)


@pytest.fixture
def runner():
    runner = LocalRunner()
    yield runner
    runner.release_workers()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def live_workers():
    """A function that lists the running workers, without any that an earlier test has left."""
    earlier = psutil.Process().children()

    def is_new_worker(child):
        try:
            return child not in earlier and any("popen_loky" in word for word in child.cmdline())
        except psutil.Error:
            return False

    return lambda: list(filter(is_new_worker, psutil.Process().children()))


def start_script(workspace, body):
    """It gets a process group of its own, as a command does in a shell."""
    script = workspace.write(SCRIPT + body, "program/script.py")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, script]
    return subprocess.Popen(command, start_new_session=True, preexec_fn=heed_signals, **pipes)


@contextmanager
def script_with_busy_workers(workspace):
    """Yields the script and its children, once both workers are in a step that never ends."""
    body = """
def never_ends(job, item):
    os.write(1, b"busy\\n")
    threading.Event().wait()
try:
    run(never_ends)
except KeyboardInterrupt:
    print("interrupted")"""
    with start_script(workspace, body) as script:
        try:
            assert [script.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
            yield script, psutil.Process(script.pid).children(recursive=True)
        finally:
            script.kill()


def test_processes_give_the_same_bits_as_threads_and_then_end(workspace, live_workers, monkeypatch):
    keys = {"players__cap": "1.5 * need", "model__shared_beta": True, "pool__unit": 0.01}
    scenario = workspace.large_scenario(2_000, 50, **keys)
    workspace.run(scenario)
    expected, pool_sizes, start = workspace.results(), [], ProcessPool.start
    monkeypatch.setattr(worker_pool, "MIN_ROWS_FOR_PROCESSES", 0)
    monkeypatch.setattr(
        ProcessPool, "start", lambda pool: pool_sizes.append(pool.workers) or start(pool)
    )
    workspace.run(scenario, force=True, threads=2, batch_rows=1_000)
    assert workspace.results() == expected
    assert pool_sizes == [2]  # the same processes served every step
    assert live_workers() == []


@pytest.mark.parametrize(
    ("rows", "gigabytes", "expected"),
    [(1_000, 64, 8), (1_000, 1, 8), (10**8, 64, 20), (10**8, 4, 3), (10**8, 1, 1)],
)
def test_threads_stop_at_eight_and_processes_at_the_memory(rows, gigabytes, expected, monkeypatch):
    monkeypatch.setattr(worker_pool, "BYTES_PER_PROCESS", 1e9)
    monkeypatch.setattr(worker_pool, "usable_memory", lambda: gigabytes * 1e9)
    job = Job(None, Settings(threads=20), None, rows=rows)
    assert worker_pool.count_workers(job, 100) == expected


def test_workers_share_the_cores_and_report_progress(runner, monkeypatch):
    def step(job, item):
        import polars as pl

        progress.report_progress(item, 0.5)
        return job.settings.threads, pl.thread_pool_size(), os.environ["OPENBLAS_NUM_THREADS"]

    events, environment = [], dict(os.environ)
    monkeypatch.setattr(progress, "listeners", [events.append])
    job = Job(None, Settings(threads=6), None, rows=10**8)
    assert list(runner.map("Step", step, job, [0, 1])) == [(3, 3, "3")] * 2
    wait_for(lambda: len(events) == 2)
    assert sorted(events) == [(0, 0.5), (1, 0.5)]
    assert os.environ == environment


@pytest.mark.slow
def test_an_input_error_in_a_worker_keeps_its_type(
    workspace, live_workers, processes_for_any_table
):
    scenario = workspace.large_scenario(2_000, 20, pool__amount_per_group="sum(missing)")
    with pytest.raises(boltzdiv.InputError, match="'missing'"):
        workspace.run(scenario, threads=2, batch_rows=500)
    assert live_workers() == []


@pytest.mark.slow
def test_a_killed_worker_fails_the_run_clearly(
    workspace, live_workers, processes_for_any_table, monkeypatch
):
    run_task = ProcessPool.run

    def run_out_of_memory(pool, task):
        return run_task(pool, lambda: os.kill(os.getpid(), signal.SIGKILL))

    monkeypatch.setattr(ProcessPool, "run", run_out_of_memory)
    with pytest.raises(boltzdiv.BoltzdivError, match="most likely for lack of memory"):
        workspace.run(workspace.large_scenario(2_000, 20), threads=2, batch_rows=500)
    assert workspace.rows("SELECT status FROM runs") == [("failed",)]
    assert workspace.scratch() == []
    assert live_workers() == []


@pytest.mark.slow
def test_idle_processes_make_room_for_one_large_batch(runner, live_workers):
    list(runner.map("Step", lambda job, item: None, LARGE_JOB, [0, 1]))
    assert len(live_workers()) == 2
    assert list(runner.map("Step", lambda job, item: live_workers(), LARGE_JOB, [0])) == [[]]


@pytest.mark.slow
def test_the_workers_end_when_their_runner_is_dropped(live_workers):
    runner = LocalRunner()
    list(runner.map("Step", lambda job, item: None, LARGE_JOB, [0, 1]))
    assert len(live_workers()) == 2
    del runner
    wait_for(lambda: not live_workers())


@pytest.mark.parametrize(
    "obstacle",
    tiered(
        ["sys.executable = '/bin/false'"],
        slow=[
            "sys.frozen = True",
            "import multiprocessing; multiprocessing.current_process().daemon = True",
        ],
    ),
)
def test_steps_run_in_threads_if_no_process_can_start(workspace, obstacle):
    result = finish(start_script(workspace, f"{obstacle}\nprint(runs_in_workers())"))
    assert (result.code, result.out) == (0, "False\n"), result.err


def test_a_script_without_a_main_guard_runs_once_and_imports_nothing_from_the_folder(workspace):
    for module in ("random", "signal"):
        workspace.write("raise SystemExit('imported from the current folder')", f"{module}.py")
    result = finish(start_script(workspace, "print(runs_in_workers())"))
    assert result == (0, "True\n", "")


@pytest.mark.slow
def test_a_users_own_executors_are_left_alone(workspace):
    body = """
import loky
theirs = loky.get_reusable_executor(1)
their_worker = theirs.submit(os.getpid).result()
assert runs_in_workers()
assert loky.get_reusable_executor(1) is theirs
assert theirs.submit(os.getpid).result() == their_worker
assert theirs.submit(os.getenv, "POLARS_MAX_THREADS").result() == os.getenv("POLARS_MAX_THREADS")"""
    assert finish(start_script(workspace, body)) == (0, "", "")


@pytest.mark.slow
def test_joblib_keeps_its_start_method(workspace):
    body = """
import multiprocessing
# This is how joblib registers its own copy of loky.
theirs = multiprocessing.context._concrete_contexts["loky"] = object()
assert runs_in_workers()
assert multiprocessing.context._concrete_contexts["loky"] is theirs"""
    assert finish(start_script(workspace, body)) == (0, "", "")


def test_no_process_outlives_a_killed_run(workspace):
    with script_with_busy_workers(workspace) as (script, children):
        assert len(children) == 4  # the workers, and the resource trackers of loky and Python
        script.kill()
        wait_for(lambda: not any(map(is_alive, children)))


def test_ctrl_c_stops_busy_workers_without_a_traceback(workspace):
    with script_with_busy_workers(workspace) as (script, children):
        os.killpg(script.pid, signal.SIGINT)
        assert finish(script) == (0, "interrupted\n", "")
        wait_for(lambda: not any(map(is_alive, children)))


@pytest.mark.slow
def test_ctrl_c_does_not_reach_a_worker_that_is_starting(workspace):
    interrupt_self = "import os, signal, sys\nif '--pipe' in sys.orig_argv: os.kill(os.getpid(), 2)"
    site = workspace.write(interrupt_self, "site/sitecustomize.py").parent
    body = f"sys.path.insert(0, {str(site)!r})\nprint(runs_in_workers())"
    assert finish(start_script(workspace, body)) == (0, "True\n", "")
