"""Size, and each way of choosing β, against a dense grid of β."""

import math

import numpy as np
import pytest

import boltzdiv
import exact_oracle
import oracle
from tiers import tiered

WAYS = ["size", "limits", "closest", "shared", "shared, limits", "shared, closest"]
DEFAULTS = {"weight": 1, "saturation": 1, "endowment": 0, "floor": 0, "cap": np.inf, "size": 1}


def awkward_case(rng, way):
    """Groups of one utility and one number of goods, and the keywords that choose β."""
    kind, groups = rng.choice([*oracle.KINDS, "bounded", "mixed"]), []
    wanted = rng.integers(2, 5) if "shared" in way else 1
    while len(groups) < wanted:
        group = oracle.awkward_group(rng, kind)
        model = [(g.get("utility"), np.size(g["pool"])) for g in (group, *groups)]
        if len(set(model)) == 1:
            groups.append(group | {"steepness": (groups or [group])[0].get("steepness", 4.0)})
    for group in groups:
        n, spread = len(group["need"]), np.ptp(group["potential"]) or 1
        if "shared" in way and rng.random() < 0.8:  # or else their peaks are decades apart
            group["potential"] = group["potential"] / spread * rng.lognormal(0, 1)
        if way == "size" or rng.random() < 0.5:
            group["size"] = [group["need"], rng.lognormal(0, 3, n)][rng.integers(2)] * (
                rng.random(n) < 0.9
            )
        if "closest" in way:
            beta = rng.lognormal(1, 1.5) / (np.ptp(group["potential"]) or 1)
            today = oracle.allocations(group, beta)[0] * rng.lognormal(0, rng.choice([0.05, 1]), n)
            group["baseline"] = np.where((rng.random(n) < 0.8) | (np.arange(n) == 0), today, np.nan)
    keywords = {"beta": "closest"} if "closest" in way else {}
    if "limits" in way or ("closest" in way and rng.random() < 0.3):
        low, high = np.sort(rng.lognormal(0.5, 2, 2)) / (np.ptp(groups[0]["potential"]) or 1)
        keywords |= [{"beta_min": low}, {"beta_max": high}, {"beta_min": low, "beta_max": high}][
            rng.integers(3)
        ]
    return groups, keywords


def together(groups, **keywords):
    """Divide the groups in one call. Return the result, and each group's allocations."""
    rows = {
        name: np.concatenate([oracle.column(g, name, default) for g in groups])
        for name, default in (DEFAULTS | {"potential": 0, "need": 0, "baseline": 0}).items()
        if any(name in g for g in groups)
    }
    if "preferences" in groups[0]:
        rows["preferences"] = np.vstack([g["preferences"] for g in groups])
    model = {name: groups[0][name] for name in ("utility", "steepness") if name in groups[0]}
    sizes, pools = [len(g["need"]) for g in groups], [g["pool"] for g in groups]
    found = boltzdiv.divide_groups(sizes, pool=pools, **rows, **model, **keywords)
    return found, np.split(found.allocation, np.cumsum(sizes)[:-1])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "seeds", tiered([range(15)], [range(15, 120)], [range(120, 1_000)]), ids=str
)
def test_awkward_cases_reach_the_maximum_of_a_dense_grid(way, seeds):
    for seed in seeds:
        groups, keywords = awkward_case(np.random.default_rng([seed, WAYS.index(way)]), way)
        found, amounts = together(groups, **keywords, shared_beta="shared" in way)
        low, high = keywords.get("beta_min", 0), keywords.get("beta_max", np.inf)
        (beta,) = set(found.beta)
        score = oracle.closeness if "closest" in way else oracle.total_utility
        best, reached, rounding = oracle.best_total(groups, low, high, score), 0, 0
        for group, own, utility in zip(groups, amounts, found.total_utility, strict=True):
            expected = oracle.allocations(group, beta)[0]
            np.testing.assert_allclose(
                own, expected, 1e-8, 1e-11 * expected.max(), err_msg=str(seed)
            )
            reached += score(group, own[None])[0]
            # A sum of terms of both signs, or of near-exact fits, is known only to its terms' rounding.
            weight = oracle.column(group, "weight", 1)
            cancellation = (
                4e-16 * weight @ oracle.column(group, "saturation", 1) * ("endowment" in group)
            )
            rounding += (
                4e-16 * weight @ np.nan_to_num(group["baseline"] ** 2)
                if "closest" in way
                else cancellation
            )
            assert utility == pytest.approx(
                oracle.total_utility(group, own[None])[0], rel=1e-10, abs=cancellation
            )
        assert reached >= best - 1e-9 * abs(best) - rounding, seed
        assert low <= beta <= high, seed
        if found.regime[0] != "indifferent":
            assert (found.regime[0] == "limited") == (
                beta in (low or None, high) and beta < np.inf
            ), seed


@pytest.mark.parametrize("family", exact_oracle.FAMILIES)
@pytest.mark.parametrize("kind", ["rich", "bounded", "capped poor"])
@pytest.mark.parametrize("seeds", tiered([range(1)], [range(1, 3)], [range(3, 16)]), ids=str)
def test_a_shared_beta_among_saturated_groups(family, kind, seeds):
    for seed in seeds:
        rng = np.random.default_rng([seed, len(family), len(kind)])
        groups = [
            exact_oracle.saturated_group(rng, family, kind) | {"steepness": 4.0} for _ in range(2)
        ]
        whole = {
            name: np.concatenate([g[name] for g in groups])
            for name in ("potential", "need", "endowment")
        }
        whole |= {"utility": family}
        expected = exact_oracle.best_allocation(
            whole,
            250,
            allocations=lambda _, betas: np.hstack([oracle.allocations(g, betas) for g in groups]),  # noqa: B023
        )
        exact_oracle.assert_best(whole, together(groups, shared_beta=True)[0].allocation, expected)


@pytest.mark.parametrize("kind", ["plain", "endowed", "bounded"])
def test_size_equals_a_weighted_problem_counted_per_unit_of_size(kind):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        group = oracle.awkward_group(rng, kind)
        size = rng.lognormal(0, 1, len(group["need"]))
        scaled = {
            name: group[name] / size
            for name in ("need", "endowment", "floor", "cap")
            if name in group
        }
        plain = boltzdiv.divide(**group | scaled, weight=size, saturation=1 / size)
        sized = boltzdiv.divide(**group, size=size)
        assert sized.total_utility == pytest.approx(plain.total_utility, rel=1e-10)
        assert sized.allocation == pytest.approx(
            plain.allocation * size, rel=1e-6, abs=1e-9 * group["pool"]
        )


def test_size_by_hand():
    sizes = {"potential": [0, 1, 9], "need": 5, "pool": 10, "size": [3, 1, 0], "beta": math.log(2)}
    assert boltzdiv.divide(**sizes).allocation == pytest.approx([6, 4, 0])
    assert boltzdiv.divide(**sizes, floor=[0, 0, 5]).allocation == pytest.approx([3, 2, 5])
    capped = boltzdiv.divide(**sizes, cap=0.7)
    assert (capped.allocation.tolist(), capped.unallocated) == ([0.7, 0.7, 0], pytest.approx(8.6))
    assert boltzdiv.divide([1, 1, 9], 5, 10, size=[3, 1, 0]).regime == "indifferent"
    assert boltzdiv.divide([1, 2], 5, 10, size=0).unallocated == 10


def test_closest_recovers_a_known_beta():
    potential = np.array([0, 1, 2.5, 4])
    today = np.exp(0.37 * potential)
    found = boltzdiv.divide(potential, 3, today.sum(), beta="closest", baseline=[None, *today[1:]])
    assert (found.beta, found.regime) == (pytest.approx(0.37, rel=1e-9), "closest")
    assert found.total_utility == pytest.approx(np.tanh(today / 3).sum())


def test_raising_ones_potential_can_lower_ones_amount():
    amounts = [boltzdiv.divide([own, 3, 4, 4], [8, 4, 11, 9], 32).allocation[0] for own in (1, 2)]
    assert np.round(amounts, 2).tolist() == [7.76, 7.26]
