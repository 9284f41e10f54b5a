"""The search for β* where U is constant to its last digit, or bends within a tiny range of β."""

import numpy as np
import pytest

import boltzdiv
import exact_oracle
import oracle
from tiers import tiered


def test_incomes_far_above_needs():
    incomes = np.array([16000, 30000, 34000])
    found = boltzdiv.divide(-incomes, 2000, 30000, endowment=incomes)
    assert found.allocation.round(2).tolist() == [20310.31, 5713.21, 3976.48]
    assert found.regime == "interior"


@pytest.mark.parametrize("family", exact_oracle.FAMILIES)
@pytest.mark.parametrize("held", [50, 1e4])
@pytest.mark.parametrize("bounds", [{}, {"floor": 0.5, "cap": 9}])
def test_two_saturated_players_end_with_equal_holdings(family, held, bounds):
    # With one need and a concave u, U is highest where holdings are equal.
    found = boltzdiv.divide([1, 0], 1, 10, endowment=[held, held + 4], utility=family, **bounds)
    assert found.allocation == pytest.approx([7, 3], rel=1e-9)


def test_a_pool_far_above_the_needs():
    # Equal marginal utilities: exp(-2a) = exp(-2b / 3) / 3, with a + b = 4000.
    a = (4000 + 1.5 * np.log(3)) / 4
    assert boltzdiv.divide([0, 1], [1, 3], 4000).allocation == pytest.approx(
        [a, 4000 - a], rel=1e-9
    )


@pytest.mark.parametrize(("kind", "seed"), [("bounded", 34), ("bounded", 51), ("capped poor", 58)])
def test_a_peak_just_where_the_neediest_reaches_their_cap(kind, seed):
    rng = np.random.default_rng([seed, 5, exact_oracle.KINDS.index(kind)])
    group = exact_oracle.saturated_group(rng, "gamma", kind)
    expected = exact_oracle.best_allocation(group)
    assert boltzdiv.divide(**group).allocation == pytest.approx(expected, rel=1e-7)


def test_debts_of_thousands_of_needs():
    found = boltzdiv.divide([3, 3.3, 3.7], 100, 1500400, endowment=[-478400, -497500, -524200])
    assert found.total_utility >= 2.2787
    assert round(found.beta, 5) == 0.13059


@pytest.mark.parametrize("family", exact_oracle.FAMILIES)
@pytest.mark.parametrize("kind", exact_oracle.KINDS)
@pytest.mark.parametrize("seeds", tiered([range(2)], [range(2, 8)], [range(8, 50)]), ids=str)
def test_saturated_groups_against_30_digit_arithmetic(family, kind, seeds):
    for seed in seeds:
        rng = np.random.default_rng([seed, len(family), exact_oracle.KINDS.index(kind)])
        group = exact_oracle.saturated_group(rng, family, kind)
        found, low, high = boltzdiv.divide(**group), 0, np.inf
        if kind == "deep debts":  # a grid over all β would miss the peak, whose place is known
            debts, potential = -group["endowment"], group["potential"]
            centre = np.log(debts.max() / debts.min()) / np.ptp(potential)
            low, high = centre * (1 + np.array([-300, 300]) / debts.sum())
            low, high = max(low, 0), max(high, 0)
        expected = exact_oracle.best_allocation(group, low=low, high=high)
        exact_oracle.assert_best(group, found.allocation, expected)
        np.testing.assert_allclose(
            found.allocation, oracle.allocations(group, found.beta)[0], 1e-8, 1e-11 * expected.max()
        )


@pytest.mark.parametrize("bounded", [False, True])
def test_teams_with_high_salaries_get_the_same_together_as_alone(bounded):
    rng = np.random.default_rng(5)
    sizes = rng.integers(2, 12, 30)
    salary, ends = rng.lognormal(11, 0.3, sizes.sum()), np.cumsum(sizes)
    rows = {
        "potential": rng.integers(1, 6, len(salary)),
        "need": 0.08 * salary,
        "endowment": salary,
    }
    rows |= {"floor": 0.03 * salary} if bounded else {}
    pools = 0.08 * np.add.reduceat(salary, ends - sizes)
    together = boltzdiv.divide_groups(sizes, pool=pools, **rows).allocation
    for size, end, pool in zip(sizes, ends, pools, strict=True):
        team = {name: values[end - size : end] for name, values in rows.items()} | {"pool": pool}
        np.testing.assert_array_equal(
            boltzdiv.divide(**team).allocation, together[end - size : end]
        )
