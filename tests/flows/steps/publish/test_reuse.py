"""A run is reused while its input, its scenario and the version are unchanged."""

import subprocess
import sys

import duckdb
import pytest

import boltzdiv
from boltzdiv_flows.steps.ingest import load
from boltzdiv_flows.steps.lifecycle import prepare
from workspace import PAPER


def test_an_unchanged_run_is_reused(workspace):
    scenario = workspace.scenario(PAPER)
    first = workspace.run(scenario)
    workspace.write(scenario.read_text() + "\n# a comment", "s.toml")
    said = workspace.cli("run", scenario)
    assert f"run {first.run_id} reused" in said.out
    assert "reused" not in workspace.cli("run", scenario, "--force").out
    assert workspace.one("SELECT count(*) FROM runs") == 2
    assert workspace.scratch() == []


@pytest.mark.slow
def test_any_change_is_a_new_run(workspace, monkeypatch):
    keys = {"pool__amount_per_group": None, "pool__source": "p.csv"}
    workspace.write("amount\n100\n", "p.csv")
    assert not workspace.divide(PAPER, **keys).reused
    assert not workspace.divide(PAPER.replace("53", "54"), **keys).reused
    assert not workspace.divide(PAPER, **keys).reused  # the latest run is what counts
    workspace.write("amount\n101\n", "p.csv")
    assert not workspace.divide(**keys).reused
    assert not workspace.divide(**keys, model__beta=0).reused
    assert workspace.divide(**keys, model__beta=0).reused
    monkeypatch.setattr(prepare, "current_version", lambda: "99")
    assert not workspace.divide(**keys, model__beta=0).reused


@pytest.mark.slow
@pytest.mark.parametrize("change", [("t.csv", PAPER.replace("53", "35")), ("u.csv", PAPER)])
def test_an_input_that_changes_while_it_is_read(workspace, change, monkeypatch):
    validate = load.validate
    monkeypatch.setattr(
        load, "validate", lambda *a: workspace.write(*change[::-1]) and validate(*a)
    )
    with pytest.raises(boltzdiv.BoltzdivError, match=f"{change[0]} changed while being read"):
        workspace.divide(PAPER, players__source="*.csv")
    assert workspace.rows("SELECT status FROM runs") == [("failed",)]


@pytest.mark.slow
def test_a_view_is_read_anew(workspace):
    with duckdb.connect(workspace.folder / "in.duckdb") as con:
        con.execute(f"CREATE VIEW v AS FROM '{workspace.write(PAPER)}'")
    assert workspace.divide(players__source="in.duckdb").players == 5
    assert workspace.divide(PAPER + "6,1,1\n", players__source="in.duckdb").players == 6


@pytest.mark.slow
def test_a_reused_run_merges_the_log_of_a_killed_writer(workspace):
    workspace.divide(PAPER)
    script = """import duckdb, os
con = duckdb.connect("store.duckdb")
con.execute("CREATE TABLE late AS SELECT 7")
os._exit(0)"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert workspace.scratch() == ["store.duckdb.wal"]
    assert workspace.divide().reused
    assert workspace.scratch() == []
    assert workspace.one("FROM late") == 7
