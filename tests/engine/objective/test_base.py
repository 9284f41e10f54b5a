"""A subset of an objective gives the same results as the whole."""

import numpy as np
import pytest

import oracle
from boltzdiv_engine.beta.block_map import objective_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.validation import make_problem


@pytest.mark.parametrize("width", [8, 80])
@pytest.mark.parametrize("features", [(), ("weight", "endowment"), ("size", "floor", "cap")])
def test_a_subset_of_a_subset_equals_those_groups_of_the_whole(width, features):
    rows = oracle.lognormal_group(4 * width, 0, *features) | {"pool": 0.8 * width}
    block = Block(make_problem([width] * 4, **rows), np.arange(4), width)
    t, groups = np.array([0.5, 1, 2, 4]), [1, 3, 3]
    with np.errstate(all="ignore"):
        whole = objective_of(block, map)
        subset = whole.take(np.array([3, 1])).take(np.array([1, 0, 0]))
        point, tail = whole.evaluate_with_bound(t, None)
        subset_point, subset_tail = subset.evaluate_with_bound(t[groups], None)
        np.testing.assert_array_equal(
            subset.allocate(t[groups])[0][0], whole.allocate(t)[0][0][groups]
        )
    np.testing.assert_array_equal(subset_point.array, point.array[:, groups])
    np.testing.assert_array_equal(subset_tail, np.array(tail)[:, groups])
