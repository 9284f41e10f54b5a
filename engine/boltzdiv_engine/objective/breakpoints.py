"""Bound the effect on U of players who reach or leave a floor or cap within an interval of t.

Here t is β × (the group's range of potentials), and z is a player's potential, shifted and divided
by that range. A t at which a player reaches or leaves a bound is a breakpoint: U is continuous
there, but its slope jumps.

Let f be the amount of each free player (one who is at no bound) and m their marginal utility. Then
dU/dt = Σ f·(m - m̄)·(z - μ), where m̄ and μ are the means of m and z, weighted by f. So the jump at
a breakpoint is about f·(m - m̄)·(z - μ), and only the few players near a bound need to be examined.
"""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import NARROW, Floats, Ints, Tile, chunks, take_rows
from boltzdiv_engine.objective.base import Objective, tangent_error
from boltzdiv_engine.optimize.intervals import Field, Intervals, Points, StructOfArrays
from boltzdiv_engine.optimize.protocol import ERROR_PER_JUMP, Breakpoints


class BoundedPoints(Points):
    """Points of an objective with floors or caps."""

    multiplier = Field()
    """λ"""
    free_total = Field()
    """Σ f"""
    mean_z = Field()
    """μ"""
    mean_marginal = Field()
    """m̄"""


class Midpoints(StructOfArrays):
    """A linear model of each interval, taken at its middle.

    There ln(unclipped amount / equal share) is `log_multiplier` + t·z, to within `error`.
    """

    t = Field()
    equal_share = Field()
    log_multiplier = Field()
    half_change = Field()
    """Half of the change of ln λ over the interval."""
    half_width = Field()
    error = Field()
    max_move = Field()
    """The most that any relevant ln(allocation) can change over the interval."""
    mean_z = Field()
    mean_marginal = Field()


class BreakpointFinder(NamedTuple):
    objective: Objective
    z: Floats
    log_bounds: list[Floats]
    """ln(bound / equal share), for the floors, the caps or both."""

    def within(self, intervals: Intervals) -> Breakpoints:
        objective, group = self.objective, intervals.group
        a, b = BoundedPoints(intervals.left.array), BoundedPoints(intervals.right.array)
        width, change = b.t - a.t, np.log(b.multiplier / a.multiplier)
        max_move = objective.utility.log_step * intervals.fraction
        middle = Midpoints.of(
            t=(a.t + b.t) / 2,
            equal_share=objective.equal_share[group],
            log_multiplier=np.log(a.multiplier / objective.equal_share[group]) + change / 2,
            half_change=change / 2,
            half_width=width / 2,
            error=np.minimum(tangent_error(width, change, a.mean_z, b.mean_z), max_move) / 2,
            max_move=max_move,
            mean_z=(a.mean_z + b.mean_z) / 2,
            mean_marginal=(a.mean_marginal + b.mean_marginal) / 2,
        )
        sums, clear = np.zeros((6, len(group))), np.ones((2, len(group)))
        for some in chunks(len(group), objective.groups_per_call):
            jobs = [(tile, group[some], middle[some]) for tile in objective.tiles]
            for tile_sums, tile_clear in objective.map_fn(lambda job: self._of_tile(*job), jobs):
                sums[:, some] += tile_sums
                clear[:, some] = np.minimum(clear[:, some], tile_clear)
        crossing, by_marginal, by_z, by_both, moved_utility, moved_amount = sums

        # As players come and go, m̄ and μ shift too, and the more so the less money stays free.
        staying = np.maximum(np.minimum(a.free_total, b.free_total) - crossing, 0)
        marginal_shift = np.abs(a.mean_marginal - b.mean_marginal) / 2 + by_marginal / staying
        z_shift = np.abs(a.mean_z - b.mean_z) / 2 + by_z / staying
        jumps = by_both + z_shift * by_marginal + marginal_shift * (by_z + z_shift * crossing)
        slope_jump = np.where(crossing > 0, np.fmin(jumps * width, np.inf), 0)
        # However the means shift, U changes by no more than the utility of the money that moves.
        max_marginal = np.maximum(np.abs(a.mean_marginal), np.abs(b.mean_marginal))
        error = np.minimum(ERROR_PER_JUMP * slope_jump, moved_utility + moved_amount * max_marginal)
        return Breakpoints(error, slope_jump, clear[0], 1 - clear[1])

    def _of_tile(self, tile: Tile, group: Ints, middle: Midpoints) -> tuple[Floats, Floats]:
        """Find the players of a tile who may cross a bound within each interval.

        Returns the sums of their `_terms`, and the fraction of each interval that is clear of
        breakpoints at its start and at its end.
        """
        count, (group_count, width) = len(group), self.z.shape
        rows = None if group_count == count == 1 else group
        z = take_rows(self.z[tile], rows)
        log_amount = z * middle.t[:, None]
        log_amount += middle.log_multiplier[:, None]
        radius = z * middle.half_width[:, None]
        radius += middle.half_change[:, None]
        np.abs(radius, out=radius)
        radius += middle.error[:, None]
        sums, clear = np.zeros((6, count)), np.ones((2, count))
        for log_bound in self.log_bounds:
            gap = take_rows(log_bound[tile], rows) - log_amount
            may_cross = np.abs(gap) <= radius
            # Flat indices follow the memory layout, which is column by column for a narrow block.
            found = np.flatnonzero(may_cross.T if width <= NARROW else may_cross)
            if not len(found):
                continue
            if width <= NARROW:
                player, interval = np.divmod(found, count)
                index = player * group_count + group[interval]
            else:
                interval, player = np.divmod(found, z.shape[1])
                index = group[interval] * width + player + tile[1].start
            terms, margins = self._terms(log_bound, index, _at(gap, found), middle[interval])
            for total, term in zip(sums, terms, strict=True):
                total += np.bincount(interval, term, count)
            for side, margin in zip(clear, margins, strict=True):
                np.minimum.at(side, interval, np.fmax(margin / 2 - 1e-9, 0))
        return sums, clear

    def _terms(
        self, log_bound: Floats, index: Ints, gap: Floats, middle: Midpoints
    ) -> tuple[list[Floats], list[Floats]]:
        """Describe each player who may cross a bound.

        The first list holds f, f·|m - m̄|, f·|z - μ|, f·|m - m̄|·|z - μ|, and the utility and the
        amount that can move. The second holds the distance of the breakpoint from the start and
        from the end of the interval, in half widths.
        """
        objective, utility = self.objective, self.objective.utility
        z, amount = _at(self.z, index), np.exp(_at(log_bound, index)) * middle.equal_share
        r = holding = amount * _at(objective.inverse_need, index)
        if objective.endowment_ratio is not None:
            holding = r + _at(objective.endowment_ratio, index)
        gain = utility.shape(holding, _at(objective.need, index) if utility.reads_need else r)[1]
        gain *= r * _at(objective.utility_weight, index)  # f·m
        free = amount * _at(objective.weight, index)
        half_move = z * middle.half_width + middle.half_change
        move = np.minimum(2 * (np.abs(half_move) + middle.error), middle.max_move)
        moved_utility, z_gap = move * np.abs(gain), np.abs(z - middle.mean_z)
        # Away from the bound m changes too, by about its own size over one step of the search.
        by_marginal = np.abs(gain - middle.mean_marginal * free)
        by_marginal += moved_utility * (0.5 / utility.log_step)
        terms = [free, by_marginal, free * z_gap, by_marginal * z_gap, moved_utility, move * free]
        position, uncertainty = gap / half_move, 2 * middle.error / np.abs(half_move)
        return terms, [1 + position - uncertainty, 1 - position - uncertainty]


def _at(array: Floats, index: Ints) -> Floats:
    """Return elements by their position in memory, which is faster than by row and column."""
    if not array.strides[1]:
        return np.full(len(index), array[0, 0])
    return (array.T if array.shape[1] <= NARROW else array).reshape(-1).take(index)
