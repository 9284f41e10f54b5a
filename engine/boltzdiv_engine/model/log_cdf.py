"""A bounded utility in logarithms, which keep their digits where u itself rounds to an end.

Each such utility is a distribution function F, stretched and shifted alike for all players.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boltzdiv_engine.arrays import TINY, Floats

# Where a tail changes by less than this part, the density at the midpoint loses fewer digits
# than the difference does.
SLIGHT = 1e-5
# Below this, SciPy's incomplete gamma functions near underflow, and their series are quick.
GAMMA_LEAST = 1e-250
GAMMA_TERMS = 16


@dataclass(frozen=True)
class Tails:
    below: Callable[[Floats], Floats]
    """ln F(r)"""
    above: Callable[[Floats], Floats]
    """ln (1 - F(r))"""
    density: Callable[[Floats], Floats]
    """ln F'(r)"""
    centre: float

    def rise(self, low: Floats, step: Floats) -> Floats:
        """ln (F(low + step) - F(low)), for steps above 0."""
        middle = low + step / 2
        near, far = np.empty_like(low), np.empty_like(low)
        up = middle > self.centre
        near[up], far[up] = self.above(low[up]), self.above((low + step)[up])
        near[~up], far[~up] = self.below((low + step)[~up]), self.below(low[~up])
        change = np.where(near == -np.inf, np.inf, near - far)
        rise: Floats = near + np.log(-np.expm1(-change))
        slight = change < SLIGHT
        rise[slight] = self.density(middle[slight]) + np.log(step[slight])
        return rise


def logistic_tails(k: float, centre: float) -> Tails:
    def below(x: Floats) -> Floats:
        value: Floats = np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))
        return value

    def density(r: Floats) -> Floats:
        x = -np.abs(k * (r - centre))
        return math.log(k) + 2 * below(x) - x

    return Tails(
        lambda r: below(k * (r - centre)), lambda r: below(k * (centre - r)), density, centre
    )


def normal_tails(k: float) -> Tails:
    from scipy.special import log_ndtr

    return Tails(
        lambda r: np.asarray(log_ndtr(k * (r - 1)), dtype=np.float64),
        lambda r: np.asarray(log_ndtr(k * (1 - r)), dtype=np.float64),
        lambda r: math.log(k / math.sqrt(2 * math.pi)) - 0.5 * (k * (r - 1)) ** 2,
        centre=1.0,
    )


def gamma_tails(k: float) -> Tails:
    from scipy.special import gammainc, gammaincc

    def density(r: Floats) -> Floats:
        x = np.maximum(k * r, TINY)
        return np.where(r > 0, math.log(k) + (k - 1) * np.log(x) - x - math.lgamma(k), -np.inf)

    def tail(r: Floats, upper: bool) -> Floats:
        x = k * np.maximum(r, 0)
        value = np.asarray((gammaincc if upper else gammainc)(k, x), dtype=np.float64)
        result, far = np.log(value), value < GAMMA_LEAST
        # DLMF 8.11.2 and 8.7.1
        x = x[far]
        term = total = np.ones_like(x) if upper else x / k
        for n in range(1, GAMMA_TERMS):
            term = term * ((k - n) / x if upper else x / (k + n))
            total = total + term
        result[far] = density(r[far]) + np.log(total / k)
        return result

    return Tails(lambda r: tail(r, False), lambda r: tail(r, True), density, centre=1.0)
