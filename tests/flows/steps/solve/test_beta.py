"""Choosing β in a scenario, and limiting it by marginal rates."""

import math

import numpy as np
import polars as pl
import pytest

import boltzdiv
from tiers import tiered
from workspace import PAPER

BOLTZMANN_SUM = sum(math.exp(c / 10) for c in (5, 10, 20, 25, 40))
EARNERS = "id,y,need\na,0,100\nb,100,100\nc,-50,100\nd,9,0\n"
MEANS_TESTED = {
    "players__income": "y",
    "players__contribution": None,
    "players__potential": "-y / 100",
    "pool__levy": 0.2,
}


def rates_by_brute_force(frame, beta, pool, is_burden):
    """At a fixed β, with λ by bisection."""
    y, need, lo, hi = (frame[name].to_numpy() for name in ("y", "need", "lo", "hi"))
    sign = 1 if is_burden else -1

    def amounts(level, income):
        return np.clip(
            np.exp(np.minimum(level + beta[:, None] * sign * income / need, 700)), lo, hi
        )

    low, high = np.full((2, len(beta), 1), [[[-800.0]], [[800.0]]])
    for _ in range(70):
        over = amounts((low + high) / 2, y).sum(axis=1, keepdims=True) > pool
        low, high = np.where(over, low, (low + high) / 2), np.where(over, (low + high) / 2, high)
    return (sign * (amounts(low, y + need / 100) - amounts(low, y)) / (need / 100)).max(axis=1)


def test_a_marginal_rate_by_hand(workspace):
    workspace.divide(EARNERS, **MEANS_TESTED, model__beta=1)
    amounts = workspace.column("allocation")
    # One more of income costs the levy, unless it only lessens a loss, and takes exp(-0.01) off the amount.
    expected = [
        levy + amount * (1 - math.exp(-0.01))
        for levy, amount in zip([0.2, 0.2, 0], amounts, strict=False)
    ]
    assert workspace.column("marginal_rate") == pytest.approx([*expected, None])


@pytest.mark.parametrize(
    ("keys", "rate"),
    tiered(
        quick=[
            (
                {
                    "players__floor": "90 - 0.5 * y",
                    "players__potential": 0,
                    "pool__amount_per_group": 320,
                },
                0.7,
            ),
            ({"players__income": "y + 0"}, None),
        ],
        slow=[
            ({"players__fixed": "CASE WHEN y < 0.5 THEN 10 ELSE 0 END"}, 10.2),
            (
                {
                    "players__size": "100 + y",
                    "players__potential": 0,
                    "pool__amount_per_group": 437.2,
                },
                -0.8,
            ),
            (
                {
                    "kind": "burden",
                    "pool__levy": None,
                    "players__cap": "0.3 * (y + 60)",
                    "players__need": 100,
                },
                0.3,
            ),
            ({"players__potential": "rank() OVER (ORDER BY y)"}, None),
            ({"goods__p__preference": 1, "goods__q__preference": 2}, None),
            ({"players__weight": "abs(y)"}, None),
        ],
    ),
)
def test_which_attributes_enter_a_marginal_rate(workspace, keys, rate):
    workspace.divide(EARNERS, **MEANS_TESTED | keys, model__beta=0)
    assert workspace.column("marginal_rate")[0] == pytest.approx(rate)


@pytest.mark.parametrize("kind", tiered(quick=["benefit"], slow=["burden"]))
def test_the_limit_is_the_first_beta_at_which_a_rate_passes(workspace, kind):
    rng, n = np.random.default_rng(4), 240
    frame = pl.DataFrame(
        {
            "id": range(n),
            "g": np.arange(n) // 4,
            "y": rng.lognormal(0, 1, n),
            "need": rng.lognormal(0, 0.3, n),
        }
    )
    frame = frame.with_columns(
        lo=rng.uniform(0, 0.4, n) * (rng.random(n) < 0.5), hi=rng.uniform(0.55, 1.5, n)
    )
    keys = {
        "players__source": frame,
        "players__group": "g",
        "players__income": "y",
        "players__contribution": None,
    }
    keys |= {
        "players__potential": "y / need" if kind == "burden" else "-y / need",
        "players__floor": "lo",
        "players__cap": "hi",
    }
    workspace.scheme(**keys, kind=kind, pool__amount_per_group=2, model__max_marginal_rate=0.6)
    limits = 0
    for group, limit, beta in workspace.rows(
        "SELECT group_id::INT, beta_limit, beta FROM divisions"
    ):
        rows = frame.filter(g=group)
        below = np.linspace(0, (limit or 50) * (1 - 1e-7), 400)
        assert rates_by_brute_force(rows, below, 2, kind == "burden").max() <= 0.6 + 1e-7
        if limit:
            assert (
                rates_by_brute_force(rows, np.array([limit * (1 + 1e-6)]), 2, kind == "burden")
                > 0.6
            )
            limits += 1
            assert beta <= limit
    assert limits > 20
    assert workspace.one("SELECT max(marginal_rate) FROM allocations") <= 0.6 + 1e-9


@pytest.mark.slow
def test_a_shared_beta_takes_the_lowest_limit(workspace):
    table = "id,g,y,need\na,1,0,100\nb,1,100,100\nc,2,0,50\nd,2,300,100\n"
    keys = MEANS_TESTED | {"players__group": "g", "model__max_marginal_rate": 0.5}
    workspace.divide(table, **keys)
    lowest = workspace.one("SELECT min(beta_limit) FROM divisions")
    assert workspace.divide(**keys, model__shared_beta=True).beta == (lowest, lowest)
    assert "all groups share one β, and max_marginal_rate = 0.5 holds" in " ".join(
        workspace.cli("explain", "a").out.split()
    )


@pytest.mark.parametrize(
    ("keys", "beta", "regime"),
    tiered(
        quick=[
            ({"model__beta_max": 0.01}, 0.01, "limited"),
            (
                {
                    "model__beta": "closest",
                    "players__baseline": f"100 * exp(c / 10) / {BOLTZMANN_SUM}",
                },
                0.1,
                "closest",
            ),
        ],
        slow=[
            ({"model__beta_min": 0.5}, 0.5, "limited"),
            ({"model__beta_min": 0.01, "model__beta_max": 1}, 0.028776177, "interior"),
        ],
    ),
)
def test_the_keys_reach_the_engine(workspace, keys, beta, regime):
    workspace.divide(PAPER, **keys)
    assert workspace.rows("SELECT beta, regime FROM divisions") == [(pytest.approx(beta), regime)]


@pytest.mark.parametrize(
    ("keys", "words"),
    tiered(
        quick=[
            ({"model__max_marginal_rate": 0.1}, "even at β = 0 a marginal rate is 20.0%"),
            (
                {"model__max_marginal_rate": 0.3, "model__beta": 5},
                "model.beta breaks model.max_marginal_rate",
            ),
            ({"model__max_marginal_rate": 70}, "0.7, for 70%"),
            ({"model__beta_min": 2, "model__beta_max": 1}, "model.beta_min (2) is above"),
            ({"model__beta": 2, "model__beta_max": 1}, "outside beta_min and beta_max"),
            ({"model__beta": "closest"}, "needs players.baseline"),
            ({"model__shared_beta": "yes"}, "true or false"),
        ],
        slow=[
            ({"model__max_marginal_rate": 0.3, "model__beta_min": 5}, "below model.beta_min"),
            (
                {"model__max_marginal_rate": 0.7, "players__income": "y + 0"},
                "players.income is not a plain column",
            ),
            (
                {"model__max_marginal_rate": 0.7, "players__need": "avg(need) OVER ()"},
                "players.need uses a window",
            ),
            (
                {
                    "model__max_marginal_rate": 0.7,
                    "goods__p__preference": 1,
                    "goods__q__preference": 1,
                },
                "single good",
            ),
            ({"model__beta": "closest", "players__baseline": "nullif(y, y)"}, "blank for all"),
            ({"players__size": "y"}, "players.size is negative"),
        ],
    ),
)
def test_bad_input(workspace, keys, words):
    assert words in workspace.refusal(EARNERS, **MEANS_TESTED | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "words"),
    [("if(id = 3, 200 * (100 - y), 100)", "even at β = 0"), ("sqrt(100 - y)", "player '3'")],
)
def test_a_size_that_vanishes_at_a_higher_income_is_refused(workspace, size, words):
    keys = {
        "players__contribution": 1,
        "players__income": "y",
        "players__need": 100,
        "players__size": size,
    }
    with pytest.raises(boltzdiv.InputError, match=words):
        workspace.divide("id,y\n1,0\n2,0\n3,99.5\n", model__max_marginal_rate=0.5, **keys)
