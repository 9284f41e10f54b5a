"""Which arguments are accepted, and how bad ones are refused."""

import datetime
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pytest

import boltzdiv
from boltzdiv import divide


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


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"beta_min": 2, "beta_max": 1}, "Raise it to beta_min"),
        ({"beta": 3, "beta_max": 1}, "within beta_min and beta_max"),
        ({"beta_min": np.inf}, "finite"),
        ({"beta": "closest"}, "needs a baseline"),
        ({"size": -1}, "0 or more"),
        ({"beta": [1, 2], "shared_beta": True}, "Drop one of them"),
        ({"beta_min": [0, 2], "beta_max": [1, 3], "shared_beta": True}, "Widen them"),
    ],
)
def test_bad_arguments_about_size_and_beta(keywords, words):
    with pytest.raises(boltzdiv.InputError, match=words):
        boltzdiv.divide_groups([1, 2], [1, 2, 3], 1, 1, **keywords)


def test_sizes_must_cover_the_rows():
    with pytest.raises(boltzdiv.InputError, match="add up to 3, but there are 2"):
        boltzdiv.divide_groups([1, 2], [0, 1], [1, 1], [1, 1])


def test_arguments_are_not_modified():
    names = ("potential", "need", "weight", "saturation", "endowment", "floor", "cap")
    given = {name: np.linspace(1, 2, 80) + 5 * (name == "cap") for name in names}
    for array in given.values():
        array.flags.writeable = False
    assert divide(pool=400, **given).allocation @ given["weight"] == pytest.approx(400)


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
