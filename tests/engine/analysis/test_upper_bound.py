"""`ceiling_utility`, against general-purpose optimisers and hand calculations."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from boltzdiv import divide


@pytest.mark.parametrize("utility", ["tanh", "strain"])
def test_the_ceiling_against_a_general_optimiser(utility):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        need, weight, saturation = rng.lognormal(0, 0.6, (3, 6))
        floor, cap, pool = (
            0.4 * need * rng.random(6),
            need * rng.uniform(0.8, 2, 6),
            0.7 * need @ weight,
        )
        endowment = need * rng.random(6) * (utility == "tanh")

        def loss(x, endowment=endowment, need=need, utility_weight=weight * saturation):
            return (
                -(np.tanh((endowment + x) / need) if utility == "tanh" else -x * x / need)
                @ utility_weight
            )

        spend = {"type": "eq", "fun": lambda x, weight=weight, pool=pool: x @ weight - pool}
        best = minimize(
            loss, 0.7 * need, bounds=[*zip(floor, cap, strict=True)], constraints=spend, tol=1e-14
        )
        found = divide(
            range(6),
            need,
            pool,
            weight=weight,
            saturation=saturation,
            endowment=endowment,
            floor=floor,
            cap=cap,
            utility=utility,
        )
        assert found.ceiling_utility == pytest.approx(-best.fun, rel=1e-8)


@pytest.mark.parametrize("pool", [1, 3, 6, 12])
def test_the_ceiling_uses_the_concave_envelope_of_a_debt(pool):
    # A mixture of amounts for each player is the envelope, and a linear programme finds the best.
    grid, endowment = np.linspace(0, 14, 2801), [-4, 0.5]
    gains = np.concatenate([np.tanh(h + grid) for h in endowment])
    sums = np.vstack([np.kron(np.eye(2), np.ones(len(grid))), np.tile(grid, 2)])
    best = -linprog(-gains, A_eq=sums, b_eq=[1, 1, pool]).fun
    assert divide([0, 1], 1, pool, endowment=endowment).ceiling_utility == pytest.approx(
        best, abs=1e-5
    )


def test_the_ceiling_where_floors_leave_one_division():
    found = divide([0, 1], [10, 1], 5e9, weight=[1e9, 1e3], floor=[5, 0], utility="strain")
    assert found.ceiling_utility == pytest.approx(-2.5e9, rel=1e-9)
