"""Large groups are split into tiles and searched on a binned surrogate. The result must not change."""

import json

import numpy as np
import pytest

import boltzdiv
import oracle
from boltzdiv_engine.arrays import BLOCK_ROWS
from boltzdiv_engine.beta.block_map import objective_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.validation import make_problem
from workspace import CASES

HARD = [json.loads(line) for line in (CASES / "hard-groups.jsonl").read_text().splitlines()]
TANH = [
    c
    for c in HARD
    if c["arguments"].get("utility", "tanh") == "tanh" and "preferences" not in c["arguments"]
]


def copied(group, rows):
    """Repeat the players to make at least `rows`. That keeps the best β, and multiplies U."""
    copies = -(-rows // len(group["need"]))
    many = {
        key: np.tile(value, copies) if np.ndim(value) else value for key, value in group.items()
    }
    return many | {"pool": group["pool"] * copies}, copies


@pytest.mark.parametrize(("rows", "step"), [(3_000, 1), (BLOCK_ROWS + 1, 6)])
def test_hard_groups_with_each_player_repeated(rows, step):
    assert len(TANH[::step]) > 2
    for case in TANH[::step]:
        many, copies = copied(case["arguments"], rows)
        found = boltzdiv.divide(**many)
        assert found.total_utility == pytest.approx(copies * case["total_utility"], rel=1e-9, abs=0)
        assert found.regime == case["regime"]


@pytest.mark.parametrize("kind", ["weighted", "saturation", "endowed", "bounded"])
def test_awkward_groups_with_each_player_repeated(kind):
    for seed in range(25):
        group = oracle.awkward_group(np.random.default_rng([seed, 16]), kind)
        found = boltzdiv.divide(**copied(group, 2_100)[0])
        reached = oracle.total_utility(group, found.allocation[None, : len(group["need"])])[0]
        best = oracle.best_utility(group)
        assert reached >= best - 1e-9 * abs(best) - 4e-16 * len(group["need"]) * (
            kind == "endowed"
        ), seed


@pytest.mark.parametrize("features", [(), ("weight", "size", "saturation")])
def test_the_surrogate_leads_to_the_maximum(features):
    group = oracle.lognormal_group(BLOCK_ROWS + 5_000, 1, *features)
    found = boltzdiv.divide(**group)
    betas = np.append(found.beta * np.array([1, 1 - 1e-4, 1 + 1e-4]), np.geomspace(0.01, 30, 25))
    own, *others = oracle.total_utility(group, oracle.allocations(group, betas))
    assert found.regime == "interior"
    assert own > max(others)


@pytest.mark.parametrize("features", [(), ("weight", "size", "saturation")])
def test_the_surrogate_is_within_its_error_bound(features):
    rows = BLOCK_ROWS + 1
    group = oracle.lognormal_group(rows, 2, *features)
    block = Block(make_problem(None, **group), np.array([0]), rows)
    times = np.geomspace(0.1, 45, 12)
    spread = np.ptp(group["potential"][group.get("size", np.ones(rows)) > 0])
    real = oracle.total_utility(group, oracle.allocations(group, times / spread))
    with np.errstate(all="ignore"):
        surrogate = objective_of(block, map).surrogate(block)
        for t, value in zip(times[:, None], real, strict=True):
            error_bound = surrogate.objective.error_bound(t)[0]
            assert (
                abs(surrogate.objective.value_and_slope(t).value[0] - value)
                <= error_bound
                < 0.01 * real[0]
            )


def test_a_large_group_whose_beta_min_is_beyond_the_surrogates_range():
    group = oracle.lognormal_group(BLOCK_ROWS + 1, 1)
    found = boltzdiv.divide(**group, beta_min=10)  # t is then near 80, and U only falls
    assert (found.beta, found.regime) == (10, "limited")


def test_threads_change_nothing_in_a_large_bounded_group():
    group = oracle.lognormal_group(BLOCK_ROWS + 9, 3, "weight", "floor", "cap")
    one, three = (boltzdiv.divide_groups(None, **group, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.allocation, three.allocation)
    assert one.allocation @ group["weight"] == pytest.approx(group["pool"], rel=1e-14)


def test_a_wide_group_in_which_u_is_flat_to_its_last_digit():
    # Equal marginal utilities, exp(-2 (h + x) / 1000), need equal holdings: so x is 1,500 and 500.
    group = {
        "potential": [1, 0],
        "need": [1_000, 1_000],
        "endowment": [40_000, 41_000],
        "pool": 2_000,
    }
    found = boltzdiv.divide(**copied(group, 600)[0])
    assert found.allocation[:2] == pytest.approx([1_500, 500], rel=1e-9)
