"""The division with floors and caps: N = clip(λ·exp(t·z), floor, cap), with λ spending the pool."""

from functools import partial, reduce

import numpy as np

from boltzdiv_engine.arrays import (
    ROUNDING,
    TINY,
    Bools,
    Floats,
    Ints,
    Spread,
    Tile,
    dot,
    pick,
    ratio,
)
from boltzdiv_engine.model.blocks import Block, Once
from boltzdiv_engine.objective.base import FADED, Curve, Motion, Span, bend_of, horizon_of
from boltzdiv_engine.objective.breakpoints import BoundedPoints, kinks_of
from boltzdiv_engine.objective.limit_allocation import final_level, pivot_of
from boltzdiv_engine.optimize.intervals import Points, Stretches
from boltzdiv_engine.optimize.newton import find_roots
from boltzdiv_engine.optimize.protocol import Kinks, Outlook

# So close to a bound counts as on it, or rounding would flicker between the two.
TOUCHING = 1e-13
# Spending within this part of the pool is as exact as a pairwise sum can be.
SPENT = 1e-15
# Caps that fall short of the pool by less than this part of it leave only rounding, not money.
CAPS_ROUNDING = 1e-14
# Less than this part of the pool is lost in its last bit, so λ need not go lower.
LEAST_LEFT = 1e-17
MAX_EXPONENT = 700  # exp overflows at 709.8
WHOLE = np.s_[:, :]


class BoundedCurve(Curve):
    """Potentials are measured from the pivot: the players who stay free as t grows.

    Those above the pivot end at their caps and those below at their floors, so λ stays within
    one bracket for all t and nothing overflows or cancels.

    Amounts are counted per unit of size, which makes the sizes part of the weights.
    """

    def __init__(self, block: Block, spread: Spread = map) -> None:
        super().__init__(block, spread)
        self.is_smooth = False
        self.has_bounds = block.problem.floor is not None, block.problem.cap is not None
        pool, floor, cap = block.pool[:, 0], block.floor, block.cap
        if block.size is not None:
            cap = np.where(block.sharing, cap, floor)
        floors, caps = (dot(bound, self.weight, pairwise=True) for bound in (floor, cap))
        all_capped, all_floored = caps <= pool, floors >= pool
        self.floor = np.where(all_capped[:, None], cap, floor) if all_capped.any() else floor
        self.cap = np.where(all_floored[:, None], floor, cap) if all_floored.any() else cap
        self.pool, self.stuck = pool, np.where(all_capped, np.inf, -np.inf)
        self.unspent = np.where(caps < pool * (1 - CAPS_ROUNDING), pool - caps, 0.0)
        self.size, self.real_bounds = None, [self.floor, self.cap]
        if block.size is not None:
            self.size = size = np.where(block.sharing, block.size, 1.0)
            self.weight, self.per_need = self.weight * size, self.per_need * size
            floor, cap, self.floor, self.cap = (
                b / size for b in (floor, cap, self.floor, self.cap)
            )

        room, weight = cap - floor, self.weight
        self.origin = pivot_of(block, room * weight, pool - floors)
        self.z = block.offsets(self.origin, block.sharing)

        left = np.maximum(
            pool - floors - dot(room * (self.z > 0), weight, pairwise=True), LEAST_LEFT * pool
        )
        members = block.members if self.size is None else dot(np.ones_like(cap), weight)
        self.low = np.maximum(0.5 * ratio(left, members), TINY)
        final, pivot_cap = final_level(self.z, floor, cap, weight, left + CAPS_ROUNDING * pool)
        self.top_cap, self.final = cap * (self.z > 0), np.maximum(final, self.low)
        self.high = np.maximum(np.maximum(self.top_cap.max(axis=1), pivot_cap), self.low)
        self.beyond_any_cap = np.minimum(np.log(self.high / self.low) + 1, MAX_EXPONENT)
        self.even = ratio(pool, members)
        self.horizon = np.where(all_capped | all_floored, 0.0, horizon_of(self.z))
        self.moving_z = self.z if room.all() else self.z * (room > 0)
        self.faded = FADED * np.minimum(self.own_units(self.need), self.low[:, None])

    @Once
    def log_bounds(self) -> list[Floats]:
        """ln (bound / even), where a wish starts to count as free. NaN where it is never crossed."""
        can_move = self.cap > self.floor
        per_even = 1 / self.even[:, None]
        per_even = per_even if can_move.all() else per_even / can_move * can_move
        sides = zip((self.floor, self.cap), (TOUCHING, -TOUCHING), self.has_bounds, strict=True)
        return [np.log(bound * per_even) + edge for bound, edge, is_given in sides if is_given]

    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        amounts = self.amounts(t)
        if self.size is not None:  # a bound is paid to the bit
            free = np.clip(amounts * self.size, *self.real_bounds)
            amounts = np.select(
                [amounts == self.floor, amounts == self.cap], self.real_bounds, free
            )
        return [amounts], self.unspent[:, None]

    def own_units(self, allocation: Floats) -> Floats:
        return allocation if self.size is None else allocation / self.size

    def level(self, t: Floats) -> tuple[Floats, Floats]:
        wish, level = self._wish(t)
        mean = self._mean(self.movable([self._clipped(wish)]), self.z)
        return np.where(self.horizon > 0, np.log(level), self.stuck), mean

    def amounts(self, t: Floats) -> Floats:
        return self._clipped(self._wish(t)[0])

    def motion(self, t: Floats) -> Motion:
        factor = self._factor(t)
        amounts = self._clipped(factor * self._level(factor, self.even)[:, None])
        free = self.movable([amounts])
        above, below = self._movers(WHOLE, amounts, self._most_beyond(factor))
        # Counted from whoever has the most, whose own rate would otherwise be lost in rounding.
        z = self.z - np.take_along_axis(
            self.z, (free * self.weight).argmax(axis=1)[:, None], axis=1
        )
        return Motion(amounts, free * (z - self._mean(free, z)[:, None]), above + below)

    def between(self, left: Floats, right: Floats) -> Span:
        (a, level_a), (b, level_b) = self._wish(left), self._wish(right)
        mean_a, mean_b = (
            self._mean(self.movable([self._clipped(wish)]), self.z) for wish in (a, b)
        )
        bend = bend_of(right - left, np.log(level_b / level_a), mean_a, mean_b)
        stray = np.exp(np.minimum(bend, self.utility.stride) / 2)[:, None]
        least, most = (
            self._clipped(np.minimum(a, b) / stray),
            self._clipped(np.maximum(a, b) * stray),
        )
        kinked = (least < most) & ((least == self.floor) | (most == self.cap))
        return Span(least, most, kinked.any(axis=1))

    def most_beyond(self, t: Floats) -> Floats:
        return self._most_beyond(self._factor(t))

    def movable(self, by_good: list[Floats]) -> Floats:
        (amounts,) = by_good
        free = (amounts > self.floor * (1 + TOUCHING)) & (amounts < self.cap * (1 - TOUCHING))
        return amounts * free

    def probe(self, t: Floats, near: Points | None = None) -> Points:
        return self._evaluate(t, near, ahead=False)[0]

    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        return self._evaluate(t, near, ahead=True)

    def kinks(self, stretches: Stretches) -> Kinks:
        return kinks_of(self, stretches)

    def _movers(self, tile: Tile, amounts: Floats, most: Floats) -> tuple[Floats, Floats]:
        """How far above and below the pivot anyone stands who can still gain or lose what matters.

        Money only ever moves up, from those above their floor to those below their cap.
        """
        z = self.moving_z[tile]
        can_lose = (amounts > self.floor[tile]) & (most > self.faded[tile])
        above = (z * (amounts < self.cap[tile])).max(axis=1, initial=0)
        return above, -(z * can_lose).min(axis=1, initial=0)

    def _highest_level(self, factor: Floats) -> Floats:
        """From here on. With it all above the pivot are at their caps, and the pivot takes the rest."""
        tops = self.spread(
            lambda tile: np.fmax.reduce(self.top_cap[tile] / factor[tile], axis=1), self.tiles
        )
        highest: Floats = reduce(np.fmax, tops, self.final)
        return highest

    def _most_beyond(self, factor: Floats) -> Floats:
        return self._clipped(factor * self._highest_level(factor)[:, None])

    def _within_bounds(self, tile: Tile, wish: Floats, lanes: Ints | None = None) -> Floats:
        amounts = np.minimum(wish, pick(self.cap[tile], lanes))
        return np.maximum(amounts, pick(self.floor[tile], lanes), out=amounts)

    def _mean(self, money: Floats, z: Floats) -> Floats:
        return ratio(dot(money * z, self.weight), dot(money, self.weight))

    def _wish(self, t: Floats) -> tuple[Floats, Floats]:
        """What each would get without their bounds, and λ."""
        factor = self._factor(t)
        level = self._level(factor, self.even)
        return factor * level[:, None], level

    def _clipped(self, wish: Floats) -> Floats:
        amounts = np.where(wish <= self.floor * (1 + ROUNDING), self.floor, wish)
        return np.where(amounts >= self.cap * (1 - ROUNDING), self.cap, amounts)

    def _factor(self, t: Floats) -> Floats:
        factor = np.empty_like(self.z)

        def of_tile(tile: Tile) -> None:
            power = np.multiply(self.z[tile], t[:, None], out=factor[tile])
            if (t > self.beyond_any_cap).any():
                np.minimum(power, self.beyond_any_cap[:, None], out=power)
            np.exp(power, out=power)

        list(self.spread(of_tile, self.tiles))
        return factor

    def _level(self, factor: Floats, start: Floats) -> Floats:
        """λ. Spending is piecewise linear in it, so Newton's step on the last piece is exact."""
        leeway = np.where(self.horizon > 0, self.pool * SPENT, np.inf)

        def spending(level: Floats, lanes: Ints | None, tile: Tile) -> Floats:
            weight = pick(self.weight[tile], lanes)
            wish = pick(factor[tile], lanes) * level[:, None]
            amounts = self._within_bounds(tile, wish, lanes)
            free = amounts * (amounts == wish)
            amounts -= free
            return np.array([dot(part, weight, pairwise=True) for part in (amounts, free)])

        def step(level: Floats, lanes: Ints | None) -> tuple[Floats, Floats, Bools]:
            held, free = reduce(np.add, self.spread(partial(spending, level, lanes), self.tiles))
            pool = pick(self.pool, lanes)
            excess, proposal = free + held - pool, level * (pool - held) / free
            usable = (proposal > 0) & (proposal < np.inf)
            return excess, np.where(usable, proposal, np.nan), np.abs(excess) <= pick(leeway, lanes)

        return find_roots(step, self.low, self.high, start, geometric=True)

    def _evaluate(self, t: Floats, near: Points | None, ahead: bool) -> tuple[Points, Outlook]:
        factor, start = self._factor(t), self.even
        if near is not None:  # d ln λ / dt is minus the mean
            known = BoundedPoints(near.rows)
            start = known.level * np.exp(known.mean * (known.t - t))
        level = self._level(factor, start)
        highest = self._highest_level(factor) if ahead else level

        def of_tile(tile: Tile) -> tuple[Floats, Floats]:
            z, weight, mass = self.z[tile], self.weight[tile], self.mass[tile]
            wish = factor[tile] * level[:, None]
            amounts = self._within_bounds(tile, wish)
            free = wish > self.floor[tile] * (1 + TOUCHING)
            free &= wish < self.cap[tile] * (1 - TOUCHING)
            value, stake = self._shape(tile, amounts)
            total, money = dot(value, mass), amounts * free
            stake *= money
            stake *= self.per_need[tile]
            sums = [total, dot(money, weight), dot(stake, mass)]
            money *= z
            stake *= z
            sums += [dot(money, weight), dot(stake, mass)]
            if not ahead:
                return np.array([*sums, total]), np.zeros((2, 1), t.dtype)
            most = self._within_bounds(tile, factor[tile] * highest[:, None])
            best = self._least_beyond(tile, factor[tile]) if self.utility.is_cost else most
            sums.append(dot(self._shape(tile, best)[0], mass))
            return np.array(sums), np.array(self._movers(tile, amounts, most))

        sums, movers = zip(*self.spread(of_tile, self.tiles), strict=True)
        total, free, stake, free_z, stake_z, tail = reduce(np.add, sums)
        mean = ratio(free_z, free)
        point = BoundedPoints.of(
            t=t,
            value=total + self.satiated,
            slope=stake_z - mean * stake,
            level=level,
            free=free,
            mean=mean,
            marginal=ratio(stake, free),
        )
        return point, Outlook(reduce(np.maximum, movers).sum(axis=0), tail + self.satiated)

    def _least_beyond(self, tile: Tile, factor: Floats) -> Floats:
        """The amounts with the least strain that each could have from here on."""
        least = self._within_bounds(tile, factor * self.low[:, None] * (self.z[tile] >= 0))
        if self.held is None:
            return least
        return np.maximum(least, ratio(-self.held[tile], self.per_need[tile]))
