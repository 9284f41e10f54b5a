"""Approximate the U of one very large group by binning its players on a 2-D grid.

This applies to one good and tanh, without bounds or endowments. A player's utility is then
φ(x) = tanh(exp(x)), where x = ln λ + t·z + d. Here t is β × (the range of potentials), z is
(potential - the highest potential) / that range, and d = ln(size / need). Players are binned by z
and d, and each bin is treated as one player at its mean. That is exact to first order, so U is off
by at most max |φ''| / 2 times the variance of x within the bins, and ln λ by half that of t·z.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints, Tile, masked, ratio, tiles_of
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.objective.base import NEGLIGIBLE, Objective
from boltzdiv_engine.optimize.intervals import Intervals, Points, join_points
from boltzdiv_engine.optimize.protocol import Breakpoints, Surrogate, TailBound

Z_BINS, D_BINS = 384, 384
MAX_T = 48.0  # at this t, one bin of z spans an eighth of a step of the search
MAX_SLOPE, MAX_CURVATURE = 0.45, 0.53  # upper bounds on |φ'| and |φ''|
TILE_ROWS = 600_000  # players that are binned at once: several for each bin
SAMPLE = 2_048  # players who are sampled to find the range of d
# d is computed in single precision, which ends at 1e-38 and 3e38. Inputs must stay far from that.
MAX_SCALE = 1e15


def binned_surrogate(objective: Objective, block: Block, z: Floats) -> Surrogate | None:
    """Bin the block's only group. Return None if its utility or its scale does not allow that."""
    pool, utility_weight = block.pool[0, 0], objective.utility_weight
    share, size_per_need = objective.weight, objective.inverse_need  # share is weight × size
    if block.size is not None:
        share, size_per_need = share * block.size, size_per_need * block.size
    if block.utility.name != "tanh" or not _is_well_scaled(block, share):
        return None
    sample = np.log(size_per_need[0, :: max(block.width // SAMPLE, 1)])
    sample = sample[np.isfinite(sample)]
    d_low, d_high = (sample.min() - 0.3, sample.max() + 0.3) if len(sample) else (0.0, 1.0)
    d_width = (d_high - d_low) / (D_BINS - 1)
    is_unweighted = share is utility_weight and not share.strides[1]

    def of_tile(tile: Tile) -> tuple[Floats, Floats, Floats]:
        """Return three sets of sums. Offsets are from a bin's centre, in bin widths.

        They are the utility weight and the weighted offsets of z and d in each bin, the weighted
        squares of those offsets over all bins, and the share and its z offset in each bin of z.
        """
        z_offset = np.maximum(z[tile][0], -1) * -(Z_BINS - 1)
        d = np.log(np.maximum(size_per_need[tile][0], 1e-300).astype(np.float32))
        d_offset = d.astype(float)
        d_offset -= d_low
        d_offset *= 1 / d_width
        z_bin, d_bin = np.rint(z_offset), np.rint(d_offset)
        np.minimum(np.maximum(d_bin, 0, out=d_bin), D_BINS - 1, out=d_bin)
        z_offset -= z_bin
        d_offset -= d_bin
        d_bin += z_bin * D_BINS
        index, offsets = d_bin.astype(np.int64), [z_offset, d_offset]
        weight, weighted = None, offsets
        if not is_unweighted:
            # A player who can get nothing has no d, and adds nothing to U.
            is_absent = size_per_need[tile][0] < 1e-37
            d_offset[is_absent] = 0
            weight = utility_weight[tile][0] * ~is_absent
            weighted = [z_offset * weight, d_offset * weight]
        sums = np.array(
            [np.bincount(index, v, Z_BINS * D_BINS) for v in (weight, *weighted)], float
        )
        squares = np.array([np.einsum("i,i", a, b) for a, b in zip(weighted, offsets, strict=True)])
        if is_unweighted:
            return sums, squares, sums[:2].reshape(2, Z_BINS, D_BINS).sum(axis=2)
        shares, index = share[tile][0], z_bin.astype(np.int64)
        by_z = [np.bincount(index, values, Z_BINS) for values in (shares, shares * z_offset)]
        return sums, squares, np.array(by_z, float)

    by_tile = objective.map_fn(of_tile, tiles_of(block.width, TILE_ROWS))
    sums, squares, shares = (reduce(np.add, parts) for parts in zip(*by_tile, strict=True))
    bins, z_bins = np.flatnonzero(sums[0]), np.flatnonzero(shares[0])
    z_offset, d_offset = ratio(sums[1:, bins], sums[0, bins])
    binned = BinnedObjective(
        block.utility,
        objective.constant_utility[0],
        utility_weight=sums[0, bins],
        z=(bins // D_BINS + z_offset) / -(Z_BINS - 1),
        pool_ratio=pool * np.exp(d_low + (bins % D_BINS + d_offset) * d_width),
        share=shares[0, z_bins],
        share_z=(z_bins + shares[1, z_bins] / shares[0, z_bins]) / -(Z_BINS - 1),
        deviations=np.sqrt(squares) * [1 / (Z_BINS - 1), d_width],
    )
    return Surrogate(binned, MAX_T) if np.isfinite(squares).all() else None


def _is_well_scaled(block: Block, share: Floats) -> bool:
    pool, least_share = block.pool[0, 0], masked(share, block.sharing, np.inf).min()
    max_amount = pool / least_share
    scales = pool, block.utility_weight.sum(), block.members[0], least_share, max_amount
    is_moderate = all(MAX_SCALE**-0.6 < scale < MAX_SCALE for scale in scales)
    return is_moderate and max_amount * block.inverse_need.max() < MAX_SCALE


@dataclass
class BinnedObjective:
    """The approximate U of a single group. It implements the search's protocol, Searchable."""

    utility: Utility
    constant_utility: float
    utility_weight: Floats
    """For each bin that holds players, as are `z` and `pool_ratio`."""
    z: Floats
    pool_ratio: Floats
    """pool × size / need"""
    share: Floats
    """The sum of weight × size in each bin of z that holds players."""
    share_z: Floats
    """The mean z of that share."""
    deviations: Floats
    """For z and for d, the root of the weighted sum of squared offsets within the bins."""
    is_smooth = True
    groups_per_call = 1

    def error_bound(self, t: Floats) -> Floats:
        from_bins = MAX_CURVATURE / 2 * (t * self.deviations[0] + self.deviations[1]) ** 2
        # Within a bin, the variance of t·z is at most a quarter of its range squared. The constant
        # allows for the rounding of d to single precision.
        log_error = (t / (Z_BINS - 1)) ** 2 / 8 + 3e-6
        return np.asarray(from_bins + MAX_SLOPE * self.utility_weight.sum() * log_error)

    def evaluate_with_bound(self, t: Floats, near: Points | None) -> tuple[Points, TailBound]:
        factors = self.share * np.exp(t * self.share_z)
        mean_z = (factors * self.share_z).sum() / factors.sum()
        r = self.pool_ratio * np.exp(t * self.z) / factors.sum()  # Eq. 2, divided by the need
        value, slope = self.utility.shape(r, r)  # Eq. 8
        # Players above the mean z may reach u = 1. A bin that may straddle it counts as above.
        best = np.maximum(value, self.z > mean_z - 2 / Z_BINS)
        terms = value, slope * r * (self.z - mean_z), best  # Eq. 9, Eq. 11, and the bound
        total, slope, tail = (np.array([self.utility_weight * x]).sum(axis=1) for x in terms)
        max_rate = 1 / Z_BINS - min(mean_z, (self.z * (r > NEGLIGIBLE)).min(initial=0))
        point = Points.of(t=t, value=total + self.constant_utility, slope=slope)
        return point, TailBound(np.array([max_rate]), tail + self.constant_utility)

    def value_and_slope(self, t: Floats, near: Points | None = None) -> Points:
        return self.evaluate_with_bound(t, near)[0]

    def evaluate_pairs(self, groups: Ints, t: Floats, near: Points | None = None) -> Points:
        return join_points([self.value_and_slope(one) for one in t[:, None]])

    def take(self, groups: Ints) -> Self:
        return self

    def breakpoints(self, intervals: Intervals) -> Breakpoints:
        return Breakpoints.none(intervals)

    def unresolved_utility(self, groups: Ints, fraction: Floats) -> Floats:
        return np.zeros_like(fraction)
