"""Equations 1 to 11 of the paper, for one group, in plain NumPy.

Park, Kim, Ghim and Kim, "The Boltzmann fair division for distributive justice", Scientific
Reports 12, 16179 (2022). Player j has a potential E_j, a need D_j and, if there are several
goods, a preference p_ji for each good i (the paper writes w). The pool of good i is C_i (the
paper writes Ñ). `potential` and `need` have one entry per player, and `preferences` has one row
per player and one column per good.

This module is the reference, and no run calls it: exp overflows here once β·E passes 709.
`objective/unconstrained.py` computes the same quantities quickly and safely, and
tests/engine/model/test_equations.py checks that the two agree.
"""

import numpy as np

from boltzdiv_engine.arrays import Floats


def probabilities(beta: float, potential: Floats) -> Floats:
    """Eq. 1: the probability that a unit of a single good goes to each player."""
    factors = np.exp(beta * potential)
    return np.asarray(factors / factors.sum())


def allocations_of_one_good(beta: float, potential: Floats, pool: Floats) -> Floats:
    """Eq. 2: N_j = C · P_j."""
    return pool * probabilities(beta, potential)


def weighted_factors(beta: float, potential: Floats, preferences: Floats) -> Floats:
    """Eq. 3: with several goods, P_ji is proportional to p_ji · exp(β·E_j)."""
    return normalised(preferences) * np.exp(beta * potential)[:, None]


def normalised(preferences: Floats) -> Floats:
    """Eq. 4: each player's preferences add up to 1."""
    return np.asarray(preferences / preferences.sum(axis=1, keepdims=True))


def probabilities_by_good(beta: float, potential: Floats, preferences: Floats) -> Floats:
    """Eq. 5: the probability that a unit of good i goes to player j."""
    factors = weighted_factors(beta, potential, preferences)
    return np.asarray(factors / factors.sum(axis=0))


def allocations_by_good(
    beta: float, potential: Floats, pool: Floats, preferences: Floats
) -> Floats:
    """Eq. 6: N_ji = C_i · P_ji."""
    return pool * probabilities_by_good(beta, potential, preferences)


def sum_over_goods(by_good: Floats) -> Floats:
    """Eq. 7: N_j = Σ_i N_ji."""
    return np.asarray(by_good.sum(axis=1))


def utilities(amounts: Floats, need: Floats) -> Floats:
    """Eq. 8: u_j = tanh(N_j / D_j)."""
    return np.tanh(amounts / need)


def total_utility(
    beta: float, potential: Floats, need: Floats, pool: Floats, preferences: Floats | None = None
) -> float:
    """Eq. 9: U(β) = Σ_j u_j. The optimal β* is the β >= 0 at which this is highest."""
    return float(utilities(allocations(beta, potential, pool, preferences), need).sum())


def allocations(beta: float, potential: Floats, pool: Floats, preferences: Floats | None) -> Floats:
    """Eq. 10: N_j(β), for one good (`preferences` is None) or for several."""
    if preferences is None:
        return allocations_of_one_good(beta, potential, pool)
    return sum_over_goods(allocations_by_good(beta, potential, pool, preferences))


def utility_slope(
    beta: float, potential: Floats, need: Floats, pool: Floats, preferences: Floats | None = None
) -> float:
    """Eq. 11: dU/dβ = Σ_j (dU/dN_j)(dN_j/dβ). It is 0 at β*, unless β* is 0 or infinite.

    Differentiating Eq. 6 gives dN_ji/dβ = N_ji · (E_j - Σ_k P_ki · E_k).
    """
    preferences = np.ones((len(need), 1)) if preferences is None else preferences
    by_good = allocations_by_good(beta, potential, pool, preferences)
    mean_potential = potential @ probabilities_by_good(beta, potential, preferences)
    allocation_slope = sum_over_goods(by_good * (potential[:, None] - mean_potential))
    marginal_utility = (1 - utilities(sum_over_goods(by_good), need) ** 2) / need
    return float(marginal_utility @ allocation_slope)
