"""Marginal rates: the part of a little extra income that a member loses, with β and λ kept."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, Spread, pick, ratio
from boltzdiv_engine.beta.block_map import curve_of, each_block
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.objective.base import Curve, bend_of, horizon_of
from boltzdiv_engine.optimize.refine import NARROWEST

# A rate that passes its limit by less than this at β = 0 meets it: the rest is rounding.
ROUNDING_AT_ZERO = 1e-9
ROUNDING_ABOVE = 1e-11
# Over a step below this part of β, the rates at its ends are taken to tell all.
SHORT_STEP = 1e-3
GROWTH = 3.0  # of a step that was safe; the bound over it sees to the rest
MAX_ROUNDS = 20_000


class Limits(NamedTuple):
    """For each group."""

    beta: Floats
    """The last β before some rate first passes the limit; inf if none does."""
    rate_at_zero: Floats
    """The highest."""


def marginal_limits(problem: Problem, limit: float, threads: int | None = None) -> Limits:
    found = Limits(*np.empty((2, len(problem.sizes))))

    def of_block(block: Block, spread: Spread) -> None:
        margins = Margins(block, curve_of(block, spread))
        found.beta[block.groups], found.rate_at_zero[block.groups] = _walk(
            margins, limit, block.limits[1]
        )

    each_block(problem, of_block, threads)
    return found


class Side(NamedTuple):
    """The members as they are, or with more income."""

    log_size: Floats
    offset: Floats
    """The potential, less that for which λ is given."""
    floor: Floats
    cap: Floats


class Wishes(NamedTuple):
    """At one β for each lane: ln of what each member would get without their bounds."""

    t: Floats
    level: Floats
    mean: Floats
    more: Floats
    """On the side whose amount is a loss by the extra income: before it, or after it for a burden."""
    less: Floats

    def replaced(self, lanes: Ints, other: "Wishes") -> None:
        for own, new in zip(self, other, strict=True):
            own[lanes] = new


class Margins:
    def __init__(self, block: Block, curve: Curve) -> None:
        problem, raised = block.problem, block.problem.higher_income
        assert raised
        self.curve, self.half_range = curve, block.half_range
        self.is_bounded = problem.is_bounded
        origin = np.where(np.isfinite(curve.origin), curve.origin, 0)[:, None]

        def side(
            potential: Floats, size: Floats | None, floor: Floats | None, cap: Floats | None
        ) -> Side:
            sizes = block.gather(None, 1.0) if size is None else block.relative(size)
            offset = block.gather(potential) - 2 * origin
            return Side(np.log(sizes), offset, block.gather(floor), block.gather(cap, np.inf))

        names = ("potential", "size", "floor", "cap")
        own, changed = ([getattr(which, name) for name in names] for which in (problem, raised))
        now, then = (
            side(*own),
            side(*(a if b is None else b for a, b in zip(own, changed, strict=True))),
        )
        self.more, self.less = (then, now) if raised.is_burden else (now, then)
        self.step = np.where(block.present, block.gather(raised.step), np.nan)
        self.levied, self.whole = block.gather(raised.levied), ratio(block.pool, block.weight)

    def take(self, lanes: Ints) -> Self:
        if len(lanes) == len(self.half_range):
            return self
        other = copy(self)
        other.curve, other.half_range = self.curve.take(lanes), self.half_range[lanes]
        other.more, other.less = (
            Side(*(pick(a, lanes) for a in s)) for s in (self.more, self.less)
        )
        other.step, other.levied, other.whole = (
            pick(a, lanes) for a in (self.step, self.levied, self.whole)
        )
        return other

    def rates(self, beta: Floats) -> Floats:
        return self.rates_of(self.wishes(beta))

    def wishes(self, beta: Floats) -> Wishes:
        t = np.where(
            self.half_range > 0, np.minimum(beta * self.half_range * 2, self.curve.horizon), 0
        )
        level, mean = self.curve.level(t)

        def of(side: Side) -> Floats:
            if np.isfinite(beta + level).all():
                return beta[:, None] * side.offset + level[:, None] + side.log_size
            power = np.where(side.offset == 0, 0, beta[:, None] * side.offset)
            power = np.where(np.isfinite(level)[:, None], power + level[:, None], level[:, None])
            return np.where(side.log_size > -np.inf, power + side.log_size, -np.inf)

        return Wishes(t, level, mean, of(self.more), of(self.less))

    def rates_of(self, wishes: Wishes) -> Floats:
        return self._rates(np.exp(wishes.more), np.exp(wishes.less))

    def most_between(self, a: Wishes, b: Wishes) -> Floats:
        """A bound on each rate over a stretch.

        The two wishes keep a ratio that only rises or only falls, and at the worse ratio the loss is
        piecewise linear in the first. So it is greatest at an end, or where a bound starts to bind.
        """
        stray = np.nan_to_num(bend_of(b.t - a.t, b.level - a.level, a.mean, b.mean))[:, None] / 2
        low, high = (
            np.exp(np.minimum(a.more, b.more) - stray),
            np.exp(np.maximum(a.more, b.more) + stray),
        )
        part = np.exp(np.minimum(a.less - a.more, b.less - b.more))
        least = np.exp(np.minimum(a.less, b.less) - stray)
        turns = [self.more.cap, self.less.floor / part] if self.is_bounded else []
        turns = [np.fmin(np.fmax(wish, low), high) for wish in turns]
        rates = [self._rates(wish, np.fmax(wish * part, least)) for wish in (low, high, *turns)]
        return np.asarray(np.fmax.reduce(rates))

    def _rates(self, more: Floats, less: Floats) -> Floats:
        def amount(wish: Floats, side: Side) -> Floats:
            within = np.minimum(np.maximum(wish, side.floor), side.cap)
            return np.where(within < np.inf, within, self.whole)  # as at an infinite β

        return self.levied + (amount(more, self.more) - amount(less, self.less)) / self.step


def _highest(rates: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(rates, axis=1, initial=-np.inf))


def _walk(margins: Margins, limit: float, highest_beta: Floats) -> Limits:
    """Step up from 0 while the bound over each step keeps the limit, and close in where it does not."""
    offsets = [margins.more.offset, margins.less.offset, margins.more.offset - margins.less.offset]
    gaps = np.hstack([np.nan_to_num(offset) * np.isfinite(margins.step) for offset in offsets])
    spread = np.maximum(np.abs(gaps).max(axis=1), 2 * margins.half_range)
    unit = 1 / np.where(spread > 0, spread, 1)
    settled = np.maximum(horizon_of(gaps), ratio(margins.curve.horizon / 2, margins.half_range))
    end = np.minimum(highest_beta, settled) * (margins.curve.even > 0)

    beta, step, passed = np.zeros_like(end), unit.copy(), np.full_like(end, np.inf)
    here = margins.wishes(beta)
    at_zero = _highest(margins.rates_of(here))
    most = np.maximum(limit, at_zero) + ROUNDING_ABOVE
    passed[at_zero > limit + ROUNDING_AT_ZERO] = 0.0
    # How far the highest rate is below the limit at beta, and above it at passed.
    under, over, was_safe = most - at_zero, np.ones_like(end), np.ones(len(end), dtype=bool)
    lanes = np.arange(len(end))
    for count in range(MAX_ROUNDS):
        if not len(lanes := lanes[_is_open(beta, passed, end, unit)[lanes]]):
            break
        some, start = margins.take(lanes), beta[lanes]
        part = np.clip(under / (under + over), 1e-6, 1 - 1e-6)[lanes] if count % 5 < 4 else 0.5
        ahead = np.fmin(
            np.minimum(start + step[lanes], end[lanes]), start + part * (passed[lanes] - start)
        )
        there = some.wishes(ahead)
        excess = _highest(some.rates_of(there)) - most[lanes]
        passes, safe = excess > 0, excess <= 0
        if (is_long := safe & (ahead - start > SHORT_STEP * np.maximum(start, unit[lanes]))).any():
            bound = _highest(some.most_between(Wishes(*(field[lanes] for field in here)), there))
            safe &= ~is_long | (bound <= most[lanes])
        # An end that stays twice has its figure halved, or it would stay for ever (Illinois).
        over[lanes[safe & was_safe[lanes]]] /= 2
        under[lanes[passes & ~was_safe[lanes]]] /= 2
        passed[lanes[passes]], over[lanes[passes]] = ahead[passes], excess[passes]
        beta[lanes[safe]], under[lanes[safe]], was_safe[lanes] = ahead[safe], -excess[safe], safe
        here.replaced(lanes[safe], Wishes(*(field[safe] for field in there)))
        longer = np.maximum(step[lanes], GROWTH * (ahead - start))
        step[lanes] = np.select([safe, passes], [longer, ahead - start], (ahead - start) / 2)
    else:
        passed[lanes] = beta[lanes]  # all that is known to be safe
    # A limit that any β above 0 passes is met at 0, not at a rounding error above it.
    beta[beta < ROUNDING_AT_ZERO * unit] = 0.0
    return Limits(np.where(passed < np.inf, beta, np.inf), at_zero)


def _is_open(beta: Floats, passed: Floats, end: Floats, unit: Floats) -> Bools:
    return (beta < end) & (passed - beta > 10 * NARROWEST * np.maximum(beta, unit))
