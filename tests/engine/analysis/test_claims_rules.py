"""The rivals, against a published case and a slow bisection."""

import numpy as np
import pytest

import oracle
from boltzdiv_engine.analysis.claims_rules import RIVALS, rival_allocations
from boltzdiv_engine.validation import make_problem
from workspace import CASES

# Cano-Berlanga, Giménez-Gómez and Vilella, vignette of the R package GameTheory.
CLAIMS = [158, 299, 927, 2196, 4348, 6256, 13952]
AWARDS = {
    "shortfall": [75.81, 143.46, 444.79, 1053.67, 2086.22, 3001.71, 6694.34],
    "equal_awards": [158, 299, 927, 2196, 3306.67, 3306.67, 3306.67],
    "equal_losses": [0, 0, 0, 0, 662.67, 2570.67, 10266.67],
    "talmud": [79, 149.5, 463.5, 1098, 2174, 3128, 6408],
}


def test_the_published_claims(workspace):
    table = "id,c,need\n" + "".join(f"{at},1,{claim}\n" for at, claim in enumerate(CLAIMS))
    workspace.divide(table, pool__amount_per_group=13_500, measures__rivals=list(AWARDS))
    for rule, awards in AWARDS.items():
        assert (
            workspace.column("round(allocation, 2)", f"rival_allocations WHERE rule = '{rule}'")
            == awards
        )


def test_a_rival_that_cannot_spend_the_pool_is_undefined(workspace):
    summary = workspace.run(CASES / "rival-cannot-spend" / "scenario.toml")
    assert summary.rivals["size"] is None
    assert workspace.column("allocation", "rival_allocations WHERE rule = 'equal'") == [10, 50]


def by_bisection(rule, group):
    """None where no λ spends the pool."""
    w, g, h, low, high = (group[name] for name in ("weight", "size", "endowment", "floor", "cap"))
    need, pool = group["need"], min(group["pool"], (w * np.where(w > 0, high, 0)).sum())
    c = np.maximum(need - h, 0)
    top = c.max() / 2
    path = {
        "equal": lambda x: x + 0 * c,
        "size": lambda x: x * g,
        "shortfall": lambda x: x * c,
        "top_up": lambda x: x * need - h,
        "equal_awards": lambda x: np.minimum(x, c),
        "equal_losses": lambda x: c + min(x, 0),
        "talmud": lambda x: (
            np.minimum(x, c / 2) + np.maximum(c / 2 - max(2 * top - x, 0), 0) * (x > top)
        ),
    }[rule]
    ends = [-40.0, 40.0]
    for _ in range(70):
        amounts = np.clip(path(np.sinh(middle := sum(ends) / 2)), low, high) * (w > 0)
        ends[int(w @ amounts >= pool)] = middle
    is_claims = rule in ("equal_awards", "equal_losses", "talmud")
    if w @ amounts < pool * (1 - 1e-9) or (is_claims and pool > w @ c * (1 + 1e-12)):
        return None
    return amounts


@pytest.mark.parametrize("rule", RIVALS)
def test_each_spends_the_pool_within_bounds_and_agrees_with_a_bisection(rule):
    groups, rng = [], np.random.default_rng(2)
    for _ in range(150):
        group = oracle.awkward_group(rng, "bounded")
        n = len(group["need"])
        group |= {
            "weight": np.where(rng.random(n) < 0.1, 0, 1.0),
            "size": rng.lognormal(0, 2, n) * (rng.random(n) < 0.9),
        }
        groups.append(
            group | {"endowment": group["need"] * rng.normal(0.3, 0.7, n) * rng.integers(2)}
        )
    rows = {name: np.concatenate([g[name] for g in groups]) for name in groups[0] if name != "pool"}
    sizes = [len(g["need"]) for g in groups]
    problem = make_problem(sizes, pool=[g["pool"] for g in groups], **rows)
    defined = 0
    for group, found in zip(
        groups,
        np.split(rival_allocations(problem, [rule])[rule], np.cumsum(sizes)[:-1]),
        strict=True,
    ):
        if (expected := by_bisection(rule, group)) is None:
            assert np.isnan(found).all()
            continue
        defined, present = defined + 1, group["weight"] > 0
        np.testing.assert_allclose(found, expected, 1e-8, 1e-9 * group["pool"])
        assert group["weight"] @ found == pytest.approx(group["weight"] @ expected, rel=1e-9)
        assert ((found >= group["floor"]) & (found <= group["cap"]))[present].all()
    assert defined > 50
