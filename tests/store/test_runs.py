"""Which runs are the latest, which are pruned, and how their kept columns are merged."""

import pytest

from boltzdiv_flows import pipeline
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.runners.local import LocalRunner
from boltzdiv_flows.scenario.load import ScenarioInput
from boltzdiv_sql import schema
from workspace import PAPER


@pytest.mark.slow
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


@pytest.mark.slow
def test_prune_keeps_the_last_successful_runs_of_each_scenario(workspace):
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


@pytest.mark.slow
def test_a_kept_size_keeps_its_name_beside_the_attribute(workspace):
    table = "id,c,need,size\na,1,9,S\nb,1,9,\n"
    workspace.divide(table, name="old", players__keep="size")
    workspace.divide(name="plain")
    query = "SELECT size FROM players ORDER BY scenario, player_id"
    assert workspace.rows(query) == [("S",), (None,), (None,), (None,)]
    workspace.divide(name="sized", players__size=2, players__keep="size")
    assert workspace.rows(query) == [("S",), (None,), (None,), (None,), ("2.0",), ("2.0",)]
    assert workspace.rows("SELECT max(source_size) FROM players") == [("S",)]
