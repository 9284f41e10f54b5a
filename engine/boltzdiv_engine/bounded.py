"""The division with floors and caps: N = clip(λ·exp(t·z), floor, cap), with λ spending the pool."""

import numpy as np

from boltzdiv_engine.arrays import (
    NARROW,
    ROUNDING,
    TINY,
    Bools,
    Floats,
    Ints,
    dot,
    pick,
    ratio,
)
from boltzdiv_engine.blocks import Block
from boltzdiv_engine.curve import FADED, Curve, Motion, Outlook, Span, bend_of, horizon_of
from boltzdiv_engine.points import Field, Points
from boltzdiv_engine.roots import find_roots

# So close to a bound counts as on it, or rounding would flicker between the two.
TOUCHING = 1e-13
# Spending within this part of the pool is as exact as a pairwise sum can be.
SPENT = 1e-15
# Caps that fall short of the pool by less than this part of it leave only rounding, not money.
CAPS_ROUNDING = 1e-14
# Less than this part of the pool is lost in its last bit, so λ need not go lower.
LEAST_LEFT = 1e-17
MAX_EXPONENT = 700  # exp overflows at 709.8


class BoundedPoints(Points):
    level = Field()
    """λ"""
    mean = Field()
    """The mean z of the money that is not held at a bound."""
    marginal = Field()
    """The utility of a unit of that money."""
    clearance = Field()
    """How near anyone is to meeting or leaving a bound, as a part of it."""
    floor_money = Field()
    cap_money = Field()
    floor_stake = Field()
    """dU / d ln(allocation), summed over those at their floor."""
    cap_stake = Field()


class BoundedCurve(Curve):
    """Potentials are measured from the pivot: the players who stay free as t grows.

    Those above the pivot end at their caps and those below at their floors, so λ stays within
    one bracket for all t and nothing overflows or cancels.

    Amounts are counted per unit of size, which makes the sizes part of the weights.
    """

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        pool, floor, cap = block.pool[:, 0], block.floor, block.cap
        if block.size is not None:
            cap = np.where(block.sharing, cap, floor)
        floors, caps = (dot(bound, self.weight, pairwise=True) for bound in (floor, cap))
        all_capped, all_floored = caps <= pool, floors >= pool
        self.floor = np.where(all_capped[:, None], cap, floor)
        self.cap = np.where(all_floored[:, None], floor, cap)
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
        self.origin = _pivot(block, room * weight, pool - floors)
        self.z = block.offsets(self.origin, block.sharing)

        left = np.maximum(
            pool - floors - dot(room * (self.z > 0), weight, pairwise=True), LEAST_LEFT * pool
        )
        members = dot(np.ones_like(weight), weight)
        self.low = np.maximum(0.5 * ratio(left, members), TINY)
        self.high = np.maximum((cap * (self.z >= 0)).max(axis=1), self.low)
        self.even = ratio(pool, members)
        self.horizon = np.where(all_capped | all_floored, 0.0, horizon_of(self.z))
        self.per_bound = [ratio(np.sign(room), bound) for bound in (self.floor, self.cap)]
        self.settles = self._settling_times()

    def _settling_times(self) -> Floats:
        """The t after which each player is at a bound, or has next to nothing, for any λ."""
        little = np.maximum(
            self.floor, FADED * np.minimum(self.own_units(self.need), self.low[:, None])
        )
        way = np.where(self.z > 0, self.cap / self.low[:, None], self.high[:, None] / little)
        times = ratio(np.log(np.maximum(way, 1)), np.abs(self.z))
        return np.where(self.cap > self.floor, times, 0.0)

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
        amounts = self.amounts(t)
        free = self.movable([amounts])
        # Counted from whoever has the most, whose own rate would otherwise be lost in rounding.
        z = self.z - np.take_along_axis(
            self.z, (free * self.weight).argmax(axis=1)[:, None], axis=1
        )
        return Motion(amounts, free * (z - self._mean(free, z)[:, None]), self._speed(t))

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
        return self._point(t, self._factor(t), near)

    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        factor = self._factor(t)
        if self.utility.is_cost:
            least = np.clip(factor * self.low[:, None] * (self.z >= 0), self.floor, self.cap)
            if self.held is not None:
                least = np.maximum(least, -self.held * self.own_units(self.need))
            tail = self.score(least)
        else:
            tail = self.score(self._most_beyond(factor))
        return self._point(t, factor, near), Outlook(self._speed(t), tail)

    def kink_slack(self, left: Points, right: Points, reach: float | Floats) -> Floats:
        """A player who meets a bound shifts money, at their own marginal utility or the rest's."""
        a, b = BoundedPoints(left.rows), BoundedPoints(right.rows)
        marginal = np.maximum(a.marginal, b.marginal)

        def worth(rows: Floats) -> Floats:
            held = BoundedPoints(rows)
            return (
                held.floor_stake + held.cap_stake + marginal * (held.floor_money + held.cap_money)
            )

        # As ln λ bends, a player may also leave a bound and be back before the stretch ends.
        bend = bend_of(b.t - a.t, np.log(b.level / a.level), a.mean, b.mean)
        detour = np.minimum(bend, reach) / 2 - np.minimum(a.clearance, b.clearance)
        detour *= detour > TOUCHING
        slack: Floats = reach * worth(np.abs(b.rows - a.rows))
        slack += detour * worth(np.maximum(a.rows, b.rows))
        return slack

    def _speed(self, t: Floats) -> Floats:
        moving = self.z * (self.settles > t[:, None])
        speed: Floats = np.maximum(moving.max(axis=1), 0) - np.minimum(moving.min(axis=1), 0)
        return speed

    def _most_beyond(self, factor: Floats) -> Floats:
        most = np.clip(factor * self.high[:, None], self.floor, self.cap)
        return np.where(self.z > 0, self.cap, most)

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
        beyond_any_cap = np.minimum(np.log(self.high / self.low) + 1, MAX_EXPONENT)
        factor: Floats = np.minimum(self.z * t[:, None], beyond_any_cap[:, None])
        return np.exp(factor, out=factor)

    def _level(self, factor: Floats, start: Floats) -> Floats:
        """λ. Spending is piecewise linear in it, so Newton's step on the last piece is exact."""

        def step(level: Floats, lanes: Ints | None) -> tuple[Floats, Floats, Bools]:
            weight, pool = pick(self.weight, lanes), pick(self.pool, lanes)
            wish = pick(factor, lanes) * level[:, None]
            amounts = np.minimum(np.maximum(wish, pick(self.floor, lanes)), pick(self.cap, lanes))
            free = amounts * (amounts == wish)
            free_money = dot(free, weight, pairwise=True)
            bound_money = dot(amounts - free, weight, pairwise=True)
            excess = free_money + bound_money - pool
            done = (np.abs(excess) <= SPENT * pool) | (pick(self.horizon, lanes) == 0)
            proposal = level * (pool - bound_money) / free_money
            return excess, np.where(np.isfinite(proposal) & (proposal > 0), proposal, np.nan), done

        return find_roots(step, self.low, self.high, start, geometric=True)

    def _point(self, t: Floats, factor: Floats, near: Points | None) -> Points:
        level = self._level(factor, self.even if near is None else BoundedPoints(near.rows).level)
        wish = factor * level[:, None]
        floored = wish <= self.floor * (1 + TOUCHING)
        capped = (wish >= self.cap * (1 - TOUCHING)) & ~floored
        amounts = np.minimum(np.maximum(wish, self.floor), self.cap)
        r = amounts * self.per_need
        value, stake = self.utility.shape(r if self.held is None else r + self.held, self.need)
        stake *= r
        free = ~(floored | capped)
        free_money, free_stake = amounts * free, stake * free
        spent = dot(free_money, self.weight)
        mean = ratio(dot(free_money * self.z, self.weight), spent)
        at_floor, at_cap = self.floor * floored, self.cap * capped
        size = np.abs(stake)
        return BoundedPoints.of(
            t=t,
            value=dot(value, self.mass) + self.satiated,
            slope=dot(free_stake * (self.z - mean[:, None]), self.mass),
            level=level,
            mean=mean,
            marginal=ratio(dot(size * free, self.mass), spent),
            clearance=np.minimum(*(np.abs(wish * per - 1).min(axis=1) for per in self.per_bound)),
            floor_money=dot(at_floor, self.weight),
            cap_money=dot(at_cap, self.weight),
            floor_stake=dot(size * floored, self.mass),
            cap_stake=dot(size * capped, self.mass),
        )


def _pivot(block: Block, room: Floats, spare: Floats) -> Floats:
    """The potential at which the spare money runs out, filling each player's room from the top."""
    order = np.argsort(np.where(block.sharing, -block.potential, np.inf), axis=1)
    room, lanes = np.take_along_axis(room, order, axis=1), np.arange(len(spare))
    filled = room.cumsum(axis=1)

    def place() -> Ints:
        return np.asarray((filled >= np.minimum(spare, filled[:, -1])[:, None]).argmax(axis=1))

    if block.width > NARROW:  # a long running sum drifts, so it is put right where it matters
        at = place()
        exact = dot(np.arange(block.width) <= at[:, None], room, pairwise=True)
        filled += (exact - filled[lanes, at])[:, None]
    return np.asarray(block.potential[lanes, order[lanes, place()]])
