"""Cases that were worked by hand, and edge cases."""

from math import inf, log, tanh

import numpy as np
import pytest

from boltzdiv import divide

E, D = [5, 10, 20, 25, 40], [4, 10, 24, 34, 53]


def test_the_papers_optimum_and_its_ceiling():
    found = divide(E, D, 100)
    assert (round(found.beta, 9), round(found.total_utility, 7)) == (0.028776177, 3.6560277)
    assert round(found.ceiling_utility, 4) == 3.7504
    assert found.by_good.shape == (5, 1)


def test_tanh_loads_the_least_able_with_a_burden():
    assert round(divide(E[::-1], D, 10).allocation[0], 2) == 5.91


def test_strain_follows_ability_where_it_can():
    found = divide([0, 1], [1, 3], 8, utility="strain")
    assert found.allocation == pytest.approx([2, 6])
    assert (found.beta, found.total_utility, found.ceiling_utility) == pytest.approx(
        (log(3), -16, -16)
    )


@pytest.mark.parametrize(
    ("arguments", "regime", "beta", "allocation"),
    [
        ({"potential": [3], "need": [1]}, "indifferent", 0, [10]),
        ({"potential": [3, 3], "need": [1, 9]}, "indifferent", 0, [5, 5]),
        ({"potential": [3, 3, 9], "need": 1, "weight": [1, 4, 0]}, "indifferent", 0, [2, 2, 0]),
        ({"potential": [0, 1], "need": [9, 9]}, "zero", 0, [5, 5]),
        ({"potential": [0, 1], "need": [1, 2], "pool": 0}, "zero", 0, [0, 0]),
        ({"potential": [0, 1], "need": [0, 20]}, "infinite", inf, [0, 10]),
        ({"potential": [0, 1, 1], "need": [1e6, 20, 20]}, "infinite", inf, [0, 5, 5]),
        ({"potential": [0, 1], "need": [1, 1], "beta": log(4)}, "fixed", log(4), [2, 8]),
        ({"potential": [0, 1], "need": [1, 1], "beta": inf}, "fixed", inf, [0, 10]),
        ({"potential": [0, 1], "need": 1, "weight": 0}, "indifferent", 0, [0, 0]),
    ],
)
def test_regimes(arguments, regime, beta, allocation):
    found = divide(**{"pool": 10} | arguments)
    assert (found.regime, found.beta) == (regime, beta)
    assert found.allocation == pytest.approx(allocation, abs=1e-14)


def test_need_zero_is_satiated_and_weight_zero_counts_for_nothing():
    found = divide([0, 0, 0], [0, 5, 5], 10, saturation=[3, 1, 1], weight=[1, 1, 0])
    assert found.total_utility == pytest.approx(3 + tanh(1))


def test_a_good_that_nobody_wants_is_unallocated():
    found = divide([0, 1], [1, 1], [6, 4], preferences=[[50, 0], [3, 0]], beta=0)
    assert (found.by_good.tolist(), found.unallocated) == ([[3, 0], [3, 0]], 4)
    assert found.ceiling_utility is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 4e306])
def test_nothing_overflows(scale):
    expected = divide(E, D, 100).allocation
    assert divide(np.multiply(E, scale) - 22 * scale, D, 100).allocation == pytest.approx(expected)
    tenth = scale / 10
    assert divide(E, np.multiply(D, tenth), 100 * tenth).allocation / tenth == pytest.approx(
        expected
    )
    assert divide([-1e308, 1e308], [1, 1], 1, beta=scale).allocation.tolist() == [0, 1]


def test_each_good_has_its_own_shift():
    found = divide([0, 1, 1e6], 1, [3, 7], preferences=[[1, 0], [1, 0], [0, 1]], beta=log(2))
    assert found.allocation == pytest.approx([1, 2, 7])
