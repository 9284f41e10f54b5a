"""Each command, as a user would call it."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from workspace import DATA, PAPER, Workspace, held


@pytest.fixture(scope="module")
def with_one_run(tmp_path_factory, empty_store):
    workspace = Workspace(tmp_path_factory.mktemp("one-run"), empty_store)
    workspace.divide(PAPER)
    return workspace


@pytest.mark.slow
def test_run_ends_with_a_summary_whose_query_works(workspace):
    result = workspace.shell("run", DATA / "paper-homogeneous.toml")
    for expected in (
        "5 in 1 group",
        "100.00",
        "1 interior",
        "3.656028",
        "3.535235",
        "3.556388",
        "3.320184",
    ):
        assert expected in result.out
    command = re.search(r"Try +boltzdiv (.*)", result.out)[1]
    assert "12.17963886" in subprocess.check_output(
        f"{sys.executable} -m boltzdiv {command}", shell=True, text=True
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "gone.toml"], "cannot be read"),
        (["run", "t.csv"], "not valid TOML"),
        (["run", "s.toml", "--memory-limit", "lots"], "such as 500MB"),
        (["sql", "SELEC 1"], "syntax error"),
        (["sql", "DROP VIEW runs"], "read-only"),
        (["sql", " "], "empty"),
        (["explain", "9"], "no player '9'"),
        (["compare", "s", "ss"], "Did you mean 's'?"),
        (["report", "--out", "r.html", "--group", "x"], "no group 'x'"),
        (["report", "--out", "s.toml"], "must end in .html"),
        (["export", "--to", "t.csv"], "a run's input"),
        (["sweep", "s.toml", "--vary", "players.floor=1,99"], "With players.floor=99"),
        (["export", "--to", "out.txt"], ".xlsx, .csv or .parquet"),
        (["export", "--to", "out.csv", "--view", "decile"], "Did you mean 'deciles'?"),
        (["sweep", "s.toml", "--vary", "model.beta"], "pool.levy=0.1,0.2,0.3"),
        (["sweep", "s.toml", "--vary", "model.betta=1,2"], "Did you mean 'beta'?"),
        (["serve", "s.toml", "--cron", "daily"], "not a schedule"),
        (["serve", "s.toml", "--cron", "0 6 * * *", "--timezone", "Mars"], "Europe/Berlin"),
        (["init", "t.csv", "--out", "s.toml"], "exists already"),
    ],
)
def test_misuse_exits_with_2(with_one_run, monkeypatch, arguments, expected):
    monkeypatch.chdir(with_one_run.folder)
    result = with_one_run.cli(*arguments)
    assert result.code == 2, result
    assert expected in result.err, result


def test_reading_creates_no_store(workspace):
    for command in (["runs"], ["prune", "--keep", 1], ["run", "gone.toml"]):
        assert workspace.cli(*command).code == 2
    assert list(workspace.folder.iterdir()) == []


def test_sql_formats(workspace):
    workspace.divide(PAPER.replace("1,5,4", "00\x1b1,5,4"), pool__unit=0.01)
    query = "SELECT player_id, payout, income_before, need FROM allocations ORDER BY 1 LIMIT 1"
    assert workspace.cli("sql", query).out.splitlines()[2].split() == [
        r"00\x1b1",
        "12.18",
        "NULL",
        "4",
    ]
    assert (
        workspace.cli("sql", query, "--format", "csv").out.splitlines()[1] == "00\x1b1,12.18,,4.0"
    )
    expected = {"player_id": "00\x1b1", "payout": 12.18, "income_before": None, "need": 4}
    assert json.loads(workspace.cli("sql", query, "--format", "json").out) == [expected]
    assert "--format csv gives all" in workspace.cli("sql", "FROM range(10001)").err


def test_runs_shows_the_last_error_in_full(workspace):
    good = workspace.divide(PAPER)
    workspace.cli("run", workspace.scenario(players__need="need - 5"))
    text = workspace.cli("runs").out
    assert re.search(rf"failed.*\n{good.run_id} +s +succeeded", text)
    assert "t.csv line 2, column 'need'" in text


def run_real_then_whatif(workspace):
    real = workspace.scenario(PAPER, file="real.toml", model__beta=0)
    workspace.run(real)
    workspace.run(workspace.scenario(file="whatif.toml", pool__amount_per_group=999))
    return real


@pytest.mark.slow
def test_commands_default_to_the_run_last_stored_or_reused(workspace):
    assert workspace.run(run_real_then_whatif(workspace)).reused
    for command in (["export", "--to", "pay.csv"], ["report", "--out", "r.html"], ["explain", "1"]):
        assert "real" in workspace.cli(*command).out
    paid = csv.DictReader(Path("pay.csv").read_text().splitlines())
    assert [float(row["allocation"]) for row in paid] == [20] * 5
    workspace.run(workspace.scenario(file="whatif.toml"))
    assert "whatif" in workspace.cli("explain", "1").out


@pytest.mark.slow
def test_a_reused_run_that_cannot_become_the_default_says_so(workspace):
    real = run_real_then_whatif(workspace)
    with held(workspace.store):
        result = workspace.cli("run", real, "--lock-timeout", 0)
    assert result.code == 0
    assert "still take 'whatif'" in result.err
