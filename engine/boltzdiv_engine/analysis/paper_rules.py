"""The three proportional rules of the paper's Table 1, and each player's utility of any division."""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import Problem


class RuleResult(NamedTuple):
    """A rule's outcome. It is NaN in a group whose basis adds up to 0."""

    rate: Floats
    """Per group: the amount for each unit of the rule's basis."""
    total_utility: Floats
    """Per group."""
    utility: Floats
    """Per player."""


def comparison_rules(problem: Problem, contribution: Floats | None) -> dict[str, RuleResult]:
    """Divide each whole pool equally, by contribution and by need, ignoring goods and bounds."""
    ones = np.ones(len(problem.need))
    bases = {
        "egalitarian": ones,
        "contribution": 0 * ones if contribution is None else np.maximum(contribution, 0),
        "need": problem.need,
    }
    rules = {}
    for name, basis in bases.items():
        basis_total = problem.total(basis)
        rate = problem.pool.sum(axis=1) / np.where(basis_total > 0, basis_total, np.nan)
        rates = np.repeat(rate, problem.sizes)
        amounts = rates * basis
        if problem.weight is not None:
            amounts *= problem.weight > 0
        utility = np.where(np.isnan(rates), np.nan, player_utility(problem, amounts))
        rules[name] = RuleResult(rate, problem.total(utility), utility)
    return rules


def player_utility(problem: Problem, allocation: Floats) -> Floats:
    """Return saturation × u (Eq. 8) for one member of each row. With a need of 0, u is 1."""
    holding = allocation if problem.endowment is None else allocation + problem.endowment
    has_need = problem.need > 0
    need = np.where(has_need, problem.need, 1.0)
    with np.errstate(all="ignore"):
        value, _ = problem.utility.shape(np.clip(holding / need, -1e100, 1e100), need)
    value = value * need if problem.utility.is_cost else np.where(has_need, value, 1.0)
    return value if problem.saturation is None else value * problem.saturation
