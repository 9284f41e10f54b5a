"""A slow reference solver in 30-digit arithmetic, for groups whose U is constant in floats."""

from itertools import pairwise

import mpmath
import numpy as np

import oracle

FAMILIES = ["tanh", "logistic", "normal", "gamma"]
KINDS = ["rich", "weighted", "goods", "bounded", "capped poor", "debts", "deep debts"]
mp = mpmath.mp.clone()
mp.dps = 30


def tails(group, r):
    """F(r) and 1 - F(r), of which the utility is the same linear function for every player."""
    k, family = mp.mpf(group.get("steepness", 4)), group.get("utility", "tanh")
    if family == "gamma":
        if r < 1:
            below = mp.gammainc(k, 0, k * max(r, 0), regularized=True)
            return below, 1 - below
        above = mp.gammainc(k, k * r, regularized=True)
        return 1 - above, above
    x = 2 * r if family == "tanh" else k * (r - 1)
    if family == "normal":
        return mp.ncdf(x), mp.ncdf(-x)
    return 1 / (1 + mp.exp(-x)), 1 / (1 + mp.exp(x))


def amounts_and_tails(group, amounts):
    """Each player's amount and tails. mpmath's exponents have no limit."""
    endowment, need = oracle.column(group, "endowment", 0), oracle.column(group, "need", 1)
    rows = zip(amounts.tolist(), endowment.tolist(), need.tolist(), strict=True)
    return [(amount, *tails(group, (mp.mpf(amount) + h) / d)) for amount, h, d in rows]


def utility_difference(group, one, other):
    """U(one) - U(other). Amounts that differ only by rounding count as equal."""
    utility_weight = oracle.column(group, "weight", 1) * oracle.column(group, "saturation", 1)
    return mp.fsum(
        m * (a[1] - b[1] if a[1] + b[1] < 1 else b[2] - a[2])
        for m, a, b in zip(utility_weight.tolist(), one, other, strict=True)
        if abs(a[0] - b[0]) > 3e-13 * max(a[0], b[0])
    )


def best_allocation(group, points=120, low=0.0, high=np.inf, allocations=oracle.allocations):
    """The best on a grid of β, after zooming in on its peaks."""
    levels = np.unique(group["potential"])
    betas = np.geomspace(1e-3 / np.ptp(levels), 60 / np.diff(levels).min(), points)
    betas = np.unique(np.clip([0, *betas, np.inf], low, high))

    def at(betas):
        return [amounts_and_tails(group, amounts) for amounts in allocations(group, betas)]

    def index_of_best(divisions):
        best = 0
        for place, one in enumerate(divisions):
            best = place if utility_difference(group, one, divisions[best]) > 0 else best
        return best

    grid = at(betas)
    rises = [
        True,
        *(utility_difference(group, b, a) > 0 for a, b in pairwise(grid)),
        False,
    ]
    found = [grid[0], grid[-1]]
    last = len(betas) - 1 - np.isinf(betas[-1])
    for peak in (place for place in range(last + 1) if rises[place] and not rises[place + 1]):
        left, right = betas[max(peak - 1, 0)], betas[min(peak + 1, last)]
        for _ in range(13):
            zoom = np.linspace(left, right, 9)
            seen = at(zoom)
            place = index_of_best(seen)
            left, right = zoom[max(place - 1, 0)], zoom[min(place + 1, 8)]
        found.append(seen[place])
    return np.array([amount for amount, *_ in found[index_of_best(found)]])


def assert_best(group, amounts, expected):
    """The same amounts to a millionth of the largest, or else ones that are no worse."""
    if np.abs(amounts - expected).max() > 1e-6 * expected.max():
        assert (
            utility_difference(
                group, amounts_and_tails(group, amounts), amounts_and_tails(group, expected)
            )
            >= 0
        )


def saturated_group(rng, family, kind):
    """Return a group whose holdings are so far from the needs that each u rounds to its limit."""
    n = int(rng.integers(2, 6))
    need = rng.lognormal(0, 0.3, n)
    far = rng.choice([12, 40, 1000])
    endowment = need * (far + rng.normal(0, rng.choice([0.3, 3]), n))
    potential = [rng.normal(size=n), -endowment, rng.permutation(n) ** 3.0][rng.integers(3)]
    pool = need.sum() * 10 ** rng.uniform(-0.5, 1.3)
    group = {"potential": potential, "need": need, "pool": pool, "endowment": endowment}
    group |= {"utility": family, "steepness": float(rng.choice([2, 4, 25]))}
    if kind == "weighted":
        group |= {"weight": rng.lognormal(0, 1, n), "saturation": rng.lognormal(0, 1, n)}
    if kind == "goods":
        group |= {"preferences": rng.random((n, 2)) ** 3, "pool": pool * rng.dirichlet([1, 1])}
    if kind in ("bounded", "capped poor"):
        group["floor"] = pool / n * rng.uniform(0, 0.95, n) * (rng.random(n) < 0.7)
        group["cap"] = pool / n * rng.uniform(1.02, 2.5, n)
    if (
        kind == "capped poor"
    ):  # one player's large, constant shortfall must not hide the others' changes
        endowment[0], group["cap"][0], group["floor"][0] = 0, 0.1 * pool / n, 0
    if kind == "debts":
        group["endowment"] = np.where(rng.random(n) < 0.6, -endowment, endowment)
    if kind == "deep debts":  # only a narrow range of β lifts everyone out of debt
        shares = np.exp(potential / np.ptp(potential) * rng.uniform(0.1, 3))
        debts = shares / shares.sum() * 10 ** rng.uniform(3, 6)
        group |= {"endowment": -debts, "pool": debts.sum() + 2 * need.sum()}
    return group
