"""Wherever a run's rows lie, in shared tables, its own or Parquet files, the views are the same."""

import shutil

import duckdb
import pytest

import boltzdiv
from boltzdiv_sql import row_folders, row_tables
from boltzdiv_sql.schema import VIEWS
from desk import DATA, PAPER

ROWS = {"publish.rows": "rows"}
SCHEMES = {
    "paper-heterogeneous": {"players.keep": "need"},
    "company-bonus": {"players.where": "salary < 60000", "measures.rivals": ["size"]},
}


@pytest.fixture(params=["own tables", "files"])
def place(request, desk, monkeypatch):
    """Makes the next runs go there, and gives the keys for it."""

    def use():
        if request.param == "own tables":
            monkeypatch.setattr(row_tables, "OWN_TABLES_FROM", 0)
        return {"publish.rows": str(desk.folder / "rows")} if request.param == "files" else {}

    return use


def folders(desk):
    return sorted(path.name for path in desk.folder.glob("rows/*"))


def shown(desk, schema, run):
    def rounded(value):
        return float(f"{value:.10g}") if isinstance(value, float) else value

    query = "SELECT * EXCLUDE (run_id) FROM {}.{} WHERE run_id = ?"
    return {
        view: sorted(
            (tuple(map(rounded, row)) for row in desk.rows(query.format(schema, view), run.run_id)),
            key=repr,
        )
        for view in VIEWS
        if view != "runs"
    }


@pytest.mark.parametrize("name", SCHEMES)
def test_every_view_and_command_agrees(desk, place, name):
    inside = desk.run(DATA / f"{name}.toml", set=SCHEMES[name])
    expected, count = (
        shown(desk, "latest", inside),
        desk.one("SELECT count(*) FROM boltzdiv_data.players"),
    )
    apart = desk.run(DATA / f"{name}.toml", set=SCHEMES[name] | place(), force=True, batch_rows=200)
    assert desk.one("SELECT count(*) FROM boltzdiv_data.players") == count
    assert (
        shown(desk, "latest", apart)
        == shown(desk, "main", apart)
        == shown(desk, "main", inside)
        == expected
    )
    group, player = desk.rows("SELECT group_id, player_id FROM latest.players ORDER BY ALL")[0]
    said = [
        desk.cli("explain", player, "--group", group, "--run", run.run_id).out.replace(
            run.run_id, ""
        )
        for run in (inside, apart)
    ]
    assert said[0] == said[1] != ""
    for command in (
        ["report", "--out", desk.folder / "r.html"],
        ["export", "--to", desk.folder / "p.csv"],
    ):
        assert desk.cli(*command).code == 0


def test_prune_takes_the_rows_with_the_run(desk, place):
    keys = place()
    runs = [
        desk.run(desk.scenario(PAPER, model__beta=0), set=keys | {"pool.amount_per_group": pool})
        for pool in (5, 10, 15)
    ]
    desk.write("mine", "rows/notes.txt")
    assert boltzdiv.prune(desk.store, keep=2) == 1
    assert desk.rows("SELECT allocation, count(*) FROM allocations GROUP BY 1 ORDER BY 1") == [
        (2, 5),
        (3, 5),
    ]
    assert folders(desk) == sorted([run.run_id for run in runs[1:] if keys] + ["notes.txt"])
    assert desk.one("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'players_1'") == 0


def test_checks_see_the_rows_and_approval_shows_them(desk, place):
    keys = place() | {
        "model.beta": 0,
        "checks.queries.less": "FROM allocations a, previous.allocations b WHERE a.allocation < b.allocation",
    }
    desk.run(desk.scenario(PAPER), set=keys)
    with pytest.raises(boltzdiv.HeldError, match="25 rows"):
        desk.run(desk.scenario(pool__amount_per_group=50), set=keys)
    assert desk.column("allocation") == [20] * 5
    boltzdiv.approve("s", desk.store)
    assert desk.column("allocation") == [10] * 5


def test_a_later_run_may_keep_other_columns(desk, place):
    desk.run(desk.scenario(PAPER), set=place() | {"players.keep": "c"})
    desk.run(desk.scenario("id,c,need,size\n1,1,1,L\n"), set={"players.keep": ["size", "c"]})
    assert desk.rows("SELECT c, size FROM players WHERE player_id = '1' ORDER BY c") == [
        (1, "L"),
        (5, None),
    ]


def test_a_check_against_lost_rows_holds_the_run(desk):
    keys = {
        "publish.rows": "ro[w]s",
        "checks.queries.q": "FROM allocations a, previous.allocations b WHERE a.need < -b.need",
    }
    for _ in range(2):
        desk.run(desk.scenario(PAPER), set=keys, force=True)
    shutil.rmtree(desk.folder / "ro[w]s")
    with pytest.raises(boltzdiv.HeldError, match="q: A run's rows are missing"):
        desk.run(desk.scenario(), set=keys)
    boltzdiv.approve("s", desk.store)
    assert len(desk.results()) == 5


def test_a_run_with_a_faulty_check_leaves_no_files(desk):
    with pytest.raises(boltzdiv.InputError, match=r"checks\.queries"):
        desk.run(desk.scenario(PAPER), set=ROWS | {"checks.queries.q": "FROM nowhere"})
    assert folders(desk) == []


def test_files_of_a_run_that_was_never_stored_go_with_the_next(desk, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(row_folders, "attach", stopped)
        desk.run(desk.scenario(PAPER), set=ROWS)
    assert (len(folders(desk)), desk.results()) == (1, [])
    run = desk.run(desk.scenario(), set=ROWS)
    assert (folders(desk), len(desk.results())) == ([run.run_id], 5)


def test_lost_files_are_named_and_computed_again(desk):
    first = desk.run(desk.scenario(PAPER), set=ROWS)
    assert desk.run(desk.scenario(), set=ROWS).reused
    shutil.rmtree(desk.folder / "rows")
    assert not desk.run(desk.scenario(), set=ROWS).reused
    assert len(desk.results()) == 5
    for query in (
        "FROM allocations",
        "SELECT count(*) FROM allocations WHERE allocation > 0 AND player_id = '1'",
    ):
        with pytest.raises(duckdb.Error, match=f"missing from .*{first.run_id}"):
            desk.rows(query)
    said = desk.cli("export", first.run_id, "--to", "p.csv")
    assert (said.code, "rows are missing from" in said.err) == (1, True)
    boltzdiv.prune(desk.store, keep=1)
    assert desk.one("SELECT count(*) FROM allocations") == 5


@pytest.mark.parametrize(("how", "left"), [(shutil.copy, 2), (shutil.move, 1)])
def test_a_copy_of_the_store_leaves_the_files_alone_and_a_moved_one_does_not(desk, how, left):
    for _ in range(2):
        desk.run(desk.scenario(PAPER), set=ROWS, force=True)
    assert boltzdiv.prune(how(desk.store, desk.folder / "other.duckdb"), keep=1) == 1
    assert len(folders(desk)) == left


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"publish__rows": "t.csv/rows"}, "t.csv is a file"),
        ({"publish__rows": "a?b"}, "a path with a ?"),
        ({"publish__rows": "s3://bucket/rows"}, "a folder"),
        ({"publish__rows": "in/rows", "players__source": "in"}, "would read those files"),
    ],
)
def test_a_folder_that_will_not_do(desk, keys, words):
    (desk.folder / "in").mkdir()
    duckdb.sql("SELECT 1 AS id, 1 AS c, 1 AS need").write_parquet(
        str(desk.folder / "in" / "t.parquet")
    )
    message = desk.refusal(PAPER, **keys)
    assert ("publish.rows" in message, words in message) == (True, True), message
