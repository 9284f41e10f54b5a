"""The two operations of branch and bound: classify intervals of t, and split them.

An interval is classified by the cubic that has U's values and slopes at both ends (the cubic
Hermite interpolant), with an allowance for breakpoints, sharp bends and a surrogate's error. It is
pruned, or holds one smooth maximum, or is undecided and must be split.
Here t is β × (the group's range of potentials).
"""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.optimize.intervals import NOISE, Incumbent, Intervals, join_intervals
from boltzdiv_engine.optimize.protocol import ERROR_PER_JUMP, Breakpoints, Searchable

# U counts as monotone if the cubic's middle coefficient is at least this fraction of the outer two.
MONOTONE_MARGIN = 0.1
# Jumps in U's slope put the cubic's slope off by at most this many times their sum.
SLOPE_ERROR_PER_JUMP = 1.5
# A surrogate's slope, over one step of the scan, is trusted to this many times its error bound.
SLOPE_ERROR_PER_BOUND = 3.0
# An interval is split beside its breakpoints if that leaves this fraction of it clear of them.
MIN_CLEAR = 0.45


class Classification(NamedTuple):
    is_pruned: Bools
    """The interval holds no maximum that could beat the incumbent."""
    is_peak: Bools
    """It holds one smooth maximum that could."""
    end_value: Floats
    """U at its higher end."""
    breakpoints: Breakpoints


class CubicSlopes(NamedTuple):
    """The Bernstein coefficients of the cubic's derivative, times the interval's width.

    The derivative lies between the least and the greatest of the three.
    """

    first: Floats
    middle: Floats
    last: Floats
    error: Floats | float
    """How far the true slope may be from them. It is the float 0 unless U is a surrogate."""


def classify_intervals(
    objective: Searchable, intervals: Intervals, best: Incumbent
) -> Classification:
    group, left, right, fraction, known_jump = intervals
    value_error, best_value = objective.error_bound(right.t), best.value[group]
    first, middle, last, error = slopes = cubic_slopes(intervals, value_error)
    no_peak, end_value = has_no_peak(*slopes), np.maximum(left.value, right.value)
    is_peak = (first > error) & (last <= -error) & (first >= middle) & (middle >= last)
    # `gap` is how far the incumbent is above the most that a smooth U could reach in the interval.
    overshoot = np.maximum(np.abs(first), np.abs(last)) + np.abs(right.value - left.value)
    gap = best_value + NOISE * np.abs(best_value) - (end_value + value_error + overshoot * ~no_peak)
    if objective.is_smooth:
        pruned = (no_peak & ~is_peak) | (gap >= 0)
        return Classification(pruned, is_peak & ~pruned, end_value, Breakpoints.none(intervals))

    unresolved = objective.unresolved_utility(group, fraction)

    def can_prune(jump_error: Floats, jump: Floats) -> Bools:
        monotone = _is_monotone(first, middle, last, error + SLOPE_ERROR_PER_JUMP * jump)
        return np.asarray((monotone & (unresolved == 0)) | (gap >= jump_error + unresolved))

    # An interval has no more breakpoints than the one it was split from. That often suffices to
    # prune it, and saves looking for its own.
    found = np.array([ERROR_PER_JUMP * known_jump, known_jump, 0 * fraction, 0 * fraction + 1])
    unknown = np.flatnonzero(~can_prune(*found[:2]))
    if len(unknown):
        found[:, unknown] = objective.breakpoints(intervals.where(unknown))
    jump_error, jump = found[:2]
    is_smooth = (jump_error == 0) & (unresolved == 0)
    pruned = (no_peak & is_smooth & ~is_peak) | can_prune(jump_error, jump)
    # Without breakpoints, or with a sharp bend, no part is known to be clear: split in the middle.
    found[2:, np.flatnonzero((jump_error == 0) | (unresolved > 0))] = [[0], [1]]
    return Classification(pruned, is_peak & is_smooth & ~pruned, end_value, Breakpoints(*found))


def split_intervals(
    objective: Searchable, intervals: Intervals, kind: Classification, chosen: Ints, best: Incumbent
) -> Intervals:
    """Split each chosen interval beside its breakpoints if they lie close together, or else halve it."""
    group, left, right, fraction, _ = intervals.where(chosen)
    _, jump, first, last = (field[chosen] for field in kind.breakpoints)
    cut, width = np.clip(np.where(first > 1 - last, first, last), 1e-6, 1 - 1e-6), right.t - left.t
    is_inside = (left.t + cut * width > left.t) & (left.t + cut * width < right.t)
    is_useful = (np.maximum(first, 1 - last) >= MIN_CLEAR) & (first <= last)
    cut = np.where(is_useful & is_inside, cut, 0.5)
    centre = objective.evaluate_pairs(group, left.t + cut * width, left)
    best.update(group, centre.t, centre.value - objective.error_bound(centre.t))
    jump = np.where(
        jump > 0, jump, np.inf
    )  # the new point may reveal breakpoints that the ends hid
    parts = (left, centre, cut), (centre, right, 1 - cut)
    return join_intervals([Intervals(group, a, b, fraction * f, jump * f) for a, b, f in parts])


def cubic_slopes(intervals: Intervals, value_error: Floats | float) -> CubicSlopes:
    left, right = intervals.left, intervals.right
    width = right.t - left.t
    first, last = left.slope * width, right.slope * width
    middle = 3 * (right.value - left.value) - first - last
    if isinstance(value_error, float):
        return CubicSlopes(first, middle, last, 0.0)
    # Over a short interval a surrogate's slopes are more reliable than the difference of its values.
    linear = (first + last) / 2
    middle = linear + (middle - linear) * ~(np.abs(middle - linear) <= 3 * value_error)
    slope_error = SLOPE_ERROR_PER_BOUND * value_error * intervals.fraction
    return CubicSlopes(first, middle, last, slope_error)


def has_no_peak(first: Floats, middle: Floats, last: Floats, error: Floats | float) -> Bools:
    """Return whether the cubic is clearly monotone, or convex."""
    is_convex = (first < middle) & (middle < last)
    if not isinstance(error, float):
        is_convex &= np.minimum(np.abs(first), np.abs(last)) > error
    return _is_monotone(first, middle, last, error) | is_convex


def _is_monotone(first: Floats, middle: Floats, last: Floats, error: Floats | float) -> Bools:
    margin = MONOTONE_MARGIN * (first + last)
    rising = (np.minimum(first, last) > error) & (middle - error >= margin)
    falling = (np.maximum(first, last) <= -error) & (middle + error <= margin)
    return np.asarray(rising | falling)
