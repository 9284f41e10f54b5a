"""The search finds the global maximum of U, as a dense grid of β confirms."""

import json

import numpy as np
import pytest

import boltzdiv
import exact_oracle
import oracle
from tiers import tiered
from workspace import CASES

HARD = [json.loads(line) for line in (CASES / "hard-groups.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", HARD, ids=[case["kind"] for case in HARD])
def test_hard_groups(case):
    found = boltzdiv.divide(**case["arguments"])
    assert found.total_utility == pytest.approx(case["total_utility"], rel=1e-9, abs=0)
    if found.regime != case["regime"]:  # the file's search was in floats, where U can look flat
        group = case["arguments"]
        assert (case["regime"], found.regime, group["utility"]) == ("zero", "interior", "normal")
        assert found.allocation == pytest.approx(exact_oracle.best_allocation(group), rel=1e-6)


@pytest.mark.parametrize("kind", oracle.KINDS)
@pytest.mark.parametrize(
    "seeds", tiered([range(30)], [range(30, 250)], [range(250, 3_000)]), ids=str
)
def test_awkward_groups_reach_the_maximum_of_a_dense_grid(kind, seeds):
    for seed in seeds:
        group = oracle.awkward_group(np.random.default_rng([seed, oracle.KINDS.index(kind)]), kind)
        found, best = boltzdiv.divide(**group), oracle.best_utility(group)
        # Debts make utilities of both signs, whose sum can be near 0 and is exact only to this.
        max_utility = oracle.column(group, "weight", 1) @ oracle.column(group, "saturation", 1)
        rounding = 4e-16 * max_utility * ("endowment" in group)
        reached = oracle.total_utility(group, found.allocation[None])[0]
        assert reached >= best - 1e-9 * abs(best) - rounding, seed
        assert found.total_utility == pytest.approx(reached, rel=1e-10, abs=rounding), seed
        expected = oracle.allocations(group, found.beta)[0]
        np.testing.assert_allclose(found.allocation, expected, 1e-8, 1e-11 * expected.max())
        if found.ceiling_utility is not None:
            assert found.ceiling_utility >= best - 1e-9 * abs(best) - rounding, seed


@pytest.mark.parametrize("bounded", tiered([False], slow=[True]))
def test_a_large_group_against_the_grid(bounded):
    rng = np.random.default_rng(1)
    a, b = rng.standard_normal((2, 1_500 if bounded else 60_000))
    need = np.exp(0.48 * a + 0.36 * b)
    group = {"potential": np.exp(0.9 * a).round(1), "need": need, "pool": 0.8 * need.sum()}
    group |= {"floor": 0.5 * need, "cap": 1.3 * need} if bounded else {}
    best = oracle.best_utility(group, per_decade=12)
    assert boltzdiv.divide(**group).total_utility == pytest.approx(best, rel=1e-9)


def test_own_utility_finds_what_the_built_in_one_does():
    for seed in range(40):
        group = oracle.awkward_group(np.random.default_rng(seed), "weighted")
        found = boltzdiv.divide(**group, utility=lambda x, need: np.tanh(x / need))
        assert found.total_utility == pytest.approx(oracle.best_utility(group), rel=1e-9)


def test_own_utility_by_hand():
    # Maximising √(x/100) + √(y/400) with x + y = 10 gives x = 8 and y = 2, so exp(β) = 4.
    found = boltzdiv.divide([1, 0], [100, 400], 10, utility=lambda x, need: np.sqrt(x / need))
    assert found.allocation == pytest.approx([8, 2], rel=1e-7)
    assert found.beta == pytest.approx(np.log(4), rel=1e-7)


@pytest.mark.parametrize(
    "group",
    [
        {
            "potential": [5.768, 0.342, 11.386],
            "need": [23.524, 0.172, 2.37],
            "pool": 121.95,
            "floor": [37.928, 29.427, 48.218],
        },
        {
            "potential": [13862.6, 4249.0, 6129.8],
            "need": [0.0188, 0.0686, 67.159],
            "pool": 31.248,
            "floor": [11.95, 3.484, 9.827],
        },
    ],
)
def test_a_peak_while_a_player_is_briefly_off_their_floor(group):
    found = boltzdiv.divide(**group)
    assert found.regime == "interior"
    assert found.total_utility == pytest.approx(oracle.best_utility(group), rel=1e-9)
