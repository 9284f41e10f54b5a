"""A large group without bounds, sketched by some thousand rows that each stand for many alike.

A player's utility is φ(x), where x = ln λ + t·z + d and d = ln (size / need). Players are sorted into
cells of like z and d, and each cell is put at its mean. That is exact to first order, so U is off by
at most max |φ''| / 2 times the variance of x within the cells, and ln λ by half that of t·z.
"""

from functools import reduce
from typing import Self

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints, Spread, Tile, ratio, tiles_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.objective.base import FADED
from boltzdiv_engine.optimize.intervals import Points, Stretches, join_points
from boltzdiv_engine.optimize.protocol import Kinks, Outlook, Sketch

Z_CELLS, D_CELLS = 384, 384
REACH = 48.0  # by then a cell spans an eighth of a stride
# The most that the first and second derivatives of tanh(exp(x)) can be.
STEEPEST, SHARPEST = 0.45, 0.53
BINNED = 600_000  # rows at once: several for each cell
SAMPLE = 2_048  # rows that show where most d lie
TAME = 1e15


def can_be_binned(block: Block) -> bool:
    if block.utility.name != "tanh" or block.pool.shape[1] > 1:
        return False
    pool, least = block.pool[0, 0], block.lightest[0]
    scales = pool, block.total_mass[0], block.members[0], least, pool / least
    return pool / least * block.per_need.max() < TAME and all(TAME**-0.6 < x < TAME for x in scales)


def stand_in(
    utility: Utility,
    pool: float,
    z: Floats,
    claim: Floats,
    mass: Floats,
    per_need: Floats,
    satiated: float,
    spread: Spread,
) -> Sketch | None:
    """Each array is one lane. `claim` is weight × size, and `per_need` is size / need."""
    sampled = np.log(per_need[0, :: max(z.shape[1] // SAMPLE, 1)])
    sampled = sampled[np.isfinite(sampled)]
    low, high = (sampled.min() - 0.3, sampled.max() + 0.3) if len(sampled) else (0.0, 1.0)
    d_width, is_plain = (high - low) / (D_CELLS - 1), claim is mass and not claim.strides[1]

    def of_tile(tile: Tile) -> tuple[Floats, Floats, Floats]:
        """By cell, sums of 1 and of the offsets from its centre, in cell widths; and of their squares."""
        z_off = np.maximum(z[tile][0], -1) * -(Z_CELLS - 1)
        d_off = np.log(np.maximum(per_need[tile][0], 1e-300).astype(np.float32)).astype(float)
        d_off -= low
        d_off *= 1 / d_width
        z_cell, d_cell = np.rint(z_off), np.rint(d_off)
        np.minimum(np.maximum(d_cell, 0, out=d_cell), D_CELLS - 1, out=d_cell)
        z_off -= z_cell
        d_off -= d_cell
        d_cell += z_cell * D_CELLS
        cell, count = d_cell.astype(np.int64), Z_CELLS * D_CELLS
        if is_plain:
            worth, weighted = None, [z_off, d_off]
        else:
            # Whoever can get nothing has no part in U, and no d.
            d_off[absent := per_need[tile][0] < 1e-37] = 0
            worth = mass[tile][0] * ~absent
            weighted = [z_off * worth, d_off * worth]
        sums = np.array([np.bincount(cell, values, count) for values in (worth, *weighted)], float)
        squares = np.array(
            [np.einsum("i,i", a, b) for a, b in zip(weighted, (z_off, d_off), strict=True)]
        )
        if is_plain:
            return sums, squares, sums[:2].reshape(2, Z_CELLS, D_CELLS).sum(axis=2)
        money, cell = claim[tile][0], z_cell.astype(np.int64)
        return (
            sums,
            squares,
            np.array([np.bincount(cell, v, Z_CELLS) for v in (money, money * z_off)], float),
        )

    sums, squares, claims = (
        reduce(np.add, part)
        for part in zip(*spread(of_tile, tiles_of(z.shape[1], BINNED)), strict=True)
    )
    cells, filled = np.flatnonzero(sums[0]), np.flatnonzero(claims[0])
    worth, z_off, d_off = sums[0, cells], *ratio(sums[1:, cells], sums[0, cells])
    curve = StandIn(
        utility,
        satiated,
        mass=worth,
        z=(cells // D_CELLS + z_off) / -(Z_CELLS - 1),
        r=pool * np.exp(low + (cells % D_CELLS + d_off) * d_width),
        claim=claims[0, filled],
        claim_z=(filled + claims[1, filled] / claims[0, filled]) / -(Z_CELLS - 1),
        spreads=np.sqrt(squares) * [1 / (Z_CELLS - 1), d_width],
    )
    return Sketch(curve, REACH) if np.isfinite(squares).all() else None


class StandIn:
    """A single lane, for the search."""

    is_smooth, most_lanes = True, 1

    def __init__(
        self,
        utility: Utility,
        satiated: float,
        *,
        mass: Floats,
        z: Floats,
        r: Floats,
        claim: Floats,
        claim_z: Floats,
        spreads: Floats,
    ) -> None:
        self.utility, self.satiated, self.mass, self.z, self.r = utility, satiated, mass, z, r
        self.claim, self.claim_z, self.spreads = claim, claim_z, spreads

    def blur(self, lanes: Ints, t: Floats) -> Floats:
        by_cells = SHARPEST / 2 * (t * self.spreads[0] + self.spreads[1]) ** 2
        # Within a cell t·z has a variance of at most a quarter of its range squared, and d is
        # rounded to single precision.
        by_level = STEEPEST * self.mass.sum() * ((t / (Z_CELLS - 1)) ** 2 / 8 + 3e-6)
        blur: Floats = by_cells + by_level
        return blur

    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        money = self.claim * np.exp(t * self.claim_z)
        mean = (money * self.claim_z).sum() / money.sum()
        r = self.r * np.exp(t * self.z) / money.sum()
        value, slope = self.utility.shape(r, r)
        # A cell that the mean may cut through counts as above it.
        best = np.maximum(value, self.z > mean - 2 / Z_CELLS)
        total, slope, tail = (
            np.array([self.mass * part]).sum(axis=1)
            for part in (value, slope * r * (self.z - mean), best)
        )
        speed = 1 / Z_CELLS - min(mean, (self.z * (r > FADED)).min(initial=0))
        point = Points.of(t=t, value=total + self.satiated, slope=slope)
        return point, Outlook(np.array([speed]), tail + self.satiated)

    def probe(self, t: Floats, near: Points | None = None) -> Points:
        return self.survey(t, near)[0]

    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points:
        return join_points([self.probe(one) for one in t[:, None]])

    def take(self, lanes: Ints) -> Self:
        return self

    def kinks(self, stretches: Stretches) -> Kinks:
        return Kinks.none(stretches)

    def sharp_mass(self, lanes: Ints, part: Floats) -> Floats:
        return np.zeros_like(part)
