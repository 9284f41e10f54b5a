"""A run warns of scenario keys that have no effect, and of scenarios that share a name."""

import polars as pl
import pytest

from tiers import tiered
from workspace import PAPER


@pytest.mark.parametrize(
    ("keys", "expected"),
    tiered(
        [({"goods__x__preference": "c"}, "goods.x.preference is ignored")],
        slow=[
            ({"model__steepness": 9}, "model.steepness is ignored"),
            ({"players__read__sheet": 2}, "players.read.sheet is ignored"),
            ({"players__table": "staff"}, "players.table is ignored"),
            ({"players__source": "t.parquet", "players__read__last_row": 3}, "last_row is ignored"),
            (
                {"goods__x__preference": 1, "goods__x__share": 0.9, "goods__y__preference": 1}
                | {"pool__amount_per_group": None, "pool__source": "p.csv"},
                "goods.x.share is ignored",
            ),
        ],
    ),
)
def test_a_key_without_effect_gives_a_warning(workspace, keys, expected):
    workspace.write("x,y\n50,50\n", "p.csv")
    pl.read_csv(workspace.write(PAPER)).write_parquet("t.parquet")
    assert [expected in warning for warning in workspace.divide(**keys).warnings] == [True]


@pytest.mark.slow
def test_a_second_scenario_file_with_the_same_name_gives_a_warning(workspace):
    workspace.write(PAPER)
    north, south = (
        workspace.scenario(
            file=f"{folder}/bonus.toml", players__source="../t.csv", model__beta=beta
        )
        for beta, folder in enumerate(["north", "south"])
    )
    assert workspace.run(north).warnings == workspace.run(north, force=True).warnings == []
    assert "north/bonus.toml in `latest`" in workspace.run(south).warnings[0]
