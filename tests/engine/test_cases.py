"""Hand-worked cases, edge cases and refusals."""

import datetime
from math import exp, inf, log, tanh

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import linprog, minimize

import boltzdiv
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


def test_a_near_tie_below_a_capped_top():
    found = divide([1e6, 1e-9, 0], 1, 10, cap=[4, inf, inf], beta=1e9)
    assert found.allocation == pytest.approx([4, 6 / (1 + exp(-1)), 6 / (1 + exp(1))], rel=1e-12)


@pytest.mark.parametrize("utility", ["tanh", "strain"])
def test_the_ceiling_against_a_general_optimiser(utility):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        need, weight, worth = rng.lognormal(0, 0.6, (3, 6))
        floor, cap, pool = (
            0.4 * need * rng.random(6),
            need * rng.uniform(0.8, 2, 6),
            0.7 * need @ weight,
        )
        held = need * rng.random(6) * (utility == "tanh")

        def loss(x, held=held, need=need, mass=weight * worth):
            return -(np.tanh((held + x) / need) if utility == "tanh" else -x * x / need) @ mass

        spend = {"type": "eq", "fun": lambda x, weight=weight, pool=pool: x @ weight - pool}
        best = minimize(
            loss, 0.7 * need, bounds=[*zip(floor, cap, strict=True)], constraints=spend, tol=1e-14
        )
        found = divide(
            range(6),
            need,
            pool,
            weight=weight,
            saturation=worth,
            endowment=held,
            floor=floor,
            cap=cap,
            utility=utility,
        )
        assert found.ceiling_utility == pytest.approx(-best.fun, rel=1e-8)


@pytest.mark.parametrize("pool", [1, 3, 6, 12])
def test_the_ceiling_uses_the_concave_envelope_of_a_debt(pool):
    # A mixture of amounts for each player is the envelope, and a linear programme finds the best.
    grid, held = np.linspace(0, 14, 2801), [-4, 0.5]
    gains = np.concatenate([np.tanh(h + grid) for h in held])
    sums = np.vstack([np.kron(np.eye(2), np.ones(len(grid))), np.tile(grid, 2)])
    best = -linprog(-gains, A_eq=sums, b_eq=[1, 1, pool]).fun
    assert divide([0, 1], 1, pool, endowment=held).ceiling_utility == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"need": [1, -2]}, r"need\[1\] is -2"),
        ({"need": [1, 2, 3]}, "need has shape"),
        ({"need": ["a", "b"]}, "need is not an array of numbers"),
        ({"need": np.ma.masked_array([1, 2], [0, 1])}, r"need\[1\] is nan"),
        ({"potential": [np.nan, 1]}, r"potential\[0\] is nan"),
        ({"potential": []}, "one number per player"),
        ({"weight": [1, inf]}, r"weight\[1\] is inf"),
        ({"pool": -1}, "pool.* is -1"),
        ({"pool": [1, 2]}, "pool has shape"),
        ({"preferences": [[1, 1], [1, 1]]}, "one amount per good"),
        ({"preferences": [[1, 1], [0, 0]], "pool": [1, 1]}, "must want some good"),
        ({"preferences": [[1, 1], [1, 0]], "pool": [1, 1], "cap": 3}, "single good"),
        ({"floor": [6, 7]}, "group 0.*shortfall of 3"),
        ({"floor": 2, "cap": 1}, r"cap\[0\] is 1"),
        ({"beta": -1}, "beta.* is -1"),
        ({"utility": "tahn"}, "Did you mean 'tanh'"),
        ({"utility": "gamma", "steepness": 51}, "steepness"),
        ({"utility": "strain", "need": [1, 0]}, "strain"),
        ({"utility": lambda x, need: x}, r"within \[-1, 1\]"),
        ({"utility": lambda x, need: -np.tanh(x)}, "non-decreasing"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(boltzdiv.BoltzdivError, match=words):
        divide(**{"potential": [0, 1], "need": [1, 2], "pool": 10} | arguments)


def test_sizes_must_cover_the_rows():
    with pytest.raises(boltzdiv.InputError, match="add up to 3, but there are 2"):
        boltzdiv.divide_groups([1, 2], [0, 1], [1, 1], [1, 1])


def test_arguments_are_left_as_they_were():
    names = ("potential", "need", "weight", "saturation", "endowment", "floor", "cap")
    given = {name: np.linspace(1, 2, 80) + 5 * (name == "cap") for name in names}
    for array in given.values():
        array.flags.writeable = False
    assert divide(pool=400, **given).allocation @ given["weight"] == pytest.approx(400)


def test_many_equal_caps_add_up_without_drift():
    n = 300_000
    found = divide([0] * n + [-1], 1, (1234567 * n + 1) / 100, cap=[12345.67] * n + [inf], beta=inf)
    assert found.allocation[-1] == pytest.approx(0.01, abs=1e-5)
    assert divide(range(20_000), 1, 24691200, cap=1234.56).unallocated == 0


def test_the_ceiling_where_floors_leave_one_division():
    found = divide([0, 1], [10, 1], 5e9, weight=[1e9, 1e3], floor=[5, 0], utility="strain")
    assert found.ceiling_utility == pytest.approx(-2.5e9, rel=1e-9)


@pytest.mark.parametrize(
    "potential",
    [
        np.array(["2020-01-01", "NaT"], "datetime64[D]"),
        np.array([1, "NaT"], "timedelta64[s]"),
        pl.Series([datetime.date(2020, 1, 1), None]),
        pd.Series(pd.to_datetime(["2020-01-01", None], utc=True)),
        pl.Series([1, None], dtype=pl.Int128),
    ],
)
def test_a_missing_date_is_refused_like_a_missing_number(potential):
    with pytest.raises(boltzdiv.InputError, match=r"potential\[1\] is nan"):
        divide(potential, 1, 1)


def test_int128_is_a_number():
    wide = pl.Series([0, 1], dtype=pl.Int128)
    found = divide(
        wide,
        1,
        [3, 3],
        preferences=pl.DataFrame({"a": [1, 1], "b": [1, 1]}).cast(pl.Int128),
        beta=np.log(2),
    )
    assert found.allocation == pytest.approx([2, 4])


def test_as_many_groups_as_goods_makes_a_flat_pool_ambiguous():
    with pytest.warns(UserWarning, match="so 200 is divided"):
        found = boltzdiv.divide_groups([1, 1], [0, 0], 1, [30, 70], preferences=np.ones((2, 2)))
    assert found.by_good.tolist() == [[30, 70], [30, 70]]
