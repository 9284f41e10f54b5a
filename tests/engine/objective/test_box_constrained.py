"""Floors and caps: cases worked by hand, and the error bound for breakpoints."""

from math import exp, inf, log, tanh

import numpy as np
import pytest

import oracle
from boltzdiv import divide
from boltzdiv_engine.beta.block_map import objective_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.optimize.intervals import Intervals
from boltzdiv_engine.validation import make_problem


def test_bounds_are_not_one_clip_and_a_rescale():
    # Factors 1, 2, 4, 8. The cap of 5 frees enough to push the third player to the cap too.
    found = divide([0, 1, 2, 3], 1, 16, cap=5, floor=[2.5, None, 0, -1], beta=log(2))
    assert found.allocation == pytest.approx([2.5, 3.5, 5, 5])


def test_caps_below_the_pool_are_all_paid():
    found = divide([0, 1], [1, 2], 10, cap=[1, 2], weight=[2, 1])
    assert (found.allocation.tolist(), found.unallocated) == ([1, 2], 6)
    assert found.ceiling_utility == pytest.approx(3 * tanh(1))


def test_floors_that_use_the_whole_pool():
    assert divide([0, 1, 2], 1, 0.3, floor=0.1).allocation.tolist() == [0.1, 0.1, 0.1]


def test_nearly_equal_potentials_far_below_a_capped_player():
    found = divide([1e6, 1e-9, 0], 1, 10, cap=[4, inf, inf], beta=1e9)
    assert found.allocation == pytest.approx([4, 6 / (1 + exp(-1)), 6 / (1 + exp(1))], rel=1e-12)


def test_many_equal_caps_add_up_without_drift():
    n = 300_000
    found = divide([0] * n + [-1], 1, (1234567 * n + 1) / 100, cap=[12345.67] * n + [inf], beta=inf)
    assert found.allocation[-1] == pytest.approx(0.01, abs=1e-5)
    assert divide(range(20_000), 1, 24691200, cap=1234.56).unallocated == 0


def test_breakpoints_move_u_from_the_cubic_by_no_more_than_their_error_bound():
    fraction, with_breakpoints = np.linspace(0, 1, 41), 0
    for seed in range(60):
        group = oracle.lognormal_group(30, seed, "floor", "cap")
        with np.errstate(all="ignore"):
            objective = objective_of(Block(make_problem(None, **group), np.array([0]), 30), map)
            left, width = np.array([0.1 + seed / 12]), 0.25
            a, b = objective.value_and_slope(left), objective.value_and_slope(left + width)
            (value_error,) = objective.breakpoints(
                Intervals.of_steps(np.array([0]), a, b)
            ).value_error
        betas = (left + width * fraction) / np.ptp(group["potential"])
        real = oracle.total_utility(group, oracle.allocations(group, betas))
        rise, first, last = b.value - a.value, a.slope * width, b.slope * width
        cubic = a.value + fraction * (
            first + fraction * (3 * rise - 2 * first - last + fraction * (first + last - 2 * rise))
        )
        with_breakpoints += value_error > 0
        assert np.abs(real - cubic).max() <= value_error + 1e-6 * real[0], seed
    assert with_breakpoints > 30
