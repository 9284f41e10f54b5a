"""A store of any earlier format is migrated without loss. The fixtures are in formats/."""

import gzip
import json
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest

from boltzdiv_sql import schema, store
from tiers import tiered
from workspace import PAPER

FORMATS = Path(__file__).parent / "formats"


@pytest.mark.parametrize("version", tiered(quick=[1], slow=range(2, len(schema.migrations()) + 1)))
def test_every_format_is_migrated_without_loss(workspace, version):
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


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_a_users_own_table_outlasts_a_new_view_of_its_name(workspace, kind):
    workspace.store.write_bytes(gzip.decompress((FORMATS / "1.duckdb.gz").read_bytes()))
    with duckdb.connect(workspace.store) as con:
        con.execute(f"CREATE {kind} level_allocations AS SELECT 'mine'")
    said = workspace.cli("run", workspace.scenario(PAPER))
    assert said.code == 0
    assert "main.level_allocations is your own" in said.err
    assert workspace.rows("FROM level_allocations") == [("mine",)]
    assert workspace.rows("FROM latest.level_allocations") == []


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


@pytest.mark.slow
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
    assert workspace.rows(state) == [(len(released) + 1, 1)]
    assert len(workspace.results()) == 5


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
