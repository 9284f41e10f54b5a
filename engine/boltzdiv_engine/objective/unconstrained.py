"""The paper's division, of one good or several, without floors or caps (Eq. 1 to 11).

`model/equations.py` has the plain form. This code departs from it in these ways:

- It computes exp(t·z) in place of exp(β·E). Here t = β × range and z = (E - highest E) / range,
  with the range of the group's potentials. The shift cancels in Eq. 1 and 5, and z <= 0 rules out
  overflow, as in the log-sum-exp trick. Slopes are therefore with respect to t.
- A row stands for `weight` members, so every sum over players is weighted.
- A player's size multiplies their preferences.
- The utility may be of another family than Eq. 8, and its argument includes the endowment.

μ is the mean of z over a good's allocations. It rises with t, and dN/dt = N·(z - μ).
"""

from functools import reduce

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, Floats, MapFn, Tile, dot, ratio
from boltzdiv_engine.model.blocks import ABSENT, Block
from boltzdiv_engine.objective.base import (
    NEGLIGIBLE,
    AmountRange,
    Derivatives,
    Objective,
    PerGroup,
    t_limit_of,
)
from boltzdiv_engine.objective.binned_surrogate import binned_surrogate
from boltzdiv_engine.optimize.intervals import Points
from boltzdiv_engine.optimize.protocol import Surrogate, TailBound

# Up to this t few allocations are negligible, so `max_rate` is taken to be 1, its upper bound.
SMALL_T = 4.0


class UnconstrainedObjective(Objective):
    # Each list has one array per good.
    pool = PerGroup[list[Floats]]()
    preference = PerGroup[list[Floats]]()
    """Preference × size. The list is empty if the problem has neither."""
    z = PerGroup[list[Floats]]()
    weighted_z = PerGroup[list[Floats]]()

    def __init__(self, block: Block, map_fn: MapFn = map) -> None:
        super().__init__(block, map_fn)
        self.has_absent = block.problem.weight is not None and not block.present.all()
        self.pool = [np.ascontiguousarray(amounts) for amounts in block.pool.T]
        given = block.problem.preferences
        self.preference = [] if given is None else [block.gather(column) for column in given.T]
        if block.size is not None:
            self.preference = [column * block.size for column in self.preference] or [block.size]
        wanting = [block.present & (column > 0) for column in self.preference] or [block.present]
        # Each good is shifted by the highest potential among those who want it. With one shift
        # for all goods, the denominator of Eq. 5 could underflow to 0.
        origins = [block.max_half_potential(among) for among in wanting]
        self.z = [block.z(origin, among) for origin, among in zip(origins, wanting, strict=True)]
        self.half_origin = origins[0]
        self.weighted_z = [z if block.has_unit_weights else z * self.weight for z in self.z]
        self.t_limit = reduce(np.maximum, map(t_limit_of, self.z))
        self.equal_share = ratio(block.pool.sum(axis=1), block.members)

    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        factors, sums, _ = self._factors(t)
        by_good = []
        for good, (pool, total) in enumerate(zip(self.pool, sums, strict=True)):
            tiles = [factor[good] for factor in factors]
            amounts = tiles[0] if len(tiles) == 1 else np.hstack(tiles)
            if self.has_absent:
                amounts *= self.weight > 0
            amounts /= np.where(total > 0, total, 1)[:, None]  # Eq. 1 and 5: P = factor / sum
            amounts *= pool[:, None]  # Eq. 2 and 6: N = pool × P
            by_good.append(amounts)
        return by_good, (np.array(self.pool) * (sums == 0)).T

    def amounts(self, t: Floats) -> Floats:
        return reduce(np.add, self.allocate(t)[0])  # Eq. 7 and 10

    def _factors(self, t: Floats) -> tuple[list[list[Floats]], Floats, Floats]:
        """Return the Boltzmann factors by tile and good, each good's sum of them, and its μ."""
        is_zero = not t.any()

        def of_tile(tile: Tile) -> tuple[list[Floats], Floats]:
            factors, sums = [], []
            for good, z in enumerate(self.z):
                if is_zero:
                    factor = np.ones_like(z[tile])
                else:
                    factor = z[tile] * t[:, None]
                    np.exp(factor, out=factor)  # the numerator of Eq. 1
                if self.preference:
                    factor *= self.preference[good][tile]  # Eq. 3
                factors.append(factor)
                total = dot(factor, self.weight[tile])  # the denominator of Eq. 1 and 5
                sums.append((total, dot(factor, self.weighted_z[good][tile])))
            return factors, np.array(sums)

        factors, tile_sums = zip(*self.map_fn(of_tile, self.tiles), strict=True)
        sums = reduce(np.add, tile_sums)
        return list(factors), sums[:, 0], ratio(sums[:, 1], sums[:, 0])

    def _evaluate(self, t: Floats, near: Points | None, bound: bool) -> tuple[Points, TailBound]:
        factors, sums, mean = self._factors(t)
        multipliers = ratio(np.array(self.pool), sums)
        is_large = t > SMALL_T

        def of_tile(job: tuple[Tile, list[Floats]]) -> tuple[Floats, Floats | float]:
            tile, by_good = job
            weight = self.utility_weight[tile]
            rates = [z[tile] - mu[:, None] for z, mu in zip(self.z, mean, strict=True)]
            # In place, each factor becomes an allocation (Eq. 2 and 6) and then allocation / need.
            for part, multiplier in zip(by_good, multipliers, strict=True):
                part *= multiplier[:, None]
                part *= self.inverse_need[tile]
            r = reduce(np.add, by_good)  # Eq. 7
            if self.endowment_ratio is not None:
                r = r + self.endowment_ratio[tile]
            need = self.need[tile] if self.utility.reads_need else r
            value, slope = self.utility.shape(r, need)  # Eq. 8
            total = tail = dot(value, weight)  # Eq. 9
            lowest_z: Floats | float = 0.0
            if bound:
                lowest_z = self._lowest_relevant_z(tile, by_good) if is_large.any() else -1.0
                tail = dot(self._max_utility_beyond(tile, by_good, rates, value), weight)
            for rate, part in zip(rates, by_good, strict=True):
                rate *= part  # dN/dt = N·(z - μ), here divided by the need
            slope *= reduce(np.add, rates)  # Eq. 11: du/dr × dr/dt
            return np.array([total, dot(slope, weight), tail]), lowest_z

        jobs = zip(self.tiles, factors, strict=True)
        totals, lowest = zip(*self.map_fn(of_tile, jobs), strict=True)
        value, slope, tail = reduce(np.add, totals)
        max_rate = -reduce(np.minimum, lowest, reduce(np.minimum, mean))
        point = Points.of(t=t, value=value + self.constant_utility, slope=slope)
        return point, TailBound(np.where(is_large, max_rate, 1.0), tail + self.constant_utility)

    def _lowest_relevant_z(self, tile: Tile, ratios: list[Floats]) -> Floats:
        """Return the lowest z of any player whose allocation / need is not negligible."""
        least = NEGLIGIBLE / len(ratios)
        lows = [(z[tile] * (r > least)).min(axis=1) for z, r in zip(self.z, ratios, strict=True)]
        return np.asarray(reduce(np.minimum, lows))

    def _max_utility_beyond(
        self, tile: Tile, ratios: list[Floats], rates: list[Floats], value: Floats
    ) -> Floats:
        """Return an upper bound on each player's u at any larger t. May overwrite `value`."""
        if self.utility.is_cost:
            # The amounts of those with z = 0 only grow. The others' amounts at best fall to 0.
            r = sum(part * (z[tile] == 0) for z, part in zip(self.z, ratios, strict=True))
            if self.endowment_ratio is not None:
                r = np.maximum(r + self.endowment_ratio[tile], 0)
            return self.utility.shape(np.asarray(r), self.need[tile])[0]
        # μ only grows, so a player below it for every good only loses. The others may reach 1.
        return np.maximum(value, reduce(np.maximum, rates) > 0, out=value)

    def surrogate(self, block: Block) -> Surrogate | None:
        """Binning pays only for a group that is larger than a usual block."""
        if self.width <= BLOCK_ROWS or self.endowment_ratio is not None or len(self.pool) > 1:
            return None
        return binned_surrogate(self, block, self.z[0])

    def derivatives(self, t: Floats) -> Derivatives:
        by_good, means = self._allocations_and_means(t)
        slopes = [part * (z - mu) for part, z, mu in zip(by_good, self.z, means, strict=True)]
        ratios = [part * self.inverse_need for part in by_good]
        lowest_z = self._lowest_relevant_z(np.s_[:, :], ratios)
        max_rate = np.where(
            t > SMALL_T, -np.minimum(lowest_z, reduce(np.minimum, means)[:, 0]), 1.0
        )
        return Derivatives(reduce(np.add, by_good), reduce(np.add, slopes), max_rate)

    def amounts_between(self, left: Floats, right: Floats) -> AmountRange:
        """ln N is concave in t. N passes its values at both ends only if μ crosses the player's z."""
        least, most = [], []
        ends = *self._allocations_and_means(left), *self._allocations_and_means(right)
        for z, a, mean_a, b, mean_b in zip(self.z, *ends, strict=True):
            overshoot = (right - left)[:, None] * (mean_b - mean_a) / 4
            least.append(np.minimum(a, b))
            most.append(np.maximum(a, b) * np.exp(overshoot * ((z > mean_a) & (z < mean_b))))
        return AmountRange(reduce(np.add, least), reduce(np.add, most), np.zeros(len(left), bool))

    def max_amounts_beyond(self, t: Floats) -> Floats:
        """μ only grows, so a player below it only loses. Any other might take the whole pool."""
        goods = zip(self.z, self.pool, *self._allocations_and_means(t), strict=True)
        most = [np.where(z > mu, ratio(c[:, None], self.weight), now) for z, c, now, mu in goods]
        return reduce(np.add, most)

    def log_multiplier(self, t: Floats) -> tuple[Floats, Floats]:
        _, sums, mean = self._factors(t)
        return np.log(ratio(self.pool[0], sums[0])), mean[0]

    def free_amounts(self, by_good: list[Floats]) -> Floats:
        """β does not move a good if all who want it have the same potential."""
        if len(by_good) == 1:
            return by_good[0]
        can_move = [((z < 0) & (z > ABSENT)).any(axis=1, keepdims=True) for z in self.z]
        return reduce(np.add, map(np.multiply, by_good, can_move))

    def _allocations_and_means(self, t: Floats) -> tuple[list[Floats], list[Floats]]:
        """Return each good's allocation, and its μ as a column."""
        by_good = self.allocate(t)[0]
        goods = zip(by_good, self.weighted_z, self.pool, strict=True)
        return by_good, [ratio(dot(part, z), pool)[:, None] for part, z, pool in goods]
