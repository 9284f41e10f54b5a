"""A run that fails a check is held, and stays out of everything until it is approved."""

import json
import subprocess
import sys

import duckdb
import pytest

import boltzdiv
from desk import PAPER

CUT = "id,c,need\n1,5,4\n"
LIMIT = {"checks__max_players_change": 0.1, "publish__parquet": "bi"}


def hold(desk, table=CUT, **keys):
    with pytest.raises(boltzdiv.HeldError) as caught:
        desk.divide(table, **keys)
    return caught.value


def published(desk):
    return json.loads((desk.folder / "bi/manifest.json").read_text())["run_ids"]


def test_a_cut_file_is_held_and_then_approved(desk):
    good = desk.divide(PAPER, **LIMIT)
    first, again = (desk.cli("run", desk.scenario(CUT, **LIMIT)) for _ in range(2))
    assert (first.code, again.code, again.err) == (4, 4, first.err)
    assert "the players went from 5 to 1, and the limit is 10" in first.err
    (run_id,) = (row[0] for row in desk.rows("SELECT run_id FROM runs WHERE status = 'held'"))
    assert desk.rows("SELECT run_id FROM latest.runs") == [(good.run_id,)]
    assert (published(desk), boltzdiv.results(desk.store).run_id) == ([good.run_id], good.run_id)
    outcomes = desk.rows("SELECT passed, value, allowed FROM checks ORDER BY passed")
    assert outcomes == [(False, 0.8, 0.1), (True, None, 0.1)]

    assert desk.cli("report", run_id, "--out", "r.html").code == 0
    assert "is held: it is not published" in (desk.folder / "r.html").read_text()
    assert (
        desk.cli("compare", "s", run_id).code == desk.cli("explain", 1, "--run", run_id).code == 0
    )
    assert "is held" in desk.cli("export", run_id, "--to", "x.csv").err

    assert desk.cli("approve", run_id, "--by", "the auditor").code == 0
    approval = "SELECT run_id, status, approved_by, approved_at >= finished_at FROM latest.runs"
    assert desk.rows(approval) == [(run_id, "succeeded", "the auditor", True)]
    assert (published(desk), desk.column("allocation")) == ([run_id], [100])
    assert desk.divide(**LIMIT).reused


def test_the_whole_file_again_reuses_the_good_run(desk):
    good = desk.divide(PAPER, **LIMIT)
    hold(desk, **LIMIT)
    assert desk.divide(PAPER, **LIMIT).run_id == good.run_id
    assert "is out of date" in desk.cli("approve", "s").err
    hold(desk, **LIMIT)
    assert (
        "despite max_players_change: the players went from 5 to 1" in desk.cli("approve", "s").err
    )


@pytest.mark.parametrize(
    ("pool", "is_held"), [(110, False), (90, False), (110.01, True), (89, True)]
)
def test_a_change_of_the_pool(desk, pool, is_held):
    desk.divide(PAPER)
    said = desk.cli("run", desk.scenario(pool__amount_per_group=pool, checks__max_pool_change=0.1))
    assert said.code == 4 * is_held


def test_rejected_rows(desk):
    table, keys = PAPER + "6,x,1\n", {"on_bad_rows": "skip"}
    assert "1 of 6 rows were rejected" in str(hold(desk, table, checks__max_rejected=0.16, **keys))
    assert desk.one("SELECT count(*) FROM latest.allocations") == 0
    assert desk.divide(checks__max_rejected=0.17, **keys).players == 5


def test_a_query_sees_this_run_and_the_one_before(desk):
    query = """SELECT player_id, a.allocation FROM allocations a JOIN previous.allocations p USING (player_id)
               WHERE a.allocation > 2 * p.allocation;"""
    desk.divide(PAPER, checks__queries__doubled=query)
    error = hold(desk, checks__queries__doubled=query)
    assert "doubled: the query gives 1 row" in str(error)
    assert ("player_id" in str(error), error.rows) == (
        False,
        ["doubled: player_id = 1, allocation = 100.0"],
    )


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM boltzdiv_data.players",
        "SELECT 1; DROP VIEW runs",
        "COPY (SELECT 1) TO 'out.csv'",
        "FROM 't.csv'",
        "SELECT nothing FROM allocations",
        "SELEC 1",
    ],
)
def test_a_query_that_writes_or_fails_is_bad_input(desk, query):
    assert "checks.queries.q" in desk.refusal(PAPER, checks__queries__q=query)
    assert not (desk.folder / "out.csv").exists()


def test_a_large_change_is_told_without_any_check(desk):
    desk.divide(PAPER)
    assert desk.divide(PAPER + "6,1,1\n").warnings == []
    assert (
        "the players went from 6 to 4" in desk.divide(PAPER.removesuffix("5,40,53\n")).warnings[0]
    )
    assert (
        "the pool went from 100.00 to 126.00" in desk.divide(pool__amount_per_group=126).warnings[0]
    )


def test_what_cannot_be_approved(desk):
    good = desk.divide(PAPER, **LIMIT)
    old = hold(desk, **LIMIT).summary.run_id
    assert (
        "is held"
        in desk.cli(
            "run", desk.scenario(file="j.toml"), "--set", f'players.join=[{{run="{old}"}}]'
        ).err
    )
    newer = desk.divide(PAPER, model__beta=0, **LIMIT)
    for run, words in {
        old: f"has given {newer.run_id}",
        good.run_id: "is not held",
        "x": "No held run",
    }.items():
        said = desk.cli("approve", run)
        assert (said.code, words in said.err) == (2, True)


def test_trials_are_not_checked(desk):
    scenario = desk.scenario(PAPER, checks__queries__never="SELECT 1")
    assert len(boltzdiv.sweep(scenario, {"model.beta": [0, 1]}, desk.store)) == 2


def test_a_kill_before_the_checks_are_done_publishes_nothing(desk):
    good = desk.divide(PAPER, **LIMIT)
    desk.scenario(PAPER, model__beta=0, **LIMIT)
    script = """
import os, boltzdiv
from boltzdiv_flows.steps.publish import store
store.outcomes = lambda *_: os.kill(os.getpid(), 9)
boltzdiv.run("s.toml", "store.duckdb")"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert boltzdiv.results(desk.store).run_id == good.run_id
    assert not desk.run("s.toml").reused
    assert desk.column("allocation") == [20] * 5


def test_a_limit_on_the_pool_leaves_the_warning_on_the_players(desk):
    desk.divide(PAPER, checks__max_pool_change=0.1)
    warnings = desk.divide(CUT, checks__max_pool_change=0.1).warnings
    assert "the players went from 5 to 1" in warnings[-1]


@pytest.mark.parametrize(("unit", "count"), [(None, 1), (0.01, 0)])
def test_a_query_on_payouts_that_there_are_none_of(desk, unit, count):
    query = "SELECT a.Payout FROM allocations a WHERE a.Payout > 500"
    warnings = desk.divide(PAPER, checks__queries__large=query, pool__unit=unit).warnings
    assert sum("NULL without pool.unit" in warning for warning in warnings) == count


def test_a_query_is_asked_again_when_ones_own_table_changes(desk):
    def leavers(rows):
        with duckdb.connect(desk.store) as con:
            con.execute(f"CREATE OR REPLACE TABLE Leavers AS SELECT unnest({rows}) AS player_id")

    keys = {"checks__queries__gone": "FROM allocations JOIN leavers USING (player_id)"}
    desk.divide(PAPER)
    leavers(["9"])
    assert [desk.divide(**keys).reused for _ in range(2)] == [False, True]
    leavers(["9", "2"])
    assert "gone: the query gives 1 row" in str(hold(desk, PAPER, **keys))
    leavers(["9", "8"])
    assert desk.divide(**keys).run_id == desk.one("SELECT run_id FROM latest.runs")
