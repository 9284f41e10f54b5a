"""Choose β for each group of a block (Eq. 9), and name the regime that explains the choice.

The searches work in t = β × (the group's range of potentials). BetaRange converts between the two.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import TINY, Floats, Ints, MapFn, ratio
from boltzdiv_engine.beta.block_map import objective_of
from boltzdiv_engine.beta.log_compare import compare_groups
from boltzdiv_engine.beta.log_search import log_search
from boltzdiv_engine.model.blocks import Block, t_of
from boltzdiv_engine.objective.base import Objective, UtilitySummary
from boltzdiv_engine.optimize.branch_and_bound import range_above, search
from boltzdiv_engine.optimize.intervals import Points

# A bound may start or stop binding exactly at t = 0. The slope that is reported is the one just after.
JUST_AFTER_ZERO = 1e-11
# In a block this wide, the slow log search is limited to where U is within NEAR_TIE of its best.
WIDE, NEAR_TIE = 256, 1e-10


class Regime(IntEnum):
    """Why β has its value. A group gets the first that applies; docs/model.md defines them."""

    FIXED = 0
    INDIFFERENT = 1
    LIMITED = 2
    CLOSEST = 3
    ZERO = 4
    INFINITE = 5
    INTERIOR = 6


REGIMES = np.array([regime.name.lower() for regime in Regime])


class Choice(NamedTuple):
    """Each group's β, and the division at that β."""

    beta: Floats
    regime: Ints
    slope_at_zero: Floats
    """dU/dβ at β = 0."""
    total_utility: Floats
    by_good: list[Floats]
    unallocated: Floats


class BetaRange(NamedTuple):
    """The range that a search may cover: β from `low` to `high`, which is t from `start` to `end`."""

    low: Floats
    high: Floats
    half_range: Floats
    """Half of the range of potentials."""
    start: Floats
    end: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, half_range: Floats, t_limit: Floats) -> "BetaRange":
        start, end = (t_of(beta, half_range, t_limit) for beta in (low, high))
        return cls(low, high, half_range, start, end)

    def beta_and_regime(self, t: Floats, is_closest: bool) -> tuple[Floats, Ints]:
        """Convert t back to β. At an end of the range, β is exactly `low` or `high`."""
        at_low, at_high = t == self.start, (t == self.end) & (t > self.start)
        beta = np.select([at_low, at_high], [self.low, self.high], ratio(t / 2, self.half_range))
        limited_below = at_low & ((self.low > 0) | (self.high == 0))
        conditions = {
            Regime.INDIFFERENT: self.half_range == 0,
            Regime.LIMITED: limited_below | (at_high & (self.high < np.inf)),
            Regime.CLOSEST: np.full(len(t), is_closest),
            Regime.ZERO: at_low,
            Regime.INFINITE: at_high,
        }
        return beta, np.select(list(conditions.values()), list(conditions), Regime.INTERIOR)


def choose_beta(
    block: Block, objective: Objective, map_fn: MapFn, on_round: Callable[[], None]
) -> Choice:
    """Use the problem's fixed β, or search for the best. `on_round` is called after each round."""
    problem = block.problem
    if problem.beta is not None:
        beta = problem.beta[block.groups]
        by_good, unallocated = objective.allocate(t_of(beta, block.half_range, objective.t_limit))
        regime, total = np.full(len(beta), Regime.FIXED), objective.summarise(by_good).total
        return Choice(beta, regime, _slope_at_zero(block, objective), total, by_good, unallocated)

    allowed = BetaRange.of(*block.beta_limits, block.half_range, objective.t_limit)
    is_closest = problem.baseline is not None
    if is_closest:
        searched = objective_of(Block(problem.search_problem, block.groups, block.width), map_fn)
        surrogate = None
    else:
        searched, surrogate = objective, objective.surrogate(block)
    t, at_start = search(searched, allowed.start, allowed.end, surrogate, on_round)
    by_good, unallocated = objective.allocate(t)
    summary = objective.summarise(by_good)

    has_choice = (allowed.end > allowed.start) & (objective.equal_share > 0)
    unresolved = np.flatnonzero((summary.is_flat | objective.too_sharp) & has_choice)
    if searched.utility.log_cdf and len(unresolved):
        t[unresolved] = _search_again(objective, unresolved, allowed, t, summary)
        by_good, unallocated = objective.allocate(t)
        summary = objective.summarise(by_good)

    starts_at_zero = not is_closest and problem.beta_min is None
    slope = _slope_at_zero(block, objective, at_start if starts_at_zero else None)
    beta, regime = allowed.beta_and_regime(t, is_closest)
    return Choice(beta, regime, slope, summary.total, by_good, unallocated)


def _search_again(
    objective: Objective, groups: Ints, allowed: BetaRange, t: Floats, summary: UtilitySummary
) -> Floats:
    """Return the best t of groups whose U is too flat, or bends too sharply, for the usual search."""
    subset, t = objective.take(groups), t[groups]
    low, high = allowed.start[groups], allowed.end[groups]
    flat = np.flatnonzero(~subset.too_sharp)
    if objective.width >= WIDE and len(flat):
        threshold = (summary.total - NEAR_TIE * summary.magnitude - TINY)[groups[flat]]
        first, last = range_above(subset.take(flat), low[flat], high[flat], threshold)
        low[flat], high[flat] = np.minimum(first, t[flat]), np.maximum(last, t[flat])
    return log_search(partial(compare_groups, subset), objective.utility.log_step, low, high, t)


def _slope_at_zero(block: Block, objective: Objective, at_zero: Points | None = None) -> Floats:
    """Return dU/dβ at 0, from the point at t = 0 if the search has evaluated it."""
    if at_zero is None or block.problem.is_bounded:
        t = JUST_AFTER_ZERO if block.problem.is_bounded else 0.0
        at_zero = objective.value_and_slope(np.full(len(block.groups), t), at_zero)
    return at_zero.slope * block.half_range * 2
