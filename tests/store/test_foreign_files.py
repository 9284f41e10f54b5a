"""A file that is not a store of a known format is never changed."""

import duckdb
import pytest

from tiers import tiered
from workspace import PAPER


@pytest.mark.parametrize(
    ("setup", "words"),
    tiered(
        quick=[
            ("CREATE TABLE Runs (km DOUBLE)", "main.Runs"),
            (
                "CREATE SCHEMA boltzdiv_data; CREATE TABLE boltzdiv_data.format AS SELECT 99 AS version",
                "newer boltzdiv",
            ),
        ],
        slow=[
            ("CREATE SCHEMA latest; CREATE VIEW latest.players AS SELECT 1", "latest.players"),
            (None, "cannot be opened as a store"),
        ],
    ),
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
        assert said.code == 2
        assert words in said.err
    assert workspace.store.read_bytes() == before
    assert workspace.scratch() == []


def test_a_table_given_as_the_store_is_left_untouched(workspace):
    workspace.store = workspace.write(PAPER)
    assert workspace.cli("run", workspace.scenario()).code == 2
    assert workspace.store.read_text() == PAPER


@pytest.mark.slow
def test_the_store_may_be_a_users_database_and_the_source_too(workspace):
    with duckdb.connect(workspace.store) as con:
        con.execute("CREATE TABLE staff AS SELECT range AS id, 1 AS c, 1 AS need FROM range(4)")
    workspace.divide(players__source="store.duckdb", players__table="staff")
    assert (
        workspace.one("SELECT sum(allocation) FROM allocations JOIN staff ON player_id = id") == 100
    )


def test_the_log_of_a_deleted_store_is_not_replayed(workspace):
    workspace.write("a log", "store.duckdb.wal")
    said = workspace.cli("run", workspace.scenario(PAPER))
    assert said.code == 2
    assert "delete the log" in said.err
    assert not (workspace.store.exists())
