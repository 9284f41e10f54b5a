"""The plain equations reproduce the paper's tables, and the engine agrees with the equations."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq

import boltzdiv
from boltzdiv_engine.model import equations
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.unconstrained import UnconstrainedObjective
from boltzdiv_engine.validation import make_problem


class Group(NamedTuple):
    potential: np.ndarray
    need: np.ndarray
    pool: np.ndarray
    preferences: np.ndarray | None


# Table S1
POTENTIAL, NEED = np.array([5.0, 10, 20, 25, 40]), np.array([4.0, 10, 24, 34, 53])
PREFERENCES = np.array(
    [
        [0.25, 0.25, 0.25, 0.25],
        [0.5, 0.25, 0.25, 0],
        [0, 1, 0, 0],
        [0.5, 0, 0, 0.5],
        [0.25, 0.25, 0.5, 0],
    ]
)
ONE_GOOD = Group(POTENTIAL, NEED, np.array([100.0]), None)
FOUR_GOODS = Group(POTENTIAL, NEED, np.full(4, 25.0), PREFERENCES)


def random_group(players, goods):
    """Need rises with potential, so that the best β is above 0 and finite."""
    rng = np.random.default_rng([players, goods])
    potential = rng.uniform(0, 10, players)
    need = np.exp(0.2 * potential + 0.1 * rng.normal(size=players))
    pool = need.sum() * rng.dirichlet(np.full(goods, 9))
    return Group(potential, need, pool, rng.uniform(1, 3, (players, goods)) if goods > 1 else None)


# The engine adds up in different ways for up to 64 players, up to 1,024, and more.
GROUPS = {"paper, one good": ONE_GOOD, "paper, four goods": FOUR_GOODS} | {
    f"{players} players, {goods} goods": random_group(players, goods)
    for players in (7, 100, 1_500)
    for goods in (1, 3)
}
each_group = pytest.mark.parametrize("group", GROUPS.values(), ids=GROUPS)
each_beta = pytest.mark.parametrize("beta", [0, 0.01, 0.1, 1])


def best_beta(group):
    """Eq. 9 on a grid, and then Eq. 11 between the neighbours of the best point."""
    betas = np.geomspace(1e-3, 10, 200)
    best = np.argmax([equations.total_utility(beta, *group) for beta in betas])
    return brentq(equations.utility_slope, betas[best - 1], betas[best + 1], group, xtol=1e-15)


def divide(group, **options):
    return boltzdiv.divide(**group._asdict(), **options)


def test_eq_1_gives_the_probabilities_of_table_s2():
    found = equations.probabilities(0.0288, POTENTIAL)
    assert found.round(2).tolist() == [0.12, 0.14, 0.19, 0.22, 0.33]


def test_eq_2_gives_the_allocations_of_table_1():
    found = equations.allocations_of_one_good(0.0288, POTENTIAL, 100)
    assert found.round(2).tolist() == [12.17, 14.06, 18.75, 21.66, 33.36]


def test_eq_3_gives_the_factors_of_table_s3():
    assert equations.weighted_factors(0.0286, POTENTIAL, PREFERENCES).round(2).tolist() == [
        [0.29, 0.29, 0.29, 0.29],
        [0.67, 0.33, 0.33, 0.00],
        [0.00, 1.77, 0.00, 0.00],
        [1.02, 0.00, 0.00, 1.02],
        [0.78, 0.78, 1.57, 0.00],
    ]


def test_eq_4_scales_each_players_preferences_to_those_of_table_s1():
    scaled = PREFERENCES * np.array([[4], [8], [3], [2], [100]])
    assert equations.normalised(scaled).tolist() == PREFERENCES.tolist()


def test_eq_5_gives_the_probabilities_of_table_s3():
    assert equations.probabilities_by_good(0.0286, POTENTIAL, PREFERENCES).round(2).tolist() == [
        [0.10, 0.09, 0.13, 0.22],
        [0.24, 0.10, 0.15, 0.00],
        [0.00, 0.56, 0.00, 0.00],
        [0.37, 0.00, 0.00, 0.78],
        [0.28, 0.25, 0.72, 0.00],
    ]


def test_eq_6_gives_the_allocations_of_table_2():
    assert equations.allocations_by_good(0.0286, POTENTIAL, 25, PREFERENCES).round(2).tolist() == [
        [2.61, 2.27, 3.29, 5.50],
        [6.03, 2.62, 3.80, 0.00],
        [0.00, 13.94, 0.00, 0.00],
        [9.26, 0.00, 0.00, 19.50],
        [7.11, 6.17, 17.91, 0.00],
    ]


def test_eq_7_and_10_give_the_totals_of_table_2():
    found = equations.allocations(0.0286, POTENTIAL, 25, PREFERENCES)
    assert found.round(2).tolist() == [13.67, 12.44, 13.94, 28.75, 31.19]


def test_eq_8_gives_the_utilities_of_table_1():
    found = equations.utilities(equations.allocations(0.0288, POTENTIAL, 100, None), NEED)
    assert found.round(4).tolist() == [0.9955, 0.8866, 0.6535, 0.5628, 0.5576]


@pytest.mark.parametrize(("beta", "total"), [(0.0288, 3.66), (0, 3.54)])
def test_eq_9_gives_the_total_utilities_of_table_1(beta, total):
    assert round(equations.total_utility(beta, *ONE_GOOD), 2) == total


@pytest.mark.parametrize(("group", "beta"), [(ONE_GOOD, 0.0288), (FOUR_GOODS, 0.0286)])
def test_eq_9_and_11_give_the_betas_of_tables_s2_and_s3(group, beta):
    assert round(best_beta(group), 4) == beta


@each_group
@each_beta
def test_eq_11_is_the_derivative_of_eq_9(group, beta):
    values = [equations.total_utility(beta + k * 1e-4, *group) for k in (-2, -1, 1, 2)]
    five_point_difference = np.dot(values, [1, -8, 8, -1]) / 12e-4
    assert equations.utility_slope(beta, *group) == pytest.approx(five_point_difference, rel=1e-5)


@each_group
@each_beta
def test_the_engines_division_at_a_fixed_beta(group, beta):
    potential, need, pool, preferences = group
    found = divide(group, beta=beta)
    np.testing.assert_allclose(
        found.allocation, equations.allocations(beta, potential, pool, preferences), rtol=1e-12
    )
    preferences = np.ones((len(need), 1)) if preferences is None else preferences
    np.testing.assert_allclose(
        found.by_good, equations.allocations_by_good(beta, potential, pool, preferences), rtol=1e-12
    )
    assert found.total_utility == pytest.approx(equations.total_utility(beta, *group), rel=1e-12)


@each_group
@each_beta
def test_the_value_and_slope_that_the_search_sees(group, beta):
    block = Block(make_problem(None, **group._asdict()), np.array([0]), len(group.need))
    spread = np.ptp(group.potential)  # the search works in t = β × spread
    point = UnconstrainedObjective(block).value_and_slope(np.array([beta * spread]))
    assert point.value[0] == pytest.approx(equations.total_utility(beta, *group), rel=1e-12)
    assert point.slope[0] * spread == pytest.approx(equations.utility_slope(beta, *group), rel=1e-9)


@each_group
def test_the_engines_optimum(group):
    found, beta = divide(group), best_beta(group)
    assert found.beta == pytest.approx(beta, rel=1e-9)
    assert found.total_utility == pytest.approx(equations.total_utility(beta, *group), rel=1e-12)
    assert found.slope_at_zero == pytest.approx(equations.utility_slope(0, *group), rel=1e-10)


@pytest.mark.parametrize("group", [ONE_GOOD, random_group(100, 1)])
def test_bounds_that_never_bind_leave_the_papers_division(group):
    found, beta = divide(group, floor=1e-9, cap=group.pool[0]), best_beta(group)
    assert found.beta == pytest.approx(beta, rel=1e-9)
    expected = equations.allocations_of_one_good(beta, group.potential, group.pool)
    np.testing.assert_allclose(found.allocation, expected, rtol=1e-9)
