"""A run that fails a check is held, and stays out of everything until it is approved."""

import json
import subprocess
import sys

import duckdb
import pytest

import boltzdiv
from boltzdiv_flows import pipeline
from tiers import tiered
from workspace import PAPER

CUT = "id,c,need\n1,5,4\n"
LIMIT = {"checks__max_players_change": 0.1, "publish__parquet": "bi"}


def hold(workspace, table=CUT, **keys):
    with pytest.raises(boltzdiv.HeldError) as caught:
        workspace.divide(table, **keys)
    return caught.value


def published(workspace):
    return json.loads((workspace.folder / "bi/manifest.json").read_text())["run_ids"]


def test_a_truncated_file_is_held_and_then_approved(workspace):
    good = workspace.divide(PAPER, **LIMIT)
    first, again = (workspace.cli("run", workspace.scenario(CUT, **LIMIT)) for _ in range(2))
    assert first.code == 4
    assert again.code == 4
    assert again.err == first.err
    assert "the players went from 5 to 1, and the limit is 10" in first.err
    (run_id,) = (row[0] for row in workspace.rows("SELECT run_id FROM runs WHERE status = 'held'"))
    assert workspace.rows("SELECT run_id FROM latest.runs") == [(good.run_id,)]
    assert published(workspace) == [good.run_id]
    assert boltzdiv.results(workspace.store).run_id == good.run_id
    outcomes = workspace.rows("SELECT passed, value, allowed FROM checks ORDER BY passed")
    assert outcomes == [(False, 0.8, 0.1), (True, None, 0.1)]

    assert workspace.cli("report", run_id, "--out", "r.html").code == 0
    assert "is held: it is not published" in (workspace.folder / "r.html").read_text()
    assert (
        workspace.cli("compare", "s", run_id).code
        == workspace.cli("explain", 1, "--run", run_id).code
        == 0
    )
    assert "is held" in workspace.cli("export", run_id, "--to", "x.csv").err

    assert workspace.cli("approve", run_id, "--by", "the auditor").code == 0
    approval = "SELECT run_id, status, approved_by, approved_at >= finished_at FROM latest.runs"
    assert workspace.rows(approval) == [(run_id, "succeeded", "the auditor", True)]
    assert published(workspace) == [run_id]
    assert workspace.column("allocation") == [100]
    assert workspace.divide(**LIMIT).reused


@pytest.mark.slow
def test_the_whole_file_again_reuses_the_good_run(workspace):
    good = workspace.divide(PAPER, **LIMIT)
    hold(workspace, **LIMIT)
    assert workspace.divide(PAPER, **LIMIT).run_id == good.run_id
    assert "is out of date" in workspace.cli("approve", "s").err
    hold(workspace, **LIMIT)
    assert (
        "despite max_players_change: the players went from 5 to 1"
        in workspace.cli("approve", "s").err
    )


@pytest.mark.parametrize(
    ("pool", "is_held"),
    tiered(quick=[(110, False)], slow=[(90, False), (110.01, True), (89, True)]),
)
def test_a_change_of_the_pool(workspace, pool, is_held):
    workspace.divide(PAPER)
    said = workspace.cli(
        "run", workspace.scenario(pool__amount_per_group=pool, checks__max_pool_change=0.1)
    )
    assert said.code == 4 * is_held


def test_rejected_rows(workspace):
    table, keys = PAPER + "6,x,1\n", {"on_bad_rows": "skip"}
    assert "1 of 6 rows were rejected" in str(
        hold(workspace, table, checks__max_rejected=0.16, **keys)
    )
    assert workspace.one("SELECT count(*) FROM latest.allocations") == 0
    assert workspace.divide(checks__max_rejected=0.17, **keys).players == 5


def test_a_query_sees_this_run_and_the_one_before(workspace):
    query = """SELECT player_id, a.allocation FROM allocations a JOIN previous.allocations p USING (player_id)
               WHERE a.allocation > 2 * p.allocation;"""
    workspace.divide(PAPER, checks__queries__doubled=query)
    error = hold(workspace, checks__queries__doubled=query)
    assert "doubled: the query gives 1 row" in str(error)
    assert "player_id" not in str(error)
    assert error.rows == ["doubled: player_id = 1, allocation = 100.0"]


@pytest.mark.parametrize(
    "query",
    tiered(
        quick=["DELETE FROM boltzdiv_data.players", "FROM 't.csv'"],
        slow=[
            "SELECT 1; DROP VIEW runs",
            "COPY (SELECT 1) TO 'out.csv'",
            "SELECT nothing FROM allocations",
            "SELEC 1",
        ],
    ),
)
def test_a_query_that_writes_or_fails_is_bad_input(workspace, query):
    assert "checks.queries.q" in workspace.refusal(PAPER, checks__queries__q=query)
    assert not (workspace.folder / "out.csv").exists()


@pytest.mark.slow
def test_a_large_change_is_reported_without_any_check(workspace):
    workspace.divide(PAPER)
    assert workspace.divide(PAPER + "6,1,1\n").warnings == []
    assert (
        "the players went from 6 to 4"
        in workspace.divide(PAPER.removesuffix("5,40,53\n")).warnings[0]
    )
    assert (
        "the pool went from 100.00 to 126.00"
        in workspace.divide(pool__amount_per_group=126).warnings[0]
    )


@pytest.mark.slow
def test_what_cannot_be_approved(workspace):
    good = workspace.divide(PAPER, **LIMIT)
    old = hold(workspace, **LIMIT).summary.run_id
    assert (
        "is held"
        in workspace.cli(
            "run", workspace.scenario(file="j.toml"), "--set", f'players.join=[{{run="{old}"}}]'
        ).err
    )
    newer = workspace.divide(PAPER, model__beta=0, **LIMIT)
    for run, words in {
        old: f"because run {newer.run_id}",
        good.run_id: "is not held",
        "x": "No held run",
    }.items():
        said = workspace.cli("approve", run)
        assert said.code == 2
        assert words in said.err


@pytest.mark.slow
def test_trials_are_not_checked(workspace):
    scenario = workspace.scenario(PAPER, checks__queries__never="SELECT 1")
    assert len(boltzdiv.sweep(scenario, {"model.beta": [0, 1]}, workspace.store)) == 2


@pytest.mark.slow
def test_a_kill_before_the_checks_are_done_publishes_nothing(workspace):
    good = workspace.divide(PAPER, **LIMIT)
    workspace.scenario(PAPER, model__beta=0, **LIMIT)
    script = """
import os, boltzdiv
from boltzdiv_flows.steps.publish import store
store.evaluate_checks = lambda *_: os.kill(os.getpid(), 9)
boltzdiv.run("s.toml", "store.duckdb")"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert boltzdiv.results(workspace.store).run_id == good.run_id
    assert not workspace.run("s.toml").reused
    assert workspace.column("allocation") == [20] * 5


@pytest.mark.slow
def test_a_limit_on_the_pool_leaves_the_warning_on_the_players(workspace):
    workspace.divide(PAPER, checks__max_pool_change=0.1)
    warnings = workspace.divide(CUT, checks__max_pool_change=0.1).warnings
    assert "the players went from 5 to 1" in warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "count"), [(None, 1), (0.01, 0)])
def test_a_query_on_payouts_warns_if_there_is_no_unit(workspace, unit, count):
    query = "SELECT a.Payout FROM allocations a WHERE a.Payout > 500"
    warnings = workspace.divide(PAPER, checks__queries__large=query, pool__unit=unit).warnings
    assert sum("NULL without pool.unit" in warning for warning in warnings) == count


@pytest.mark.slow
def test_a_query_is_asked_again_when_ones_own_table_changes(workspace):
    def leavers(rows):
        with duckdb.connect(workspace.store) as con:
            con.execute(f"CREATE OR REPLACE TABLE Leavers AS SELECT unnest({rows}) AS player_id")

    keys = {"checks__queries__gone": "FROM allocations JOIN leavers USING (player_id)"}
    workspace.divide(PAPER)
    leavers(["9"])
    assert [workspace.divide(**keys).reused for _ in range(2)] == [False, True]
    leavers(["9", "2"])
    assert "gone: the query gives 1 row" in str(hold(workspace, PAPER, **keys))
    leavers(["9", "8"])
    assert workspace.divide(**keys).run_id == workspace.one("SELECT run_id FROM latest.runs")


# It passes while the scenario has no failed run, so a test can change its outcome without a clock.
NO_FAILURES = "FROM store.boltzdiv_data.runs WHERE status = 'failed'"


def add_failed_run(workspace):
    assert workspace.cli("run", workspace.scenario(players__need="absent")).code == 2


@pytest.mark.parametrize("was_busy", tiered(quick=[False], slow=[True]))
def test_a_query_is_evaluated_again_before_a_run_is_reused(workspace, monkeypatch, was_busy):
    def busy(_job):
        raise boltzdiv.StoreBusyError

    if was_busy:
        monkeypatch.setattr(pipeline, "find_reusable_run", busy)
    good = workspace.divide(PAPER, checks__queries__q=NO_FAILURES)
    assert workspace.divide(checks__queries__q=NO_FAILURES).reused
    add_failed_run(workspace)
    first, again = (hold(workspace, PAPER, checks__queries__q=NO_FAILURES) for _ in range(2))
    assert again.summary.run_id == first.summary.run_id
    assert workspace.rows("SELECT run_id FROM latest.runs") == [(good.run_id,)]


@pytest.mark.slow
def test_an_approval_covers_only_the_rows_that_it_saw(workspace):
    workspace.divide(PAPER)
    add_failed_run(workspace)
    hold(workspace, PAPER, checks__queries__q=NO_FAILURES)
    boltzdiv.approve("s", workspace.store)
    assert workspace.divide(checks__queries__q=NO_FAILURES).reused
    add_failed_run(workspace)
    assert "gives 2 rows" in str(hold(workspace, PAPER, checks__queries__q=NO_FAILURES))


@pytest.mark.slow
def test_a_held_run_is_computed_again_once_its_query_passes(workspace):
    keys = {"checks__queries__q": f"SELECT 1 WHERE NOT EXISTS ({NO_FAILURES})"}
    hold(workspace, PAPER, **keys)
    add_failed_run(workspace)
    assert not workspace.divide(**keys).reused
    assert workspace.one("SELECT count(*) FROM latest.allocations") == 5


@pytest.mark.slow
def test_a_reused_run_is_not_compared_with_itself(workspace):
    keys = {"checks__queries__twice": "FROM players JOIN previous.players USING (player_id)"}
    workspace.divide("id,c,need\n9,1,1\n", **keys)
    assert [workspace.divide(PAPER, **keys).reused for _ in range(2)] == [False, True]
