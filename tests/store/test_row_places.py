"""Wherever a run's rows lie, in shared tables, its own or Parquet files, the views are the same."""

import shutil

import duckdb
import pytest

import boltzdiv
from boltzdiv_sql import row_folders, row_tables
from boltzdiv_sql.schema import VIEWS
from tiers import tiered
from workspace import DATA, PAPER, Workspace

ROWS = {"publish.rows": "rows"}
SCHEMES = {
    "paper-heterogeneous": {"players.keep": "need"},
    "company-bonus": {"players.where": "salary < 60000", "measures.rivals": ["size"]},
}


@pytest.fixture(params=tiered(quick=["files"], slow=["own tables"]))
def place(request, workspace, monkeypatch):
    """A function that sends the rows of later runs to this place, and returns the keys for that."""

    def use():
        if request.param == "own tables":
            monkeypatch.setattr(row_tables, "OWN_TABLES_FROM", 0)
        return {"publish.rows": str(workspace.folder / "rows")} if request.param == "files" else {}

    return use


def folders(workspace):
    return sorted(path.name for path in workspace.folder.glob("rows/*"))


def shown(workspace, schema, run):
    def rounded(value):
        return float(f"{value:.10g}") if isinstance(value, float) else value

    query = "SELECT * EXCLUDE (run_id) FROM {}.{} WHERE run_id = ?"
    return {
        view: sorted(
            (
                tuple(map(rounded, row))
                for row in workspace.rows(query.format(schema, view), run.run_id)
            ),
            key=repr,
        )
        for view in VIEWS
        if view != "runs"
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEMES)
def test_every_view_and_command_agrees(workspace, place, name):
    inside = workspace.run(DATA / f"{name}.toml", set=SCHEMES[name])
    expected, count = (
        shown(workspace, "latest", inside),
        workspace.one("SELECT count(*) FROM boltzdiv_data.players"),
    )
    apart = workspace.run(
        DATA / f"{name}.toml", set=SCHEMES[name] | place(), force=True, batch_rows=200
    )
    assert workspace.one("SELECT count(*) FROM boltzdiv_data.players") == count
    assert (
        shown(workspace, "latest", apart)
        == shown(workspace, "main", apart)
        == shown(workspace, "main", inside)
        == expected
    )
    group, player = workspace.rows("SELECT group_id, player_id FROM latest.players ORDER BY ALL")[0]
    said = [
        workspace.cli("explain", player, "--group", group, "--run", run.run_id).out.replace(
            run.run_id, ""
        )
        for run in (inside, apart)
    ]
    assert said[0] == said[1] != ""
    for command in (
        ["report", "--out", workspace.folder / "r.html"],
        ["export", "--to", workspace.folder / "p.csv"],
    ):
        assert workspace.cli(*command).code == 0


def test_prune_takes_the_rows_with_the_run(workspace, place):
    keys = place()
    runs = [
        workspace.run(
            workspace.scenario(PAPER, model__beta=0), set=keys | {"pool.amount_per_group": pool}
        )
        for pool in (5, 10, 15)
    ]
    workspace.write("mine", "rows/notes.txt")
    assert boltzdiv.prune(workspace.store, keep=2) == 1
    assert workspace.rows("SELECT allocation, count(*) FROM allocations GROUP BY 1 ORDER BY 1") == [
        (2, 5),
        (3, 5),
    ]
    assert folders(workspace) == sorted([run.run_id for run in runs[1:] if keys] + ["notes.txt"])
    assert workspace.one("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'players_1'") == 0


@pytest.mark.slow
def test_checks_see_the_rows_and_approval_shows_them(workspace, place):
    keys = place() | {
        "model.beta": 0,
        "checks.queries.less": "FROM allocations a, previous.allocations b WHERE a.allocation < b.allocation",
    }
    workspace.run(workspace.scenario(PAPER), set=keys)
    with pytest.raises(boltzdiv.HeldError, match="25 rows"):
        workspace.run(workspace.scenario(pool__amount_per_group=50), set=keys)
    assert workspace.column("allocation") == [20] * 5
    boltzdiv.approve("s", workspace.store)
    assert workspace.column("allocation") == [10] * 5


@pytest.mark.slow
def test_a_later_run_may_keep_other_columns(workspace, place):
    workspace.run(workspace.scenario(PAPER), set=place() | {"players.keep": "c"})
    workspace.run(
        workspace.scenario("id,c,need,size\n1,1,1,L\n"), set={"players.keep": ["size", "c"]}
    )
    assert workspace.rows("SELECT c, size FROM players WHERE player_id = '1' ORDER BY c") == [
        (1, "L"),
        (5, None),
    ]


@pytest.mark.slow
def test_a_check_against_lost_rows_holds_the_run(workspace):
    keys = {
        "publish.rows": "ro[w]s",
        "checks.queries.q": "FROM allocations a, previous.allocations b WHERE a.need < -b.need",
    }
    for _ in range(2):
        workspace.run(workspace.scenario(PAPER), set=keys, force=True)
    shutil.rmtree(workspace.folder / "ro[w]s")
    with pytest.raises(boltzdiv.HeldError, match="q: A run's rows are missing"):
        workspace.run(workspace.scenario(), set=keys)
    boltzdiv.approve("s", workspace.store)
    assert len(workspace.results()) == 5


@pytest.mark.slow
def test_a_run_with_a_faulty_check_leaves_no_files(workspace):
    with pytest.raises(boltzdiv.InputError, match=r"checks\.queries"):
        workspace.run(workspace.scenario(PAPER), set=ROWS | {"checks.queries.q": "FROM nowhere"})
    assert folders(workspace) == []


@pytest.mark.slow
def test_files_of_a_run_that_was_never_stored_go_with_the_next(workspace, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(row_folders, "attach", stopped)
        workspace.run(workspace.scenario(PAPER), set=ROWS)
    assert len(folders(workspace)) == 1
    assert workspace.results() == []
    run = workspace.run(workspace.scenario(), set=ROWS)
    assert folders(workspace) == [run.run_id]
    assert len(workspace.results()) == 5


@pytest.mark.slow
def test_lost_files_are_named_and_computed_again(workspace):
    first = workspace.run(workspace.scenario(PAPER), set=ROWS)
    assert workspace.run(workspace.scenario(), set=ROWS).reused
    shutil.rmtree(workspace.folder / "rows")
    assert not workspace.run(workspace.scenario(), set=ROWS).reused
    assert len(workspace.results()) == 5
    for query in (
        "FROM allocations",
        "SELECT count(*) FROM allocations WHERE allocation > 0 AND player_id = '1'",
    ):
        with pytest.raises(duckdb.Error, match=f"missing from .*{first.run_id}"):
            workspace.rows(query)
    said = workspace.cli("export", first.run_id, "--to", "p.csv")
    assert said.code == 1
    assert "rows are missing from" in said.err
    boltzdiv.prune(workspace.store, keep=1)
    assert workspace.one("SELECT count(*) FROM allocations") == 5


@pytest.mark.slow
@pytest.mark.parametrize(("how", "left"), [(shutil.copy, 2), (shutil.move, 1)])
def test_a_copy_of_the_store_leaves_the_files_alone_and_a_moved_one_does_not(workspace, how, left):
    for _ in range(2):
        workspace.run(workspace.scenario(PAPER), set=ROWS, force=True)
    assert boltzdiv.prune(how(workspace.store, workspace.folder / "other.duckdb"), keep=1) == 1
    assert len(folders(workspace)) == left


@pytest.mark.parametrize(
    ("keys", "words"),
    tiered(
        quick=[({"publish__rows": "t.csv/rows"}, "t.csv is a file")],
        slow=[
            ({"publish__rows": "a?b"}, "a path with a ?"),
            ({"publish__rows": "s3://bucket/rows"}, "a folder"),
            ({"publish__rows": "in/rows", "players__source": "in"}, "would read those files"),
        ],
    ),
)
def test_an_unusable_folder_is_refused(workspace, keys, words):
    (workspace.folder / "in").mkdir()
    duckdb.sql("SELECT 1 AS id, 1 AS c, 1 AS need").write_parquet(
        str(workspace.folder / "in" / "t.parquet")
    )
    message = workspace.refusal(PAPER, **keys)
    assert "publish.rows" in message, message
    assert words in message, message


def two_runs_with_rows(workspace):
    """Five players get 20 each and then 22, and keep different columns."""
    for pool, keep in [(100, ["c"]), (110, ["id", "c"])]:
        keys = {"model__beta": 0, "pool__amount_per_group": pool, "players__keep": keep}
        workspace.divide(PAPER, publish__rows="rows", **keys)


@pytest.mark.parametrize(
    ("how", "command"),
    tiered(
        quick=[(shutil.copytree, ["runs"])],
        slow=[(shutil.move, ["runs"]), (shutil.move, ["prune", "--keep", 9])],
    ),
)
def test_a_moved_or_copied_project_reads_its_own_rows(workspace, how, command):
    old, new = (Workspace(workspace.folder / name) for name in ("old", "it's [new]"))
    two_runs_with_rows(old)
    how(old.folder, new.folder)
    assert new.cli(*command).code == 0
    shutil.rmtree(old.folder, ignore_errors=True)
    assert new.one("SELECT sum(allocation) FROM allocations") == 210
    assert new.one("SELECT sum(c) FROM players") == 200


@pytest.mark.slow
def test_a_copied_project_prunes_only_its_own_rows(workspace):
    old, new = (Workspace(workspace.folder / name) for name in ("old", "new"))
    two_runs_with_rows(old)
    shutil.copy(old.store, old.folder / "backup.duckdb")
    shutil.copytree(old.folder, new.folder)
    boltzdiv.prune(new.folder / "backup.duckdb", keep=1)
    assert len(folders(new)) == 2
    boltzdiv.prune(new.store, keep=1)
    assert len(folders(new)) == 1
    assert old.one("SELECT sum(allocation) FROM allocations") == 210


@pytest.mark.slow
def test_rows_that_moved_alone_are_found_through_the_scenario(workspace):
    two_runs_with_rows(workspace)
    shutil.move(workspace.folder / "rows", workspace.folder / "elsewhere")
    message = workspace.cli("export", "--to", "p.csv").err
    assert "set publish.rows" in message
    assert "prune" not in message
    workspace.divide(publish__rows="elsewhere")
    assert workspace.one("SELECT sum(allocation) FROM allocations") == pytest.approx(310)
