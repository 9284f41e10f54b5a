"""Properties that must hold for any input, checked on seeded random batches of groups."""

import numpy as np
import pytest

import boltzdiv

PER_PLAYER = ("potential", "need", "weight", "preferences", "endowment", "floor", "cap")


def batch(kind, sizes=None):
    rng = np.random.default_rng(7)
    sizes = np.array(sizes or [*rng.integers(1, 9, 40), 17, 19, 61, 64, 65, 70, 300, 310])
    n, starts = sizes.sum(), np.cumsum(sizes) - sizes
    potential, weight = rng.normal(size=n), rng.integers(1, 4, n) * 1.0
    need = np.exp(0.5 * potential + 0.3 * rng.normal(size=n))
    pool = 0.8 * np.add.reduceat(need * weight, starts)
    extra = {
        "plain": {},
        "goods": {"preferences": rng.random((n, 3)), "pool": np.outer(pool, [0.2, 0.3, 0.5])},
        "endowed": {"endowment": need * rng.normal(0.2, 0.6, n)},
        "bounded": {"floor": 0.5 * need * rng.random(n), "cap": need * rng.uniform(0.85, 1.5, n)},
        "gamma": {"utility": "gamma"},
        "strain": {"utility": "strain"},
    }[kind]
    return {
        "sizes": sizes,
        "potential": potential,
        "need": need,
        "pool": pool,
        "weight": weight,
    } | extra


def rows_of(arguments, rows):
    return arguments | {key: arguments[key][rows] for key in PER_PLAYER if key in arguments}


def solve(arguments, **changes):
    return boltzdiv.divide_groups(**arguments | changes)


@pytest.fixture(params=["plain", "goods", "endowed", "bounded", "gamma", "strain"])
def given(request):
    return batch(request.param)


def test_the_pool_is_spent_and_bounds_hold_exactly(given):
    found, sizes = solve(given), given["sizes"]
    spent = np.add.reduceat(found.by_good * given["weight"][:, None], np.cumsum(sizes) - sizes)
    np.testing.assert_allclose(spent, given["pool"].reshape(spent.shape), rtol=1e-14)
    assert (found.allocation >= given.get("floor", 0)).all()
    assert (found.allocation <= given.get("cap", np.inf)).all()


def test_a_batch_equals_its_groups_one_at_a_time_to_the_bit(given):
    together, ends = solve(given, ceiling=True), np.cumsum(given["sizes"])
    for at, (size, end) in enumerate(zip(given["sizes"], ends, strict=True)):
        rows = slice(end - size, end)
        alone = solve(rows_of(given, rows), sizes=[size], pool=given["pool"][[at]], ceiling=True)
        assert (alone.beta[0], alone.regime[0]) == (together.beta[at], together.regime[at])
        np.testing.assert_array_equal(alone.allocation, together.allocation[rows])
        np.testing.assert_array_equal(alone.ceiling_utility, together.ceiling_utility[[at]])


@pytest.mark.parametrize("sizes", [[300_000], [5] * 30_000 + [9_000, 9_001, 20_000]])
def test_threads_change_nothing(sizes):
    given = batch("plain", sizes)
    np.testing.assert_array_equal(
        solve(given, threads=1).allocation, solve(given, threads=3).allocation
    )


def test_wide_groups_do_not_depend_on_their_neighbours():
    given = batch("plain", [10_000, 10_001, 10_002])
    alone = solve(rows_of(given, slice(10_000)), sizes=[10_000], pool=given["pool"][:1])
    np.testing.assert_array_equal(alone.allocation, solve(given).allocation[:10_000])


@pytest.mark.parametrize("kind", ["plain", "bounded"])
@pytest.mark.parametrize("sizes", [[50, 50, 49], [1_280, 1_280, 1_279]])
def test_without_weights_a_shorter_neighbour_changes_nothing(kind, sizes):
    given = batch(kind, sizes) | {"pool": batch(kind, sizes)["pool"] / 2}
    rows = 2 * sizes[0]
    pair = solve(rows_of(given, slice(rows)), weight=None, sizes=sizes[:2], pool=given["pool"][:2])
    np.testing.assert_array_equal(pair.allocation, solve(given, weight=None).allocation[:rows])


def test_row_order_changes_nothing(given):
    group = np.repeat(np.arange(len(given["sizes"])), given["sizes"])
    order = np.lexsort((np.random.default_rng(0).random(len(group)), group))
    np.testing.assert_allclose(
        solve(rows_of(given, order)).allocation, solve(given).allocation[order], 1e-8, 1e-12
    )


def test_shifting_potentials_changes_nothing_and_scaling_rescales_beta(given):
    plain = solve(given)
    moved = solve(given, potential=(given["potential"] + 100) * 1e6)
    np.testing.assert_allclose(moved.allocation, plain.allocation, 1e-8, 1e-12)
    np.testing.assert_allclose(moved.beta * 1e6, plain.beta, rtol=1e-7)


def test_weight_three_equals_three_rows(given):
    copies, sizes = given["weight"].astype(int), given["sizes"]
    rows = np.repeat(np.arange(len(copies)), copies)
    expanded = solve(
        rows_of(given, rows), weight=None, sizes=np.add.reduceat(copies, np.cumsum(sizes) - sizes)
    )
    np.testing.assert_allclose(expanded.allocation, solve(given).allocation[rows], 1e-8, 1e-12)


def test_equal_preferences_equal_one_good():
    given = batch("plain")
    preferences = np.tile([5, 1, 2], (len(given["need"]), 1))
    several = solve(given, preferences=preferences, pool=np.outer(given["pool"], [0.5, 0.25, 0.25]))
    np.testing.assert_allclose(several.allocation, solve(given).allocation, 1e-8, 1e-12)


def test_slope_at_zero_is_the_derivative(given):
    rise = solve(given, beta=1e-7).total_utility - solve(given, beta=0).total_utility
    np.testing.assert_allclose(solve(given).slope_at_zero, rise / 1e-7, rtol=1e-4, atol=1e-4)


def test_a_larger_pool_can_lower_an_amount_as_the_docs_say():
    amounts = [
        boltzdiv.divide([6, 1, 4], [200, 200, 20], pool).allocation[1] for pool in (148, 149)
    ]
    assert amounts == pytest.approx([49.33, 12.39], abs=0.005)
