"""Levies, burdens, bounds and goods, from a scenario to the views."""

from math import log, tanh

import polars as pl
import pytest

from tiers import tiered
from workspace import PAPER


def test_levy_endowment_and_transfer_by_hand(workspace):
    workspace.divide(
        "id,c,need\na,100,50\nb,20,50\nc,-30,50\n",
        players__income="c",
        pool__levy=0.25,
        pool__amount_per_group=None,
        model__beta=0,
    )
    assert workspace.column("income_after") == [85, 25, -20]
    assert workspace.column("transfer") == [-15, 5, 10]
    assert workspace.column("deficiency") == [35, -25, -70]
    assert workspace.column("relative_change") == [-0.15, 0.25, None]
    assert workspace.column("utility") == pytest.approx([tanh(1.7), tanh(0.5), tanh(-0.4)])
    assert workspace.column("allocation", "rule_allocations WHERE rule = 'contribution'") == [
        25,
        5,
        0,
    ]


def test_a_burden_by_hand(workspace):
    summary = workspace.divide(
        "id,c,need\na,0,1\nb,1,3\n", kind="burden", players__income=50, pool__amount_per_group=8
    )
    assert workspace.column("income_after") == pytest.approx([48, 44])
    assert workspace.column("utility") == pytest.approx([-4, -12])
    assert workspace.rows("SELECT poverty_before, poverty_after FROM distribution") == [
        (None, None)
    ]
    assert workspace.one("SELECT count(need_met_share) FROM rule_summary") == 0
    assert all(word in str(summary) for word in ("Burden", "by responsibility", "by ability"))


@pytest.mark.slow
def test_saturation_and_utility_reach_the_engine(workspace):
    workspace.divide(
        "id,c,need\na,0,50\nb,0,100\n",
        players__saturation="need / 25",
        model__utility="gamma",
        model__steepness=1,
    )
    assert workspace.column("utility") == pytest.approx(
        [2 * (1 - 2.718281828**-1), 4 * (1 - 2.718281828**-0.5)]
    )
    assert workspace.one("SELECT ceiling_utility FROM divisions") is None


@pytest.mark.slow
def test_rules_without_a_basis_are_null(workspace):
    summary = workspace.divide(
        PAPER, players__contribution=None, players__potential="c", players__need=0
    )
    query = """SELECT rule FROM rule_summary
               WHERE coalesce(total_utility, gini, need_met_share) IS NULL ORDER BY 1"""
    assert workspace.rows(query) == [("contribution",), ("need",)]
    assert workspace.one("SELECT count(allocation) + count(utility) FROM rule_allocations") == 20
    assert summary.utility == {"boltzmann": 5, "egalitarian": 5, "contribution": None, "need": None}


@pytest.mark.slow
def test_a_blank_bound_is_no_bound(workspace):
    table = "id,c,need,last,most\na,0,1,10,\nb,1,1,,\nc,2,1,,4\n"
    workspace.divide(
        table,
        players__floor="0.9 * last",
        players__cap="most",
        pool__amount_per_group=20,
        model__beta=log(2),
    )
    assert workspace.column("allocation") == pytest.approx([9, 7, 4])


@pytest.mark.slow
def test_row_order_batch_size_and_threads_change_no_bit(workspace):
    scenario = workspace.large_scenario(
        6_000, 40, pool__unit=0.01, players__potential="c / avg(c) OVER (PARTITION BY g)"
    )
    workspace.run(scenario)
    expected = workspace.results()
    path = workspace.folder / "t.parquet"
    pl.read_parquet(path).sample(fraction=1, shuffle=True, seed=1).write_parquet(path)
    for options in ({"threads": 1}, {"batch_rows": 500, "threads": 3}):
        workspace.run(scenario, force=True, **options)
        assert workspace.results() == expected


def test_preferences_are_scaled_and_a_blank_is_zero(workspace):
    table = "id,c,need,x,y\na,0,1,75%,25%\nb,0,1,0.4,\n"
    workspace.divide(
        table, goods__x__preference="x", goods__y__preference="y", pool__amount_per_group=14
    )
    assert workspace.column("allocation") == pytest.approx([10, 4])


@pytest.mark.slow
def test_curves_are_kept_for_the_1000_largest_groups(workspace):
    workspace.run(workspace.large_scenario(5_000, 1_200), batch_rows=2_000)
    query = """SELECT count(*), min(players), max(players) FROM divisions
               GROUP BY group_id IN (SELECT group_id FROM utility_curves) ORDER BY 1"""
    rest, traced = workspace.rows(query)
    assert traced[0] == workspace.one("SELECT count(DISTINCT group_id) FROM lorenz") == 1000
    assert traced[1] >= rest[2]


@pytest.mark.slow
def test_a_rival_that_would_overspend_has_no_amounts(workspace):
    keys = {"players__contribution": 1, "players__income": "y", "pool__amount_per_group": 50}
    summary = workspace.divide(
        "id,y,need\n1,-80,0\n2,0,10\n3,0,10\n", measures__rivals=["top_up"], **keys
    )
    assert summary.rivals == {"top_up": None}


@pytest.mark.parametrize(
    ("floor", "floors"),
    tiered(
        quick=[("CASE WHEN x IS NULL AND id = 9 THEN 0 ELSE least(x, 30) END", [5, None, 7])],
        slow=[
            ("least(lag(x, 1, 0) OVER (ORDER BY id), 30)", [0, 5, None]),
            ("CASE WHEN x IS NULL THEN 1 ELSE least(x, 30) END", [5, 1, 7]),
            ("if(x IS NOT NULL AND x > 6, least(x, 30), 2)", [2, 2, 7]),
        ],
    ),
)
def test_a_bound_whose_expression_tests_for_a_blank(workspace, floor, floors):
    workspace.divide("id,c,need,x\n1,1,40,5\n2,1,50,\n3,1,70,7\n", players__floor=floor)
    assert workspace.column("floor", "players") == floors
