"""Gini, poverty, deciles and Lorenz points: by hand, and against NumPy on the US examples."""

import numpy as np
import pytest

from tiers import tiered

INCOME = {"players__income": "c", "players__weight": "w", "pool__amount_per_group": 0}


def table(*rows):
    return "id,c,w,need\n" + "".join(f"p{at},{c},{w},10\n" for at, (c, w) in enumerate(rows))


def lorenz(values, weights):
    order = np.argsort(values)
    people, held = np.cumsum(weights[order]), np.cumsum((np.maximum(values, 0) * weights)[order])
    return np.append(0, people / people[-1]), np.append(0, held / held[-1])


def test_by_hand(workspace):
    # Incomes 0, 0, 10, 30 become 5, 5, 10, 20: the mean differences are 200/16 and 100/16.
    workspace.divide(table((0, 2), (10, 1), (30, 1)), **INCOME, pool__levy=0.5, model__beta=0)
    for view in ("distribution", "distribution_overall"):
        query = f"SELECT COLUMNS('gini|poverty'), winners_share, losers_share FROM {view}"
        assert workspace.rows(query) == [(0.625, 0.3125, 0.5, 0.5, 0.5, 0.25)]
    query = "SELECT decile, population, mean_before, mean_after, relative_change FROM deciles ORDER BY 1"
    assert workspace.rows(query) == [
        (3, 2, 0, 5, None),
        (7, 1, 10, 10, 0),
        (9, 1, 30, 20, pytest.approx(-1 / 3)),
    ]
    query = "SELECT share_before, share_after FROM lorenz WHERE population_share IN (0.5, 0.6, 0.75, 1) ORDER BY 1"
    np.testing.assert_allclose(workspace.rows(query), [(0, 0.25), (0.1, 0.35), (0.25, 0.5), (1, 1)])
    query = "SELECT gini, need_met_share FROM rule_summary WHERE rule = 'contribution'"
    assert workspace.rows(query) == [(0.625, 0.5)]


@pytest.mark.parametrize(
    ("rows", "gini"),
    tiered(
        quick=[([(-100, 1), (101, 1)], 0.5)],
        slow=[
            ([(0, 1), (0, 1)], 0),
            ([(-5, 1), (-1, 1)], 0),
            ([(0.1, 0.3), (0.1, 0.7), (9, 0)], 0),
            ([(1, 0)], None),
        ],
    ),
)
def test_gini_stays_within_bounds(workspace, rows, gini):
    workspace.divide(table(*rows), **INCOME)
    assert workspace.rows("SELECT gini_before, gini_after FROM distribution") == [(gini, gini)]


def test_ties_share_a_decile_and_there_is_no_eleventh(workspace):
    workspace.divide(table(*[(5, 0.1)] * 30, (-3, 1e-30), (9, 1e-30)), **INCOME)
    found = workspace.rows("SELECT decile, mean_before, relative_change FROM deciles ORDER BY 1")
    assert found == [
        (1, pytest.approx(-3), None),
        (6, pytest.approx(5), 0),
        (10, pytest.approx(9), 0),
    ]


@pytest.mark.slow
def test_without_income_the_allocation_is_described(workspace):
    workspace.divide(table((0, 1), (1, 1)), pool__amount_per_group=16, model__beta=np.log(3))
    found = workspace.rows(
        "SELECT * EXCLUDE (run_id, scenario, group_id, population) FROM distribution"
    )
    assert found == [(None, pytest.approx(0.25), None, 0.5, None, None)]
    found = workspace.rows(
        "SELECT decile, mean_before, round(mean_after, 9) FROM deciles ORDER BY 1"
    )
    assert found == [(3, None, 4), (8, None, 12)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["us-full-pool", "us-means-tested", "us-in-kind", "us-revenue"]
)
@pytest.mark.parametrize("state", [None, "DC", "WY"])
def test_against_numpy(examples, scenario, state):
    where = f"WHERE scenario = '{scenario}'" + (f" AND group_id = '{state}'" if state else "")
    suffix = "" if state else "_overall"
    players = examples.frame(
        f"SELECT weight, need, income_before, income_after FROM allocations {where} AND weight > 0"
    )
    weight, need, before, after = players.to_numpy().T
    measures = examples.frame(f"FROM distribution{suffix} {where}").row(0, named=True)
    points = examples.frame(f"FROM lorenz{suffix} {where} ORDER BY population_share")
    for moment, values in (("before", before), ("after", after)):
        people, held = lorenz(values, weight)
        assert measures[f"gini_{moment}"] == pytest.approx(
            1 - 2 * np.trapezoid(held, people), abs=1e-10
        )
        poverty = None if scenario == "us-revenue" else np.average(values < need, weights=weight)
        assert measures[f"poverty_{moment}"] == pytest.approx(poverty)
        expected = np.interp(np.arange(1, 101) / 100, people, held)
        np.testing.assert_allclose(points[f"share_{moment}"], expected, atol=1e-9)
    assert measures["winners_share"] == pytest.approx(np.average(after > before, weights=weight))
    assert measures["losers_share"] == pytest.approx(np.average(after < before, weights=weight))

    level = np.unique(before, return_inverse=True)[1]
    tied = np.bincount(level, weight)
    decile = (10 * (np.cumsum(tied) - tied / 2) / tied.sum()).astype(int)[level] + 1
    expected = [
        (at, weight[decile == at].sum(), *np.average([before, after], 1, weight * (decile == at)))
        for at in np.unique(decile)
    ]
    query = f"SELECT decile, population, mean_before, mean_after FROM deciles{suffix} {where} ORDER BY 1"
    np.testing.assert_allclose(examples.rows(query), expected, rtol=1e-10)
