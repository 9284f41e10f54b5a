"""The bounded utilities in logarithms, which keep their digits where u rounds to its limit.

Each of these utilities is a·F(r) + b, where F is a cumulative distribution function, r is
holding / need, and a and b are the same for all players. So F is enough to compare divisions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boltzdiv_engine.arrays import TINY, Floats

# If a tail changes by less than this fraction, density × step is more precise than a difference.
SMALL_CHANGE = 1e-5
# Below this value SciPy's incomplete gamma functions are close to underflow, and their series
# converge quickly.
GAMMA_UNDERFLOW = 1e-250
GAMMA_TERMS = 16


@dataclass(frozen=True)
class LogCdf:
    below: Callable[[Floats], Floats]
    """ln F(r)"""
    above: Callable[[Floats], Floats]
    """ln (1 - F(r))"""
    density: Callable[[Floats], Floats]
    """ln F'(r)"""
    centre: float
    """The r near which F is steepest."""

    def increase(self, low: Floats, step: Floats) -> Floats:
        """Return ln(F(low + step) - F(low)) for steps above 0, from whichever tail is smaller."""
        middle = low + step / 2
        high, upper = low + step, middle > self.centre
        larger, smaller = np.empty_like(low), np.empty_like(low)
        larger[upper], smaller[upper] = self.above(low[upper]), self.above(high[upper])
        larger[~upper], smaller[~upper] = self.below(high[~upper]), self.below(low[~upper])
        change = np.where(larger == -np.inf, np.inf, larger - smaller)
        increase: Floats = larger + np.log(-np.expm1(-change))
        is_small = change < SMALL_CHANGE
        increase[is_small] = self.density(middle[is_small]) + np.log(step[is_small])
        return increase


def logistic_log_cdf(k: float, centre: float) -> LogCdf:
    def below(x: Floats) -> Floats:
        value: Floats = np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))
        return value

    def density(r: Floats) -> Floats:
        x = -np.abs(k * (r - centre))
        return math.log(k) + 2 * below(x) - x

    return LogCdf(
        lambda r: below(k * (r - centre)), lambda r: below(k * (centre - r)), density, centre
    )


def normal_log_cdf(k: float) -> LogCdf:
    from scipy.special import log_ndtr

    return LogCdf(
        lambda r: np.asarray(log_ndtr(k * (r - 1)), dtype=np.float64),
        lambda r: np.asarray(log_ndtr(k * (1 - r)), dtype=np.float64),
        lambda r: math.log(k / math.sqrt(2 * math.pi)) - 0.5 * (k * (r - 1)) ** 2,
        centre=1.0,
    )


def gamma_log_cdf(k: float) -> LogCdf:
    from scipy.special import gammainc, gammaincc

    def density(r: Floats) -> Floats:
        x = np.maximum(k * r, TINY)
        return np.where(r > 0, math.log(k) + (k - 1) * np.log(x) - x - math.lgamma(k), -np.inf)

    def tail(r: Floats, upper: bool) -> Floats:
        x = k * np.maximum(r, 0)
        value = np.asarray((gammaincc if upper else gammainc)(k, x), dtype=np.float64)
        result, far = np.log(value), value < GAMMA_UNDERFLOW
        # The series are DLMF 8.11.2 for the upper tail and 8.7.1 for the lower.
        x = x[far]
        term = total = np.ones_like(x) if upper else x / k
        for n in range(1, GAMMA_TERMS):
            term = term * ((k - n) / x if upper else x / (k + n))
            total = total + term
        result[far] = density(r[far]) + np.log(total / k)
        return result

    return LogCdf(lambda r: tail(r, False), lambda r: tail(r, True), density, centre=1.0)
