"""Marginal rates: the fraction of a small extra income that a member loses, with β and λ unchanged.

A member's amount is clip(λ·size·exp(β·E), floor, cap). It is computed for the member as they are,
and again with the attributes that they would have at the higher income.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints, MapFn, ratio, take_rows
from boltzdiv_engine.beta.block_map import map_blocks, objective_of
from boltzdiv_engine.model.blocks import Block, t_of
from boltzdiv_engine.model.problem import HigherIncome, Problem
from boltzdiv_engine.objective.base import Objective, t_limit_of, tangent_error
from boltzdiv_engine.optimize.refine import MIN_WIDTH

# A rate that passes its limit by less than this is taken to meet it: at β = 0, and at a larger β.
ROUNDING_AT_ZERO = 1e-9
ROUNDING_ABOVE_ZERO = 1e-11
# Over a step shorter than this fraction of β, only the rates at its ends are checked.
SHORT_STEP = 1e-3
STEP_GROWTH = 3.0  # after a step that kept the limit, the next may be this many times as long
MAX_ROUNDS = 20_000


class Limits(NamedTuple):
    """One entry per group."""

    beta: Floats
    """The last β before any rate first passes the limit, or inf if none ever does."""
    rate_at_zero: Floats
    """The highest rate at β = 0."""


def marginal_limits(problem: Problem, limit: float, threads: int | None = None) -> Limits:
    """Find how high each group's β can go before some member's marginal rate passes `limit`."""
    found = Limits(*np.empty((2, len(problem.sizes))))

    def of_block(block: Block, map_fn: MapFn) -> None:
        rates = MarginalRates(block, objective_of(block, map_fn))
        limits = _first_crossing(rates, limit, block.beta_limits[1])
        found.beta[block.groups], found.rate_at_zero[block.groups] = limits

    map_blocks(problem, of_block, threads)
    return found


class Attributes(NamedTuple):
    """The members' attributes at one of the two incomes."""

    log_size: Floats
    offset: Floats
    """The potential, less the potential to which λ refers."""
    floor: Floats
    cap: Floats


class Unclipped(NamedTuple):
    """At one β for each group, ln of what each member would get without their floor and cap.

    The member loses amount(`minuend`) - amount(`subtrahend`). For a benefit that is the amount
    before the extra income less the amount after it. For a burden it is the reverse.
    """

    t: Floats
    """β × (the group's range of potentials)"""
    log_multiplier: Floats
    mean_z: Floats
    """-d ln λ / dt"""
    minuend: Floats
    subtrahend: Floats

    def where(self, chosen: Ints | Bools) -> "Unclipped":
        return Unclipped(*(field[chosen] for field in self))


class MarginalRates:
    """The marginal rates of a block's members, at any β."""

    def __init__(self, block: Block, objective: Objective) -> None:
        problem, higher = block.problem, block.problem.higher_income
        assert higher
        self.objective, self.half_range = objective, block.half_range
        self.is_bounded = problem.is_bounded
        half_origin = np.where(np.isfinite(objective.half_origin), objective.half_origin, 0)

        def attributes(source: Problem | HigherIncome) -> Attributes:
            potential, size, floor, cap = (
                getattr(problem if getattr(source, name) is None else source, name)
                for name in ("potential", "size", "floor", "cap")
            )
            sizes = block.gather(None, 1.0) if size is None else block.relative_size(size)
            offset = block.gather(potential) - 2 * half_origin[:, None]
            return Attributes(np.log(sizes), offset, block.gather(floor), block.gather(cap, np.inf))

        before, after = attributes(problem), attributes(higher)
        self.minuend, self.subtrahend = (after, before) if higher.is_burden else (before, after)
        self.step = np.where(block.present, block.gather(higher.step), np.nan)
        self.levied, self.whole_pool = block.gather(higher.levied), ratio(block.pool, block.weight)

    def take(self, groups: Ints) -> Self:
        """Return the rates of these groups only. They must be distinct and in rising order."""
        if len(groups) == len(self.half_range):
            return self
        subset = copy(self)
        subset.objective, subset.half_range = self.objective.take(groups), self.half_range[groups]
        subset.minuend = Attributes(*(take_rows(array, groups) for array in self.minuend))
        subset.subtrahend = Attributes(*(take_rows(array, groups) for array in self.subtrahend))
        subset.step, subset.levied, subset.whole_pool = (
            take_rows(array, groups) for array in (self.step, self.levied, self.whole_pool)
        )
        return subset

    def at(self, beta: Floats) -> Floats:
        return self.of(self.unclipped(beta))

    def of(self, unclipped: Unclipped) -> Floats:
        return self._rates(np.exp(unclipped.minuend), np.exp(unclipped.subtrahend))

    def unclipped(self, beta: Floats) -> Unclipped:
        t = t_of(beta, self.half_range, self.objective.t_limit)
        log_multiplier, mean_z = self.objective.log_multiplier(t)
        log_lambda = log_multiplier[:, None]

        def log_amount(members: Attributes) -> Floats:
            if np.isfinite(beta + log_multiplier).all():
                return beta[:, None] * members.offset + log_lambda + members.log_size
            # The same sum, avoiding inf × 0 and inf - inf.
            log = np.where(members.offset == 0, 0, beta[:, None] * members.offset)
            log = np.where(np.isfinite(log_lambda), log + log_lambda, log_lambda)
            return np.where(members.log_size > -np.inf, log + members.log_size, -np.inf)

        amounts = log_amount(self.minuend), log_amount(self.subtrahend)
        return Unclipped(t, log_multiplier, mean_z, *amounts)

    def max_between(self, a: Unclipped, b: Unclipped) -> Floats:
        """Return an upper bound on each member's rate between two values of β.

        The ratio of the two unclipped amounts is monotone in β. At its worse end, the loss is
        piecewise linear in the minuend, so it is greatest at an end of the minuend's range or
        where a bound starts to bind.
        """
        error = tangent_error(b.t - a.t, b.log_multiplier - a.log_multiplier, a.mean_z, b.mean_z)
        margin = np.nan_to_num(error)[:, None] / 2
        low = np.exp(np.minimum(a.minuend, b.minuend) - margin)
        high = np.exp(np.maximum(a.minuend, b.minuend) + margin)
        worst_ratio = np.exp(np.minimum(a.subtrahend - a.minuend, b.subtrahend - b.minuend))
        least = np.exp(np.minimum(a.subtrahend, b.subtrahend) - margin)
        bounds = [self.minuend.cap, self.subtrahend.floor / worst_ratio] if self.is_bounded else []
        candidates = [low, high, *(np.fmin(np.fmax(bound, low), high) for bound in bounds)]
        rates = [self._rates(amount, np.fmax(amount * worst_ratio, least)) for amount in candidates]
        return np.asarray(np.fmax.reduce(rates))

    def _rates(self, minuend: Floats, subtrahend: Floats) -> Floats:
        def clipped(amount: Floats, members: Attributes) -> Floats:
            amount = np.minimum(np.maximum(amount, members.floor), members.cap)
            return np.where(amount < np.inf, amount, self.whole_pool)  # as at an infinite β

        loss = clipped(minuend, self.minuend) - clipped(subtrahend, self.subtrahend)
        return self.levied + loss / self.step


def _first_crossing(rates: MarginalRates, limit: float, beta_max: Floats) -> Limits:
    """Step β up from 0 while a bound over each step keeps the limit.

    Once a β is found that breaks the limit, the Illinois method (regula falsi) narrows the bracket
    between `beta`, up to which all rates keep the limit, and `broken`.
    """
    unit, end = _beta_scale(rates, beta_max)
    beta, step, broken = np.zeros_like(end), unit.copy(), np.full_like(end, np.inf)
    current = rates.unclipped(beta)
    at_zero = _highest(rates.of(current))
    allowed = np.maximum(limit, at_zero) + ROUNDING_ABOVE_ZERO
    broken[at_zero > limit + ROUNDING_AT_ZERO] = 0.0
    # How far the highest rate is under the limit at `beta`, and over it at `broken`.
    under, over, was_safe = allowed - at_zero, np.ones_like(end), np.ones(len(end), dtype=bool)
    groups = np.arange(len(end))
    for count in range(MAX_ROUNDS):
        is_active = (beta < end) & (broken - beta > 10 * MIN_WIDTH * np.maximum(beta, unit))
        groups = groups[is_active[groups]]
        if not len(groups):
            break
        subset, start = rates.take(groups), beta[groups]
        fraction = np.clip(under / (under + over), 1e-6, 1 - 1e-6)[groups] if count % 5 < 4 else 0.5
        secant = start + fraction * (broken[groups] - start)
        trial = np.fmin(np.minimum(start + step[groups], end[groups]), secant)
        at_trial, length = subset.unclipped(trial), trial - start
        excess = _highest(subset.of(at_trial)) - allowed[groups]
        breaks, safe = excess > 0, excess <= 0
        is_long = safe & (length > SHORT_STEP * np.maximum(start, unit[groups]))
        if is_long.any():
            bound = _highest(subset.max_between(current.where(groups), at_trial))
            safe &= ~is_long | (bound <= allowed[groups])
        # The value at an end that is kept twice is halved, or that end could stay for ever.
        over[groups[safe & was_safe[groups]]] /= 2
        under[groups[breaks & ~was_safe[groups]]] /= 2
        broken[groups[breaks]], over[groups[breaks]] = trial[breaks], excess[breaks]
        beta[groups[safe]], under[groups[safe]], was_safe[groups] = trial[safe], -excess[safe], safe
        for field, new in zip(current, at_trial.where(safe), strict=True):
            field[groups[safe]] = new
        longer = np.maximum(step[groups], STEP_GROWTH * length)
        step[groups] = np.select([safe, breaks], [longer, length], length / 2)
    else:
        broken[groups] = beta[groups]  # out of rounds: go no further than is known to be safe
    # If every β above 0 breaks the limit, the answer is 0, not a rounding error above it.
    beta[beta < ROUNDING_AT_ZERO * unit] = 0.0
    return Limits(np.where(broken < np.inf, beta, np.inf), at_zero)


def _beta_scale(rates: MarginalRates, beta_max: Floats) -> tuple[Floats, Floats]:
    """Return each group's natural unit of β, and the β beyond which no rate needs checking."""
    first, second = rates.minuend.offset, rates.subtrahend.offset
    has_rate = np.isfinite(rates.step)
    gaps = np.hstack([np.nan_to_num(gap) * has_rate for gap in (first, second, first - second)])
    widest = np.maximum(np.abs(gaps).max(axis=1), 2 * rates.half_range)
    constant_from = np.maximum(
        t_limit_of(gaps), ratio(rates.objective.t_limit / 2, rates.half_range)
    )
    end = np.minimum(beta_max, constant_from) * (rates.objective.equal_share > 0)
    return 1 / np.where(widest > 0, widest, 1), end


def _highest(rates: Floats) -> Floats:
    """Return each group's highest rate, ignoring NaN."""
    return np.asarray(np.fmax.reduce(rates, axis=1, initial=-np.inf))
