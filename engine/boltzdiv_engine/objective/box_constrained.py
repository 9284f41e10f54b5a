"""The division of one good with floors and caps: N = clip(λ·exp(t·z), floor, cap).

The paper has no bounds. This replaces its Eq. 2, and equals it where no bound binds. The multiplier
λ makes the allocations add up to the pool, and is found for each t by a safeguarded Newton method.
A player is free if neither bound binds. Eq. 9 stays as it is, and Eq. 11 sums over the free players.

t is β × (the group's range of potentials), and z is (potential - cutoff) / range, with the cutoff of
`limit_allocation`. Players with z > 0 end at their caps and those with z < 0 at their floors, so λ
stays within one bracket for all t, and nothing overflows or cancels.
"""

from functools import partial, reduce

import numpy as np

from boltzdiv_engine.arrays import (
    ROUNDING,
    TINY,
    Bools,
    Floats,
    Ints,
    MapFn,
    Tile,
    dot,
    ratio,
    take_rows,
)
from boltzdiv_engine.model.blocks import Block, Cached
from boltzdiv_engine.objective.base import (
    NEGLIGIBLE,
    AmountRange,
    Derivatives,
    Objective,
    PerGroup,
    t_limit_of,
    tangent_error,
)
from boltzdiv_engine.objective.breakpoints import BoundedPoints, BreakpointFinder
from boltzdiv_engine.objective.limit_allocation import cutoff_half_potential, limit_multiplier
from boltzdiv_engine.optimize.intervals import Intervals, Points
from boltzdiv_engine.optimize.newton import find_roots
from boltzdiv_engine.optimize.protocol import Breakpoints, TailBound

# An amount this close to a bound, relatively, counts as on it. Otherwise rounding would decide.
AT_BOUND = 1e-13
# λ is solved until the sum is within this fraction of the pool, the precision of a pairwise sum.
POOL_TOLERANCE = 1e-15
# If the caps fall short of the pool by less than this fraction, the difference is rounding.
CAPS_ROUNDING = 1e-14
# A remainder below this fraction of the pool is lost in its last bit, so λ need not go lower.
MIN_REMAINDER = 1e-17
MAX_EXPONENT = 700  # exp overflows at 709.8


class BoxConstrainedObjective(Objective):
    """Amounts are counted per unit of size, which turns the sizes into part of the weights.

    Only `allocate` returns amounts per member.
    """

    pool = PerGroup[Floats]()
    z = PerGroup[Floats]()
    size = PerGroup[Floats | None]()
    floor = PerGroup[Floats]()
    cap = PerGroup[Floats]()
    member_bounds = PerGroup[list[Floats]]()
    """The floor and the cap per member, not per unit of size."""
    unallocated = PerGroup[Floats]()
    forced_log_multiplier = PerGroup[Floats]()
    """ln λ where the bounds leave no choice: inf if all get their caps, and -inf otherwise."""
    min_multiplier = PerGroup[Floats]()
    max_multiplier = PerGroup[Floats]()
    limit_multiplier = PerGroup[Floats]()
    """A λ at which the players at the cutoff take all that remains for them in the limit."""
    cap_above_cutoff = PerGroup[Floats]()
    """The cap where z > 0, and otherwise 0."""
    max_exponent = PerGroup[Floats]()
    """A t·z at which a player is above every cap, whatever λ is."""
    movable_z = PerGroup[Floats]()
    """z, or 0 for a player whose floor equals their cap."""
    negligible = PerGroup[Floats]()
    """The amount below which a player need not limit the search's steps."""

    def __init__(self, block: Block, map_fn: MapFn = map) -> None:
        super().__init__(block, map_fn)
        self.is_smooth = False
        self.has_bounds = block.problem.floor is not None, block.problem.cap is not None
        pool, floor, cap = block.pool[:, 0], block.floor, block.cap
        if block.size is not None:
            cap = np.where(block.sharing, cap, floor)

        # If the floors use up the pool, or the caps cannot, there is only one possible division.
        floors, caps = (dot(bound, self.weight, pairwise=True) for bound in (floor, cap))
        all_capped, all_floored = caps <= pool, floors >= pool
        self.floor = np.where(all_capped[:, None], cap, floor) if all_capped.any() else floor
        self.cap = np.where(all_floored[:, None], floor, cap) if all_floored.any() else cap
        self.pool, self.forced_log_multiplier = pool, np.where(all_capped, np.inf, -np.inf)
        self.unallocated = np.where(caps < pool * (1 - CAPS_ROUNDING), pool - caps, 0.0)

        self.size, self.member_bounds = None, [self.floor, self.cap]
        if block.size is not None:
            self.size = size = np.where(block.sharing, block.size, 1.0)
            self.weight, self.inverse_need = self.weight * size, self.inverse_need * size
            self.floor, self.cap = self.floor / size, self.cap / size
            floor, cap = floor / size, cap / size

        room, weight = cap - floor, self.weight
        self.half_origin = cutoff_half_potential(block, room * weight, pool - floors)
        self.z = block.z(self.half_origin, block.sharing)
        self.t_limit = np.where(all_capped | all_floored, 0.0, t_limit_of(self.z))
        self.movable_z = self.z if room.all() else self.z * (room > 0)

        # Bracket λ for all t, from what remains for the players at the cutoff in the limit.
        remainder = pool - floors - dot(room * (self.z > 0), weight, pairwise=True)
        remainder = np.maximum(remainder, MIN_REMAINDER * pool)
        members = block.members if self.size is None else dot(np.ones_like(cap), weight)
        low = self.min_multiplier = np.maximum(0.5 * ratio(remainder, members), TINY)
        remainder = remainder + CAPS_ROUNDING * pool
        limit, cutoff_cap = limit_multiplier(self.z, floor, cap, weight, remainder)
        self.cap_above_cutoff, self.limit_multiplier = cap * (self.z > 0), np.maximum(limit, low)
        highest_cap = np.maximum(self.cap_above_cutoff.max(axis=1), cutoff_cap)
        self.max_multiplier = np.maximum(highest_cap, low)
        self.max_exponent = np.minimum(np.log(self.max_multiplier / low) + 1, MAX_EXPONENT)
        self.equal_share = ratio(pool, members)
        self.negligible = NEGLIGIBLE * np.minimum(self.to_internal(self.need), low[:, None])

    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        amounts = self.amounts(t)
        if self.size is not None:  # a bound is paid exactly, not as bound / size × size
            free = np.clip(amounts * self.size, *self.member_bounds)
            at_bounds = [amounts == self.floor, amounts == self.cap]
            amounts = np.select(at_bounds, self.member_bounds, free)
        return [amounts], self.unallocated[:, None]

    def amounts(self, t: Floats) -> Floats:
        return self._snap(self._unclipped(t)[0])

    def to_internal(self, allocation: Floats) -> Floats:
        return allocation if self.size is None else allocation / self.size

    def _unclipped(self, t: Floats) -> tuple[Floats, Floats]:
        """Return λ·exp(t·z), and λ."""
        factor = self._factor(t)
        multiplier = self._multiplier(factor, self.equal_share)
        return factor * multiplier[:, None], multiplier

    def _factor(self, t: Floats) -> Floats:
        """Return exp(t·z), the numerator of Eq. 1, limited so that it cannot overflow."""
        factor = np.empty_like(self.z)

        def of_tile(tile: Tile) -> None:
            exponent = np.multiply(self.z[tile], t[:, None], out=factor[tile])
            if (t > self.max_exponent).any():
                np.minimum(exponent, self.max_exponent[:, None], out=exponent)
            np.exp(exponent, out=exponent)

        list(self.map_fn(of_tile, self.tiles))
        return factor

    def _multiplier(self, factor: Floats, start: Floats) -> Floats:
        """Solve for λ. The sum is piecewise linear in λ, so the last Newton step is exact."""
        tolerance = np.where(self.t_limit > 0, self.pool * POOL_TOLERANCE, np.inf)

        def bound_and_free_sums(multiplier: Floats, groups: Ints | None, tile: Tile) -> Floats:
            weight = take_rows(self.weight[tile], groups)
            unclipped = take_rows(factor[tile], groups) * multiplier[:, None]
            amounts = self._clip(tile, unclipped, groups)
            free = amounts * (amounts == unclipped)
            amounts -= free
            return np.array([dot(part, weight, pairwise=True) for part in (amounts, free)])

        def step(multiplier: Floats, groups: Ints | None) -> tuple[Floats, Floats, Bools]:
            sums = self.map_fn(partial(bound_and_free_sums, multiplier, groups), self.tiles)
            (at_bounds, free), pool = reduce(np.add, sums), take_rows(self.pool, groups)
            excess, proposal = free + at_bounds - pool, multiplier * (pool - at_bounds) / free
            proposal = np.where((proposal > 0) & (proposal < np.inf), proposal, np.nan)
            return excess, proposal, np.abs(excess) <= take_rows(tolerance, groups)

        return find_roots(step, self.min_multiplier, self.max_multiplier, start, geometric=True)

    def _clip(self, tile: Tile, unclipped: Floats, groups: Ints | None = None) -> Floats:
        amounts = np.minimum(unclipped, take_rows(self.cap[tile], groups))
        return np.maximum(amounts, take_rows(self.floor[tile], groups), out=amounts)

    def _snap(self, unclipped: Floats) -> Floats:
        """Clip, and move an amount that is within rounding of a bound onto it."""
        amounts = np.where(unclipped <= self.floor * (1 + ROUNDING), self.floor, unclipped)
        return np.where(amounts >= self.cap * (1 - ROUNDING), self.cap, amounts)

    def _evaluate(self, t: Floats, near: Points | None, bound: bool) -> tuple[Points, TailBound]:
        factor, start = self._factor(t), self.equal_share
        if near is not None:  # extrapolate λ, using d ln λ / dt = -(the mean z)
            known = BoundedPoints(near.array)
            start = known.multiplier * np.exp(known.mean_z * (known.t - t))
        multiplier = self._multiplier(factor, start)
        highest = self._max_multiplier_beyond(factor) if bound else multiplier

        def of_tile(tile: Tile) -> tuple[Floats, Floats]:
            z, weight, utility_weight = self.z[tile], self.weight[tile], self.utility_weight[tile]
            unclipped = factor[tile] * multiplier[:, None]
            amounts = self._clip(tile, unclipped)
            is_free = unclipped > self.floor[tile] * (1 + AT_BOUND)
            is_free &= unclipped < self.cap[tile] * (1 - AT_BOUND)
            value, gain = self._utility_of(tile, amounts)  # Eq. 8
            total, free = dot(value, utility_weight), amounts * is_free  # Eq. 9
            gain *= free
            gain *= self.inverse_need[tile]  # du / d ln N, and 0 for a player at a bound
            sums = [total, dot(free, weight), dot(gain, utility_weight)]
            free *= z
            gain *= z
            sums += [dot(free, weight), dot(gain, utility_weight)]
            if not bound:
                return np.array([*sums, total]), np.zeros((2, 1))
            most = self._clip(tile, factor[tile] * highest[:, None])
            best = self._least_strain_beyond(tile, factor[tile]) if self.utility.is_cost else most
            sums.append(dot(self._utility_of(tile, best)[0], utility_weight))
            return np.array(sums), np.array(self._relevant_z(tile, amounts, most))

        sums, z_extents = zip(*self.map_fn(of_tile, self.tiles), strict=True)
        total, free, gain, free_z, gain_z, tail = reduce(np.add, sums)
        mean_z = ratio(free_z, free)
        point = BoundedPoints.of(
            t=t,
            value=total + self.constant_utility,
            slope=gain_z - mean_z * gain,  # Eq. 11, with d ln N / dt = z - mean_z for the free
            multiplier=multiplier,
            free_total=free,
            mean_z=mean_z,
            mean_marginal=ratio(gain, free),
        )
        max_rate = reduce(np.maximum, z_extents).sum(axis=0)
        return point, TailBound(max_rate, tail + self.constant_utility)

    def _relevant_z(self, tile: Tile, amounts: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Return the highest z of any who can still gain, and -(the lowest z) of any who can lose.

        As t grows, money only moves to higher z, from players above their floor to players below
        their cap. Losses do not count if the `most` that the player can get is negligible.
        """
        z = self.movable_z[tile]
        can_lose = (amounts > self.floor[tile]) & (most > self.negligible[tile])
        above = (z * (amounts < self.cap[tile])).max(axis=1, initial=0)
        return above, -(z * can_lose).min(axis=1, initial=0)

    def _max_multiplier_beyond(self, factor: Floats) -> Floats:
        """Bound λ at any larger t, by a λ that caps all above the cutoff and spends the rest."""

        def of_tile(tile: Tile) -> Floats:
            return np.asarray(np.fmax.reduce(self.cap_above_cutoff[tile] / factor[tile], axis=1))

        return np.asarray(reduce(np.fmax, self.map_fn(of_tile, self.tiles), self.limit_multiplier))

    def _least_strain_beyond(self, tile: Tile, factor: Floats) -> Floats:
        """Return the amount with the least strain that each player could have at any larger t."""
        least = self._clip(tile, factor * self.min_multiplier[:, None] * (self.z[tile] >= 0))
        if self.endowment_ratio is None:
            return least
        return np.maximum(least, ratio(-self.endowment_ratio[tile], self.inverse_need[tile]))

    def max_amounts_beyond(self, t: Floats) -> Floats:
        factor = self._factor(t)
        return self._snap(factor * self._max_multiplier_beyond(factor)[:, None])

    def free_amounts(self, by_good: list[Floats]) -> Floats:
        (amounts,) = by_good
        is_free = (amounts > self.floor * (1 + AT_BOUND)) & (amounts < self.cap * (1 - AT_BOUND))
        return amounts * is_free

    def _mean_z(self, amounts: Floats, z: Floats) -> Floats:
        """Return the mean of z, weighted by the amounts of the free players."""
        free = self.free_amounts([amounts])
        return ratio(dot(free * z, self.weight), dot(free, self.weight))

    def log_multiplier(self, t: Floats) -> tuple[Floats, Floats]:
        unclipped, multiplier = self._unclipped(t)
        log = np.where(self.t_limit > 0, np.log(multiplier), self.forced_log_multiplier)
        return log, self._mean_z(self._snap(unclipped), self.z)

    def derivatives(self, t: Floats) -> Derivatives:
        amounts = self.amounts(t)
        free = self.free_amounts([amounts])
        above, below = self._relevant_z(np.s_[:, :], amounts, self.max_amounts_beyond(t))
        # Measure z from the player who has the most. Their own slope would otherwise round to 0.
        largest = (free * self.weight).argmax(axis=1)[:, None]
        z = self.z - np.take_along_axis(self.z, largest, axis=1)
        return Derivatives(amounts, free * (z - self._mean_z(amounts, z)[:, None]), above + below)

    def amounts_between(self, left: Floats, right: Floats) -> AmountRange:
        (a, multiplier_a), (b, multiplier_b) = self._unclipped(left), self._unclipped(right)
        means = (self._mean_z(self._snap(unclipped), self.z) for unclipped in (a, b))
        error = tangent_error(right - left, np.log(multiplier_b / multiplier_a), *means)
        margin = np.exp(np.minimum(error, self.utility.log_step) / 2)[:, None]
        least, most = self._snap(np.minimum(a, b) / margin), self._snap(np.maximum(a, b) * margin)
        may_cross = (least < most) & ((least == self.floor) | (most == self.cap))
        return AmountRange(least, most, may_cross.any(axis=1))

    def breakpoints(self, intervals: Intervals) -> Breakpoints:
        return BreakpointFinder(self, self.z, self._log_bounds).within(intervals)

    @Cached
    def _log_bounds(self) -> list[Floats]:
        """ln(bound / equal share) for the floors and caps that were given. NaN where they are equal."""
        can_move, scale = self.cap > self.floor, 1 / self.equal_share[:, None]
        if not can_move.all():
            scale = scale / can_move * can_move
        sides = zip((self.floor, self.cap), (AT_BOUND, -AT_BOUND), self.has_bounds, strict=True)
        return [np.log(bound * scale) + margin for bound, margin, is_given in sides if is_given]
