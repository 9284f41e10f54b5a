"""The paper's division, with one good or several and no bounds (Eq. 1 to 11)."""

from functools import reduce
from typing import Any

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, Floats, Spread, dot, ratio
from boltzdiv_engine.model.blocks import ABSENT, Block
from boltzdiv_engine.objective.base import FADED, Curve, Motion, Span, horizon_of
from boltzdiv_engine.objective.binned_surrogate import can_be_binned, stand_in
from boltzdiv_engine.optimize.intervals import Points
from boltzdiv_engine.optimize.protocol import Outlook, Sketch

# Up to this t few players have faded, so the greatest possible speed is assumed, unmeasured.
NEAR = 4.0


class FreeCurve(Curve):
    def __init__(self, block: Block, spread: Spread = map) -> None:
        super().__init__(block, spread)
        self.has_absent = block.problem.weight is not None and not block.present.all()
        self.pool = [np.ascontiguousarray(amounts) for amounts in block.pool.T]
        tastes = block.problem.preferences
        self.preference = [] if tastes is None else [block.gather(taste) for taste in tastes.T]
        if block.size is not None:
            self.preference = [taste * block.size for taste in self.preference] or [block.size]
        wanting = [block.present & (taste > 0) for taste in self.preference] or [block.present]
        # Each good is shifted by its own top potential, or its sum would underflow to 0.
        tops = [block.top(among) for among in wanting]
        self.z = [block.offsets(top, among) for top, among in zip(tops, wanting, strict=True)]
        self.origin = tops[0]
        self.weighted_z = [z if block.has_unit_weights else z * self.weight for z in self.z]
        self.horizon = reduce(np.maximum, map(horizon_of, self.z))
        self.even = ratio(block.pool.sum(axis=1), block.members)

    def sketch(self, block: Block) -> Sketch | None:
        if self.width <= BLOCK_ROWS or self.held is not None or not can_be_binned(block):
            return None
        claim, per_need = self.weight, self.per_need
        if self.preference:
            claim, per_need = claim * self.preference[0], per_need * self.preference[0]
        return stand_in(
            self.utility,
            self.pool[0][0],
            self.z[0],
            claim,
            self.mass,
            per_need,
            self.satiated[0],
            self.spread,
        )

    def probe(self, t: Floats, near: Points | None = None) -> Points:
        return self._evaluate(t, ahead=False)[0]

    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        return self._evaluate(t, ahead=True)

    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        factors, sums, _ = self._factors(t)
        by_good = []
        for good, (pool, total) in enumerate(zip(self.pool, sums, strict=True)):
            tiles = [factor[good] for factor in factors]
            amounts = tiles[0] if len(tiles) == 1 else np.hstack(tiles)
            if self.has_absent:
                amounts *= self.weight > 0
            amounts /= np.where(total > 0, total, 1)[:, None]
            amounts *= pool[:, None]  # Eq. 2 and 6
            by_good.append(amounts)
        return by_good, (np.array(self.pool) * (sums == 0)).T

    def amounts(self, t: Floats) -> Floats:
        return reduce(np.add, self.allocate(t)[0])

    def motion(self, t: Floats) -> Motion:
        parts, means = self._parts(t)
        rates = [part * (z - mu) for part, z, mu in zip(parts, self.z, means, strict=True)]
        lowest = self._lowest_unfaded(np.s_[:], [part * self.per_need for part in parts])
        speed = np.where(t > NEAR, -np.minimum(lowest, reduce(np.minimum, means)[:, 0]), 1.0)
        return Motion(reduce(np.add, parts), reduce(np.add, rates), speed)

    def between(self, left: Floats, right: Floats) -> Span:
        """ln N is concave in t, so only those who turn within the stretch pass both its ends."""
        least, most = [], []
        for z, a, mean_a, b, mean_b in zip(
            self.z, *self._parts(left), *self._parts(right), strict=True
        ):
            bulge = (right - left)[:, None] * (mean_b - mean_a) / 4
            least.append(np.minimum(a, b))
            most.append(np.maximum(a, b) * np.exp(bulge * ((z > mean_a) & (z < mean_b))))
        return Span(reduce(np.add, least), reduce(np.add, most), np.zeros(len(left), dtype=bool))

    def most_beyond(self, t: Floats) -> Floats:
        """μ only grows, so whoever is below it only loses; the others may take all."""
        most = [
            np.where(z > mu, ratio(pool[:, None], self.weight), part)
            for z, pool, part, mu in zip(self.z, self.pool, *self._parts(t), strict=True)
        ]
        return reduce(np.add, most)

    def level(self, t: Floats) -> tuple[Floats, Floats]:
        _, sums, mean = self._factors(t)
        return np.log(ratio(self.pool[0], sums[0])), mean[0]

    def movable(self, by_good: list[Floats]) -> Floats:
        if len(by_good) == 1:
            return by_good[0]
        contested = [((z < 0) & (z > ABSENT)).any(axis=1, keepdims=True) for z in self.z]
        return reduce(np.add, map(np.multiply, by_good, contested))

    def _parts(self, t: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each good's allocation, and as a column the mean z of its money."""
        parts = self.allocate(t)[0]
        means = zip(parts, self.weighted_z, self.pool, strict=True)
        return parts, [ratio(dot(part, z), pool)[:, None] for part, z, pool in means]

    def _factors(self, t: Floats) -> tuple[list[list[Floats]], Floats, Floats]:
        """p·exp(t·z) by tile and good, with each good's sum and its mean z (Eq. 1 and 5)."""
        at_origin = not t.any()

        def of_tile(tile: Any) -> tuple[list[Floats], Floats]:
            factors, sums = [], []
            for good, z in enumerate(self.z):
                if at_origin:
                    factor = np.ones_like(z[tile])
                else:
                    factor = z[tile] * t[:, None]
                    np.exp(factor, out=factor)
                if self.preference:
                    factor *= self.preference[good][tile]
                factors.append(factor)
                sums.append(
                    (dot(factor, self.weight[tile]), dot(factor, self.weighted_z[good][tile]))
                )
            return factors, np.array(sums)

        parts = list(self.spread(of_tile, self.tiles))
        sums = reduce(np.add, (part[1] for part in parts))
        return [part[0] for part in parts], sums[:, 0], ratio(sums[:, 1], sums[:, 0])

    def _evaluate(self, t: Floats, ahead: bool) -> tuple[Points, Outlook]:
        factors, sums, mean = self._factors(t)
        scale = ratio(np.array(self.pool), sums)
        far = t > NEAR
        any_far = far.any()

        def of_tile(job: tuple[Any, list[Floats]]) -> tuple[Floats, Floats | float]:
            tile, parts = job
            per_need, mass = self.per_need[tile], self.mass[tile]
            rates = [z[tile] - mu[:, None] for z, mu in zip(self.z, mean, strict=True)]
            for part, size in zip(parts, scale, strict=True):
                part *= size[:, None]
                part *= per_need
            r = reduce(np.add, parts)  # Eq. 7
            held = None if self.held is None else self.held[tile]
            value, slope = self.utility.shape(
                r if held is None else r + held, self.need[tile] if self.utility.reads_need else r
            )
            total = dot(value, mass)
            lowest: Floats | float = 0.0
            tail = total
            if ahead:
                lowest = self._lowest_unfaded(tile, parts) if any_far else -1.0
                tail = dot(self._best_ahead(tile, parts, rates, value), mass)
            for rate, part in zip(rates, parts, strict=True):
                rate *= part  # dN/dt = N (z - μ)
            slope *= reduce(np.add, rates)  # Eq. 11
            return np.array([total, dot(slope, mass), tail]), lowest

        results = list(self.spread(of_tile, zip(self.tiles, factors, strict=True)))
        value, slope, tail = reduce(np.add, (result[0] for result in results))
        speed = -reduce(np.minimum, (result[1] for result in results), reduce(np.minimum, mean))
        point = Points.of(t=t, value=value + self.satiated, slope=slope)
        return point, Outlook(np.where(far, speed, 1.0), tail + self.satiated)

    def _lowest_unfaded(self, tile: Any, parts: list[Floats]) -> Floats:
        faded = FADED / len(parts)
        lows = [
            (z[tile] * (part > faded)).min(axis=1) for z, part in zip(self.z, parts, strict=True)
        ]
        lowest: Floats = reduce(np.minimum, lows)
        return lowest

    def _best_ahead(
        self, tile: Any, parts: list[Floats], rates: list[Floats], value: Floats
    ) -> Floats:
        """The most that each player's u can be at any larger t. May overwrite `value`."""
        if self.utility.is_cost:  # the top of each good only gains; the others at best shed all
            r = sum(part * (z[tile] == 0) for z, part in zip(self.z, parts, strict=True))
            r = r if self.held is None else np.maximum(r + self.held[tile], 0)
            return self.utility.shape(np.asarray(r), self.need[tile])[0]
        # μ only grows, so whoever is below it for every good only loses; the others reach 1.
        return np.maximum(value, reduce(np.maximum, rates) > 0, out=value)
