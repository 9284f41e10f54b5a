"""Choose β for each group of a block, and say why it is what it is."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import TINY, Bools, Floats, Ints, Spread, ratio
from boltzdiv_engine.beta.block_map import curve_of
from boltzdiv_engine.beta.log_compare import CurveScales
from boltzdiv_engine.beta.log_search import fine_search
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.base import Curve
from boltzdiv_engine.optimize.branch_and_bound import near_ties, search
from boltzdiv_engine.optimize.intervals import Points

# A bound may start or stop binding exactly at 0, and the slope meant is the one just after.
JUST_AFTER = 1e-11
# In a group so wide, the slow fine search is kept to where U comes this close to its best.
WIDE, NEAR_TIE = 256, 1e-10


class Regime(IntEnum):
    """The first that applies."""

    FIXED = 0
    INDIFFERENT = 1
    LIMITED = 2
    CLOSEST = 3
    ZERO = 4
    INFINITE = 5
    INTERIOR = 6


REGIMES = np.array([regime.name.lower() for regime in Regime])


class Choice(NamedTuple):
    beta: Floats
    regime: Ints
    slope: Floats
    """dU/dβ at 0."""
    total: Floats
    by_good: list[Floats]
    unallocated: Floats


class Range(NamedTuple):
    """The βs that a search may take, and the same as t."""

    low: Floats
    high: Floats
    half_range: Floats
    start: Floats
    end: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, half_range: Floats, horizon: Floats) -> "Range":
        start, end = (
            np.where(half_range > 0, np.minimum(beta * half_range * 2, horizon), 0.0)
            for beta in (low, high)
        )
        return cls(low, high, half_range, start, end)

    def beta(self, t: Floats, is_closest: bool) -> tuple[Floats, Ints]:
        """β and its regime. At an end it is that limit to the bit."""
        at_low, at_high = t == self.start, (t == self.end) & (t > self.start)
        beta = np.select([at_low, at_high], [self.low, self.high], ratio(t / 2, self.half_range))
        held: Bools = (at_low & ((self.low > 0) | (self.high == 0))) | (
            at_high & (self.high < np.inf)
        )
        tests = {
            Regime.INDIFFERENT: self.half_range == 0,
            Regime.LIMITED: held,
            Regime.CLOSEST: np.full(len(t), is_closest),
            Regime.ZERO: at_low,
            Regime.INFINITE: at_high,
        }
        return beta, np.select(list(tests.values()), list(tests), Regime.INTERIOR)


def choose(block: Block, curve: Curve, spread: Spread, tell: Callable[[], None]) -> Choice:
    """`tell` is called after each round of the search."""
    problem = block.problem
    if problem.beta is not None:
        beta = problem.beta[block.groups]
        by_good, unallocated = curve.allocate(np.minimum(block.t_of(beta), curve.horizon))
        regime, total = np.full(len(beta), Regime.FIXED), curve.appraise(by_good).total
        return Choice(beta, regime, _slope_at_zero(block, curve), total, by_good, unallocated)

    allowed = Range.of(*block.limits, block.half_range, curve.horizon)
    is_closest = problem.baseline is not None
    aim = (
        curve_of(Block(problem.search_problem, block.groups, block.width), spread)
        if is_closest
        else curve
    )
    t, origin = search(
        aim, allowed.start, allowed.end, None if is_closest else curve.sketch(block), tell
    )
    by_good, unallocated = curve.allocate(t)
    appraisal = curve.appraise(by_good)
    unsure = (
        (appraisal.is_flat | curve.too_sharp) & (allowed.end > allowed.start) & (curve.even > 0)
    )
    if aim.utility.tails and len(lanes := np.flatnonzero(unsure)):
        some, low, high = curve.take(lanes), allowed.start[lanes], allowed.end[lanes]
        if block.width >= WIDE and len(flat := np.flatnonzero(~some.too_sharp)):
            enough = (appraisal.total - NEAR_TIE * appraisal.size - TINY)[lanes[flat]]
            near = near_ties(some.take(flat), low[flat], high[flat], enough)
            low[flat], high[flat] = (
                np.minimum(near[0], t[lanes[flat]]),
                np.maximum(near[1], t[lanes[flat]]),
            )
        t[lanes] = fine_search(CurveScales(some), curve.utility.stride, low, high, t[lanes])
        by_good, unallocated = curve.allocate(t)
        appraisal = curve.appraise(by_good)
    slope = _slope_at_zero(
        block, curve, None if is_closest or problem.beta_min is not None else origin
    )
    return Choice(*allowed.beta(t, is_closest), slope, appraisal.total, by_good, unallocated)


def _slope_at_zero(block: Block, curve: Curve, origin: Points | None = None) -> Floats:
    if origin is None or block.problem.is_bounded:
        origin = curve.probe(
            np.full(len(block.groups), JUST_AFTER * block.problem.is_bounded), origin
        )
    return origin.slope * block.half_range * 2
