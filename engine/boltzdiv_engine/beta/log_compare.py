"""Compare values of U without computing them, by summing each player's change in logarithms.

In U itself, a change of e^-1000 is lost beside any constant term. Here a player whose amount does
not change adds exactly nothing, and gains and losses are summed separately by log-sum-exp, so even
such a change keeps its digits. t is β × (the group's range of potentials).
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from boltzdiv_engine.arrays import ROUNDING, TINY, Bools, Floats, Ints, chunks, dot
from boltzdiv_engine.objective.base import Objective

# ln(gain) must pass ln(loss) by this fraction of its size, which is above its rounding error.
LOG_TIE = 1e-13
# Two divisions are the same if at most this fraction of the pool moves, and no amount changes by
# more than the square root of this fraction.
UNCHANGED = 1e-12
# How many times an interval that could still win is halved: without a breakpoint, and with one.
SMOOTH_DEPTH, BREAKPOINT_DEPTH = 3, 10


class LogDifference(NamedTuple):
    """A signed sum, held as the logarithms of its positive and its negative part."""

    gain: Floats
    """ln of the sum of the positive terms, or -inf if there are none."""
    loss: Floats
    extra: Floats
    """A second result, which each comparison describes. Over several groups its maximum counts."""

    @property
    def log_ratio(self) -> Floats:
        """ln(gains / losses), or 0 if there are neither."""
        return np.where(self.gain == self.loss, 0.0, self.gain - self.loss)

    @property
    def is_positive(self) -> Bools:
        is_clear = self.log_ratio > LOG_TIE * (1 + np.abs(self.gain))
        return np.asarray((self.gain > -np.inf) & is_clear)


Comparison = Callable[..., LogDifference]
"""`slope`, `difference`, `bound_between` or `bound_beyond`."""


class Compare(Protocol):
    def __call__(self, comparison: Comparison, groups: Ints, /, *t: Floats) -> LogDifference:
        """Apply a comparison to some groups, which may repeat. Each `t` has an entry for each."""


def compare_groups(
    objective: Objective, comparison: Comparison, groups: Ints, *t: Floats
) -> LogDifference:
    """With its first argument bound, this is the Compare of one block."""
    results = np.empty((3, len(groups)))
    for some in chunks(len(groups), objective.groups_per_call):
        results[:, some] = comparison(objective.take(groups[some]), *(each[some] for each in t))
    return LogDifference(*results)


def slope(objective: Objective, t: Floats) -> LogDifference:
    """Return dU/dt (Eq. 11), up to a positive factor. `extra` is TailBound.max_rate."""
    assert objective.utility.log_cdf
    amounts, slopes, max_rate = objective.derivatives(t)
    terms = objective.utility.log_cdf.density(objective.holding_ratio(amounts))
    terms += np.log(np.abs(slopes))
    terms += np.log(objective.utility_weight * objective.inverse_need)
    return LogDifference(_log_sum_exp(terms, slopes > 0), _log_sum_exp(terms, slopes < 0), max_rate)


def difference(objective: Objective, t: Floats, other: Floats) -> LogDifference:
    """Return U(t) - U(other).

    `extra` is the largest change of any amount, as a fraction of the player's need or of an equal
    share, whichever is less.
    """
    amounts, others = objective.amounts(t), objective.amounts(other)
    scale = np.maximum(objective.inverse_need, 1 / np.maximum(objective.equal_share, TINY)[:, None])
    change = np.where(amounts == others, 0, np.abs(amounts - others) * scale).max(axis=1)
    return LogDifference(*_gain_and_loss(objective, amounts, others), change)


def bound_between(
    objective: Objective, left: Floats, right: Floats, other: Floats
) -> LogDifference:
    """Bound U(t) - U(other) for t from left to right. `extra` is how often to halve the interval."""
    utility = objective.utility
    assert utility.log_cdf
    least, most, has_breakpoint = objective.amounts_between(left, right)
    # A debt moves the bend of a player's utility to where one step of the scan spans many needs.
    # An interval near such a bend is halved for as long as that is so.
    low, high = objective.holding_ratio(least), objective.holding_ratio(most)
    in_debt = (objective.holding_ratio(0 * least) < 0) & (objective.utility_weight > 0)
    from_bend = np.maximum(low - utility.log_cdf.centre, utility.log_cdf.centre - high)
    is_sharp = in_debt & (high - low > utility.log_step) & (from_bend < 8 * (high - low))
    depth = np.where(has_breakpoint, BREAKPOINT_DEPTH, SMOOTH_DEPTH)
    depth = np.where(is_sharp.any(axis=1), np.inf, depth)
    return LogDifference(*_gain_and_loss(objective, most, objective.amounts(other)), depth)


def bound_beyond(objective: Objective, t: Floats, other: Floats) -> LogDifference:
    """Bound U - U(other) at every larger t. `extra` is unused."""
    most, others = objective.max_amounts_beyond(t), objective.amounts(other)
    return LogDifference(*_gain_and_loss(objective, most, others), np.zeros_like(t))


def _gain_and_loss(objective: Objective, amounts: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Return ln of the utility gained, and ln of that lost, in going from `others` to `amounts`."""
    assert objective.utility.log_cdf
    change, least, weight = amounts - others, np.minimum(amounts, others), objective.weight
    # Rounding errors in one group's amounts must not outweigh real changes in another group's.
    size, members = np.abs(change), dot(np.ones_like(change), weight)
    is_same = dot(size, weight) <= UNCHANGED * objective.equal_share * members
    is_same &= (size <= UNCHANGED**0.5 * least).all(axis=1)
    moves = (size > 10 * ROUNDING * least) & (objective.utility_weight > 0) & ~is_same[:, None]
    terms = np.full(change.shape, -np.inf)
    low, step = objective.holding_ratio(least)[moves], (size * objective.inverse_need)[moves]
    terms[moves] = objective.utility.log_cdf.increase(low, step)
    terms += np.log(objective.utility_weight)
    return _log_sum_exp(terms, change > 0), _log_sum_exp(terms, change < 0)


def _log_sum_exp(terms: Floats, among: Bools) -> Floats:
    """SciPy's version is avoided, since its order of summation depends on the other rows."""
    terms = np.where(among, terms, -np.inf)
    largest = terms.max(axis=1)
    scaled = np.exp(terms - np.where(largest > -np.inf, largest, 0)[:, None])
    return np.asarray(largest + np.log(dot(scaled, np.ones_like(scaled))))
