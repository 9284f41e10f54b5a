"""Runs wait for a locked store, and keep their results if it stays locked."""

import re
import threading

import duckdb
import pytest

import boltzdiv
from boltzdiv_flows import pipeline
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput
from workspace import PAPER, finish, held


def test_the_holder_of_the_lock_is_named_and_the_results_are_kept(workspace):
    workspace.divide(PAPER)
    scenario = workspace.scenario(model__beta=0)
    with held(workspace.store) as holder:
        said = workspace.cli("run", scenario, "--lock-timeout", 0.5)
    assert said.code == 3
    assert re.search(rf"PID {holder.pid}\b.*gave up", said.err)

    steps = []

    class RecordingRunner(LocalRunner):
        def call(self, name, step):
            steps.append(name)
            return step()

    pipeline.run_scenario(ScenarioInput(scenario), Settings(workspace.store), RecordingRunner())
    assert steps == ["Publish run"]
    assert workspace.column("allocation") == [20] * 5
    assert workspace.scratch() == []


@pytest.mark.slow
def test_kept_results_of_an_older_input_are_dropped(workspace):
    workspace.divide(PAPER)
    with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
        workspace.run(workspace.scenario(model__beta=0), lock_timeout=0)
    workspace.divide(model__beta=0, pool__amount_per_group=50)
    assert workspace.column("allocation") == [10] * 5
    assert workspace.scratch() == []


@pytest.mark.slow
def test_a_run_waits_for_the_lock(workspace):
    workspace.divide(PAPER)
    with held(workspace.store) as holder:
        run = workspace.start("run", workspace.scenario(model__beta=0), "--lock-timeout", 300)
        assert any(re.search(rf"PID {holder.pid}\b.*waiting up to", line) for line in run.stderr)
    assert finish(run).code == 0
    assert workspace.column("allocation") == [20] * 5


@pytest.mark.slow
def test_runs_started_together_are_all_stored(workspace):
    scenarios = [workspace.scenario(PAPER, file=f"{name}.toml") for name in "abc"]
    processes = [workspace.start("run", scenario) for scenario in scenarios]
    assert [finish(process).code for process in processes] == [0, 0, 0]
    threads = [
        threading.Thread(target=workspace.run, args=[s], kwargs={"force": True}) for s in scenarios
    ]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert workspace.one("SELECT count(*) FROM allocations") == 30
    assert workspace.scratch() == []


@pytest.mark.slow
def test_a_connection_in_the_same_process_is_not_written_under(workspace):
    workspace.divide(PAPER)
    with (
        duckdb.connect(workspace.store),
        pytest.raises(boltzdiv.StoreBusyError, match="this process"),
    ):
        workspace.run(workspace.scenario(model__beta=0), lock_timeout=0)


@pytest.mark.slow
def test_kept_results_that_are_damaged_are_solved_again(workspace):
    workspace.divide(PAPER)
    scenario = workspace.scenario(goods__x__preference=1, goods__y__preference="c")
    with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
        workspace.run(scenario, lock_timeout=0)
    next(workspace.folder.glob("*.work/*/baskets_*")).unlink()
    workspace.run(scenario)
    assert workspace.one("SELECT count(*) FROM latest.good_allocations") == 10
