"""Large groups are searched on a surrogate first. That must never change what is found."""

import json

import numpy as np
import pytest

import boltzdiv
import oracle
from boltzdiv_engine.arrays import BLOCK_ROWS
from boltzdiv_engine.beta.block_map import objective_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.optimize.intervals import Intervals
from boltzdiv_engine.validation import make_problem
from workspace import CASES

HARD = [json.loads(line) for line in (CASES / "hard-groups.jsonl").read_text().splitlines()]
TANH = [
    c
    for c in HARD
    if c["arguments"].get("utility", "tanh") == "tanh" and "preferences" not in c["arguments"]
]


def copied(group, rows):
    """The same group with each member many times over, so its best β stays and its U is multiplied."""
    copies = -(-rows // len(group["need"]))
    many = {
        key: np.tile(value, copies) if np.ndim(value) else value for key, value in group.items()
    }
    return many | {"pool": group["pool"] * copies}, copies


def population(rows, seed, *features):
    rng = np.random.default_rng(seed)
    a, b, c, d = rng.standard_normal((4, rows))
    need, weight = np.exp(0.48 * a + 0.36 * b), np.exp(c) if "weight" in features else np.ones(rows)
    extra = {
        "weight": weight,
        "size": np.exp(0.1 * d) * (d > -2),
        "saturation": np.exp(0.3 * d),
        "endowment": 0.1 * need * np.abs(d),
        "floor": 0.4 * need,
        "cap": 1.2 * need,
    }
    group = {
        "potential": np.minimum(np.exp(0.9 * a), 8).round(2),
        "need": need,
        "pool": 0.8 * need @ weight,
    }
    return group | {name: extra[name] for name in features}


def objective_and_surrogate(group):
    block = Block(make_problem(None, **group), np.array([0]), len(group["need"]))
    with np.errstate(all="ignore"):
        objective = objective_of(block, map)
        return objective, objective.surrogate(block)


@pytest.mark.parametrize(("rows", "step"), [(3_000, 1), (BLOCK_ROWS + 1, 6)])
def test_hard_groups_many_times_over(rows, step):
    assert len(TANH[::step]) > 2
    for case in TANH[::step]:
        many, copies = copied(case["arguments"], rows)
        found = boltzdiv.divide(**many)
        assert found.total_utility == pytest.approx(copies * case["total_utility"], rel=1e-9, abs=0)
        assert found.regime == case["regime"]


@pytest.mark.parametrize("kind", ["weighted", "saturation", "endowed", "bounded"])
def test_awkward_groups_many_times_over(kind):
    for seed in range(25):
        group = oracle.awkward_group(np.random.default_rng([seed, 16]), kind)
        found = boltzdiv.divide(**copied(group, 2_100)[0])
        reached = oracle.total_utility(group, found.allocation[None, : len(group["need"])])[0]
        best = oracle.best_utility(group)
        assert reached >= best - 1e-9 * abs(best) - 4e-16 * len(group["need"]) * (
            kind == "endowed"
        ), seed


@pytest.mark.parametrize("features", [(), ("weight", "size", "saturation")])
def test_a_stand_in_leads_to_the_top(features):
    group = population(BLOCK_ROWS + 5_000, 1, *features)
    found = boltzdiv.divide(**group)
    betas = np.append(found.beta * np.array([1, 1 - 1e-4, 1 + 1e-4]), np.geomspace(0.01, 30, 25))
    own, *others = oracle.total_utility(group, oracle.allocations(group, betas))
    assert (found.regime, own > max(others)) == ("interior", True)


@pytest.mark.parametrize(
    ("rows", "features"),
    [
        (BLOCK_ROWS + 1, ()),
        (BLOCK_ROWS + 1, ("weight", "size", "saturation")),
    ],
)
def test_a_sketch_is_within_its_blur(rows, features):
    group = population(rows, 2, *features)
    _, surrogate = objective_and_surrogate(group)
    times = np.geomspace(0.1, 45, 12)
    spread = np.ptp(group["potential"][group.get("size", np.ones(rows)) > 0])
    real = oracle.total_utility(group, oracle.allocations(group, times / spread))
    with np.errstate(all="ignore"):
        for t, value in zip(times[:, None], real, strict=True):
            error_bound = surrogate.objective.error_bound(t)[0]
            assert (
                abs(surrogate.objective.value_and_slope(t).value[0] - value)
                <= error_bound
                < 0.01 * real[0]
            )


def test_kinks_take_u_no_further_from_the_cubic_than_their_slack():
    part, kinked = np.linspace(0, 1, 41), 0
    for seed in range(60):
        group = population(30, seed, "floor", "cap")
        with np.errstate(all="ignore"):
            objective, _ = objective_and_surrogate(group)
            left, width = np.array([0.1 + seed / 12]), 0.25
            a, b = objective.value_and_slope(left), objective.value_and_slope(left + width)
            (value_error,) = objective.breakpoints(
                Intervals.of_steps(np.array([0]), a, b)
            ).value_error
        betas = (left + width * part) / np.ptp(group["potential"])
        real = oracle.total_utility(group, oracle.allocations(group, betas))
        rise, first, last = b.value - a.value, a.slope * width, b.slope * width
        cubic = a.value + part * (
            first + part * (3 * rise - 2 * first - last + part * (first + last - 2 * rise))
        )
        kinked += value_error > 0
        assert np.abs(real - cubic).max() <= value_error + 1e-6 * real[0], seed
    assert kinked > 30


def test_threads_change_nothing_in_a_large_bounded_group():
    group = population(BLOCK_ROWS + 9, 3, "weight", "floor", "cap")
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
