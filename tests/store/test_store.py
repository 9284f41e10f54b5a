"""Reuse, locks, foreign files, migrations, Parquet and pruning."""

import gzip
import json
import subprocess
import sys
import threading
from decimal import Decimal
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import boltzdiv
from boltzdiv_flows import pipeline
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_flows.steps.ingest import load
from boltzdiv_flows.steps.lifecycle import prepare
from boltzdiv_sql import schema, store
from tiers import tiered
from workspace import PAPER, finish, held

FORMATS = Path(__file__).parent / "formats"


def test_an_unchanged_run_is_reused(workspace):
    scenario = workspace.scenario(PAPER)
    first = workspace.run(scenario)
    workspace.write(scenario.read_text() + "\n# a comment", "s.toml")
    said = workspace.cli("run", scenario)
    assert f"run {first.run_id} reused" in said.out
    assert "reused" not in workspace.cli("run", scenario, "--force").out
    assert (workspace.one("SELECT count(*) FROM runs"), workspace.scratch()) == (2, [])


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


@pytest.mark.parametrize("change", [("t.csv", PAPER.replace("53", "35")), ("u.csv", PAPER)])
def test_an_input_that_changes_while_it_is_read(workspace, change, monkeypatch):
    validate = load.validate
    monkeypatch.setattr(
        load, "validate", lambda *a: workspace.write(*change[::-1]) and validate(*a)
    )
    with pytest.raises(boltzdiv.BoltzdivError, match=f"{change[0]} changed while being read"):
        workspace.divide(PAPER, players__source="*.csv")
    assert workspace.rows("SELECT status FROM runs") == [("failed",)]


def test_latest_has_the_last_good_run_of_each_scenario(workspace):
    workspace.divide(PAPER, name="a")
    other, good = workspace.divide(name="b"), workspace.divide(name="a", model__beta=0)
    assert workspace.cli("run", workspace.scenario(name="a", players__need=-1)).code == 2
    assert workspace.cli("run", workspace.write("not toml", "a.toml")).code == 2
    for view in set(schema.VIEWS) - {
        "rejects",
        "level_allocations",
        "rival_allocations",
        "rival_summary",
        "checks",
    }:
        found = workspace.rows(f"SELECT DISTINCT scenario, run_id FROM latest.{view} ORDER BY 1")
        assert found == [("a", good.run_id), ("b", other.run_id)], view
    assert (
        workspace.one("SELECT count(error) FROM runs WHERE status = 'failed' AND scenario = 'a'")
        == 2
    )


def test_a_held_store_is_named_and_the_solved_parts_are_kept(workspace):
    workspace.divide(PAPER)
    scenario = workspace.scenario(model__beta=0)
    with held(workspace.store) as holder:
        said = workspace.cli("run", scenario, "--lock-timeout", 0.5)
    assert said.code == 3
    assert said.err.count(f"PID {holder.pid}") == 2  # on waiting, and on giving up

    steps = []

    class Watching(LocalRunner):
        def call(self, name, step):
            steps.append(name)
            return step()

    pipeline.run_scenario(ScenarioInput(scenario), Settings(workspace.store), Watching())
    assert (steps, workspace.column("allocation"), workspace.scratch()) == (
        ["Publish run"],
        [20] * 5,
        [],
    )


def test_kept_parts_of_an_older_input_are_dropped(workspace):
    workspace.divide(PAPER)
    with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
        workspace.run(workspace.scenario(model__beta=0), lock_timeout=0)
    workspace.divide(model__beta=0, pool__amount_per_group=50)
    assert (workspace.column("allocation"), workspace.scratch()) == ([10] * 5, [])


def test_a_run_waits_for_the_lock(workspace):
    workspace.divide(PAPER)
    with held(workspace.store):
        run = workspace.start("run", workspace.scenario(model__beta=0))
        assert any("waiting up to" in line for line in run.stderr)
    assert (finish(run).code, workspace.column("allocation")) == (0, [20] * 5)


def test_runs_started_together_all_land(workspace):
    scenarios = [workspace.scenario(PAPER, file=f"{name}.toml") for name in "abc"]
    processes = [workspace.start("run", scenario) for scenario in scenarios]
    assert [finish(process).code for process in processes] == [0, 0, 0]
    threads = [
        threading.Thread(target=workspace.run, args=[s], kwargs={"force": True}) for s in scenarios
    ]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert (workspace.one("SELECT count(*) FROM allocations"), workspace.scratch()) == (30, [])


def test_a_connection_in_the_same_process_is_not_written_under(workspace):
    workspace.divide(PAPER)
    with (
        duckdb.connect(workspace.store),
        pytest.raises(boltzdiv.StoreBusyError, match="this process"),
    ):
        workspace.run(workspace.scenario(model__beta=0), lock_timeout=0)


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        ("CREATE TABLE Runs (km DOUBLE)", "main.Runs"),
        ("CREATE SCHEMA latest; CREATE VIEW latest.players AS SELECT 1", "latest.players"),
        (
            "CREATE SCHEMA boltzdiv_data; CREATE TABLE boltzdiv_data.format AS SELECT 99 AS version",
            "newer boltzdiv",
        ),
        (None, "cannot be opened as a store"),
    ],
)
def test_a_file_that_is_not_ours_is_left_untouched(workspace, setup, words):
    if setup:
        with duckdb.connect(workspace.store) as con:
            con.execute(setup)
    else:
        workspace.store.write_text("a letter")
    before = workspace.store.read_bytes()
    for command in (["run", workspace.scenario(PAPER)], ["runs"], ["prune", "--keep", 1]):
        said = workspace.cli(*command)
        assert (said.code, words in said.err) == (2, True)
    assert (workspace.store.read_bytes(), workspace.scratch()) == (before, [])


def test_a_table_given_as_the_store_is_left_untouched(workspace):
    workspace.store = workspace.write(PAPER)
    assert workspace.cli("run", workspace.scenario()).code == 2
    assert workspace.store.read_text() == PAPER


def test_the_store_may_be_a_users_database_and_the_source_too(workspace):
    with duckdb.connect(workspace.store) as con:
        con.execute("CREATE TABLE staff AS SELECT range AS id, 1 AS c, 1 AS need FROM range(4)")
    workspace.divide(players__source="store.duckdb", players__table="staff")
    assert (
        workspace.one("SELECT sum(allocation) FROM allocations JOIN staff ON player_id = id") == 100
    )


@pytest.mark.parametrize("version", range(1, len(schema.migrations()) + 1))
def test_every_format_opens_whole(workspace, version):
    """Each fixture holds the paper's two examples, the team bonus, a failure and a skipped row."""
    workspace.store.write_bytes(gzip.decompress((FORMATS / f"{version}.duckdb.gz").read_bytes()))
    workspace.divide(PAPER, name="new")
    expected = json.loads((FORMATS / f"{version}.json").read_text())
    for view, rows in expected.items():
        assert (
            workspace.one(f"SELECT count(*) FROM (FROM {view} WHERE scenario <> 'new')") == rows
        ), view
    optimum = "SELECT beta FROM latest.divisions WHERE scenario = 'paper-homogeneous'"
    assert round(workspace.one(optimum), 9) == 0.028776177
    assert workspace.one("SELECT sum(payout) FROM latest.allocations") == Decimal("61500.50")
    assert workspace.one("SELECT max(salary) FROM players") == 98_000
    assert workspace.cli("report", "team-bonus", "--out", "r.html").code == 0


@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_a_users_own_table_outlasts_a_new_view_of_its_name(workspace, kind):
    workspace.store.write_bytes(gzip.decompress((FORMATS / "1.duckdb.gz").read_bytes()))
    with duckdb.connect(workspace.store) as con:
        con.execute(f"CREATE {kind} level_allocations AS SELECT 'mine'")
    said = workspace.cli("run", workspace.scenario(PAPER))
    assert (said.code, "main.level_allocations is your own" in said.err) == (0, True)
    assert (
        workspace.rows("FROM level_allocations"),
        workspace.rows("FROM latest.level_allocations"),
    ) == (
        [("mine",)],
        [],
    )


def test_a_view_changes_only_with_a_new_format(workspace):
    """A store gets new views when it is migrated, and not otherwise."""
    query = (
        "SELECT schema_name, view_name, comment FROM duckdb_views() WHERE NOT internal ORDER BY ALL"
    )
    columns = """SELECT schema_name, table_name, column_name, data_type, comment
                 FROM duckdb_columns()
                 WHERE NOT internal AND column_name NOT IN ('salary', 'kept_0') ORDER BY ALL"""
    workspace.divide(PAPER)
    fresh = workspace.rows(query), workspace.rows(columns)
    newest = FORMATS / f"{len(schema.migrations())}.duckdb.gz"
    workspace.store.write_bytes(gzip.decompress(newest.read_bytes()))
    assert (workspace.rows(query), workspace.rows(columns)) == fresh


def test_a_migration_is_whole_or_not_at_all(workspace, monkeypatch):
    workspace.divide(PAPER)
    released, add = schema.migrations(), "ALTER TABLE boltzdiv_data.runs ADD COLUMN note VARCHAR;"
    state = """SELECT max(version), (SELECT count(*) FROM duckdb_columns() WHERE column_name = 'note')
               FROM boltzdiv_data.format"""
    for module in (schema, store):
        monkeypatch.setattr(module, "migrations", lambda: [*released, add, "SELECT error('stop')"])
    with pytest.raises(duckdb.Error, match="stop"):
        workspace.cli("runs")
    assert workspace.rows(state) == [(len(released), 0)]
    for module in (schema, store):
        monkeypatch.setattr(module, "migrations", lambda: [*released, add])
    assert workspace.cli("runs").code == 0
    assert (workspace.rows(state), len(workspace.results())) == ([(len(released) + 1, 1)], 5)


def test_parquet_holds_the_latest_views_of_its_own_scenarios(workspace):
    workspace.divide(PAPER, name="private")
    other = workspace.divide(name="other", publish__parquet="bi")
    ids = [workspace.divide(publish__parquet="bi", model__beta=beta).run_id for beta in (1, 2, 0)]
    bi = workspace.folder / "bi"
    manifest = json.loads((bi / "manifest.json").read_text())
    assert manifest["run_ids"] == [other.run_id, ids[-1]]
    for view in schema.VIEWS:
        expected = workspace.frame(f"FROM latest.{view} WHERE scenario <> 'private' ORDER BY ALL")
        for folder in (bi, bi / manifest["snapshot"]):
            found = duckdb.sql(f"FROM '{folder / view}.parquet' ORDER BY ALL").pl()
            assert_frame_equal(found, expected)
    assert sorted(path.name[:-7] for path in bi.glob("snapshots/2*")) == sorted(ids)
    workspace.divide(name="other", publish__parquet="elsewhere")
    workspace.divide(publish__parquet="bi", model__beta=0)
    assert pl.read_parquet(bi / "runs.parquet")["scenario"].to_list() == ["s"]


def test_a_reused_run_restores_missing_parquet(workspace):
    workspace.divide(PAPER, publish__parquet="bi")
    (workspace.folder / "bi" / "allocations.parquet").unlink()
    assert workspace.divide(publish__parquet="bi").reused
    assert len(pl.read_parquet(workspace.folder / "bi" / "allocations.parquet")) == 5


def test_a_parquet_folder_that_cannot_be_written(workspace):
    workspace.write("in the way", "bi")
    said = workspace.cli("run", workspace.scenario(PAPER, publish__parquet="bi"))
    assert (said.code, "The run is in the store" in said.err, len(workspace.results())) == (
        1,
        True,
        5,
    )


def test_a_parquet_reader_never_sees_a_partial_file(workspace):
    scenario = workspace.large_scenario(20_000, 5, publish__parquet="bi")
    workspace.run(scenario)
    reads = 0
    for _ in range(2):
        run = workspace.start("run", scenario, "--force")
        while run.poll() is None:
            snapshot = json.loads((workspace.folder / "bi/manifest.json").read_text())["snapshot"]
            paths = ["allocations", f"{snapshot}/allocations", f"{snapshot}/players"]
            frames = [
                pl.read_parquet((workspace.folder / f"bi/{p}.parquet").read_bytes()) for p in paths
            ]
            assert [len(frame) for frame in frames] == [20_000] * 3
            assert frames[1]["run_id"][0] == frames[2]["run_id"][0]
            reads += 1
        assert finish(run).code == 0
    assert reads > 2


def test_prune(workspace):
    rare = workspace.divide(PAPER, name="rare")
    ids = [workspace.divide(model__beta=beta).run_id for beta in (1, 2)]
    workspace.cli("sweep", workspace.scenario(), "--vary", "model.beta=5")
    ids += [workspace.divide(model__beta=beta).run_id for beta in (3, 4)]
    workspace.cli("run", workspace.scenario(players__need=-1))
    assert workspace.cli("prune", "--keep", 0).code == 2
    assert "Dropped 3 runs" in workspace.cli("prune", "--keep", 2).out
    for table in ("players", "divisions", "curves"):
        assert workspace.one(f"SELECT count(DISTINCT run_no) FROM boltzdiv_data.{table}") == 3
    found = workspace.rows("SELECT if(status = 'failed', status, run_id) FROM runs ORDER BY run_no")
    assert found == [(rare.run_id,), (ids[2],), (ids[3],), ("failed",)]


@pytest.mark.parametrize("source", ["players.parquet", "*.parquet", "**/*.parquet", "t.csv"])
def test_parquet_is_never_published_over_a_users_file(workspace, source):
    pl.read_csv(workspace.write(PAPER)).write_parquet(path := workspace.folder / "players.parquet")
    before = path.read_bytes()
    assert "folder of its own" in workspace.refusal(players__source=source, publish__parquet=".")
    assert path.read_bytes() == before


def test_parquet_leaves_other_files_alone(workspace):
    names = [".mine.tmp", *(f"snapshots/2026-0{month}-28/x" for month in range(1, 6))]
    paths = [workspace.write("mine", f"bi/{name}") for name in names]
    workspace.divide(PAPER, publish__parquet="bi")
    assert all(path.exists() for path in paths)


def test_the_log_of_a_deleted_store_is_not_replayed(workspace):
    workspace.write("a log", "store.duckdb.wal")
    said = workspace.cli("run", workspace.scenario(PAPER))
    assert (said.code, "delete the log" in said.err, workspace.store.exists()) == (2, True, False)


def test_a_view_is_read_anew(workspace):
    with duckdb.connect(workspace.folder / "in.duckdb") as con:
        con.execute(f"CREATE VIEW v AS FROM '{workspace.write(PAPER)}'")
    assert workspace.divide(players__source="in.duckdb").players == 5
    assert workspace.divide(PAPER + "6,1,1\n", players__source="in.duckdb").players == 6


def test_a_run_that_was_overtaken_does_not_become_the_latest(workspace):
    class Slow(LocalRunner):
        def call(self, name, step):
            if name == "Publish run":
                workspace.divide(PAPER + "6,1,1\n")
            return step()

    pipeline.run_scenario(
        ScenarioInput(workspace.scenario(PAPER)), Settings(workspace.store), Slow()
    )
    assert workspace.rows("SELECT rows_used, superseded FROM runs ORDER BY run_no") == [
        (6, False),
        (5, True),
    ]
    workspace.cli("prune", "--keep", 1)
    assert len(workspace.results()) == 6


def test_kept_parts_that_are_damaged_are_solved_again(workspace):
    workspace.divide(PAPER)
    scenario = workspace.scenario(goods__x__preference=1, goods__y__preference="c")
    with held(workspace.store), pytest.raises(boltzdiv.StoreBusyError):
        workspace.run(scenario, lock_timeout=0)
    next(workspace.folder.glob("*.work/*/baskets_*")).unlink()
    workspace.run(scenario)
    assert workspace.one("SELECT count(*) FROM latest.good_allocations") == 10


def test_a_reused_run_merges_the_log_of_a_killed_writer(workspace):
    workspace.divide(PAPER)
    script = """import duckdb, os
con = duckdb.connect("store.duckdb")
con.execute("CREATE TABLE late AS SELECT 7")
os._exit(0)"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert workspace.scratch() == ["store.duckdb.wal"]
    assert workspace.divide().reused
    assert (workspace.scratch(), workspace.one("FROM late")) == ([], 7)


@pytest.mark.parametrize("version", tiered(quick=[6], slow=[1]))
def test_a_users_view_over_the_public_views_survives_a_migration(workspace, version):
    workspace.store.write_bytes(gzip.decompress((FORMATS / f"{version}.duckdb.gz").read_bytes()))
    with duckdb.connect(workspace.store) as con:
        con.execute(
            """CREATE VIEW mine AS
               SELECT sum(payout), max(gini_after) > 0
               FROM latest.allocations JOIN distribution USING (run_id, group_id)"""
        )
    assert workspace.cli("runs").code == 0
    assert workspace.one("SELECT max(version) FROM boltzdiv_data.format") == len(
        schema.migrations()
    )
    assert workspace.rows("FROM mine") == [(Decimal("61500.50"), True)]
