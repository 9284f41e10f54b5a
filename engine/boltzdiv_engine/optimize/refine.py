"""Locate the maximum within an interval that is known to hold one, by solving dU/dt = 0 (Eq. 11).

The method is successive cubic interpolation, safeguarded by bisection: each step goes to the
maximum of the cubic that has U's values and slopes at the last two points.
Here t is β × (the group's range of potentials).
"""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import COMPACT_BELOW, Bools, Floats, Ints, chunks
from boltzdiv_engine.optimize.intervals import NOISE, Intervals, Points
from boltzdiv_engine.optimize.newton import may_skip_bisection
from boltzdiv_engine.optimize.protocol import Searchable

# A slope counts as 0 if, over the whole bracket, it changes U by less than this fraction.
ZERO_SLOPE = 1e-20
MIN_WIDTH = 1e-14  # relative; such a bracket holds some 50 floats
MAX_STEPS = 120  # at least every other step halves the bracket


class Tolerance(NamedTuple):
    step: float
    """A step below this fraction of t is the last. The error after it is about its square."""
    noise: float
    """The fraction of U that is lost in rounding."""
    max_steps: int


PRECISE = Tolerance(2e-7, NOISE, MAX_STEPS)
ON_SURROGATE = Tolerance(1e-3, 1e-6, 6)
# A surrogate's maximum is refined for at most 8 steps. After that, the full range is searched.
FROM_SURROGATE = PRECISE._replace(max_steps=8)


class LocalMaxima(NamedTuple):
    group: Ints
    low: Floats
    """`low` and `high` are the ends of the interval that holds the maximum."""
    high: Floats
    t: Floats
    value: Floats
    """U at the last point that was evaluated, which is within the tolerance of t."""
    curvature: Floats
    """An estimate of d²U/dt²."""
    converged: Bools

    def where(self, chosen: Bools) -> "LocalMaxima":
        return LocalMaxima._make(field[chosen] for field in self)


def refine(objective: Searchable, peaks: Intervals, tolerance: Tolerance = PRECISE) -> LocalMaxima:
    """Locate the maximum within each interval."""
    # In this order `take` makes no copy if every group has exactly one interval.
    group, left, right, *_ = peaks.where(np.argsort(peaks.group, kind="stable"))
    found = np.empty((4, len(group)))
    for some in chunks(len(group), objective.groups_per_call):
        subset, a, b = objective.take(group[some]), left[some], right[some]
        found[:, some] = _iterate(subset, a, b, a.t, b.t, tolerance)
    t, value, curvature, converged = found
    return LocalMaxima(group, left.t, right.t, t, value, curvature, converged > 0)


def refine_from_surrogate(objective: Searchable, approximate: LocalMaxima) -> LocalMaxima:
    """Refine a surrogate's maxima on the true U."""
    group, low, high, start, _, curvature, _ = approximate
    found = np.empty((4, len(group)))
    for some in chunks(len(group), objective.groups_per_call):
        subset = objective.take(group[some])
        point, distance = subset.value_and_slope(start[some]), start[some] - low[some]
        # A second point is extrapolated with the surrogate's curvature, so the first step is Newton's.
        slope_change = distance * curvature[some]
        value = point.value - distance * (point.slope - slope_change / 2)
        previous = Points.of(t=low[some], value=value, slope=point.slope - slope_change)
        found[:, some] = _iterate(subset, previous, point, low[some], high[some], FROM_SURROGATE)
    t, value, curvature, converged = found
    return LocalMaxima(group, low, high, t, value, curvature, converged > 0)


def _iterate(
    objective: Searchable,
    previous: Points,
    point: Points,
    low: Floats,
    high: Floats,
    tolerance: Tolerance,
) -> Floats:
    """Return four rows: each maximum's t, value and curvature, and whether it converged."""
    index, active = np.arange(len(low)), np.ones(len(low), dtype=bool)
    found = np.empty((4, len(low)))
    for count in range(tolerance.max_steps):
        step = _cubic_step(previous, point, tolerance.noise)
        t = point.t + step
        if count:
            is_close = (t >= low) & (t <= high) & (np.abs(step) <= tolerance.step * t)
            is_flat = np.abs(point.slope) * (high - low) <= ZERO_SLOPE * np.abs(point.value)
            is_last = (high - low <= MIN_WIDTH * high) | (count == tolerance.max_steps - 1)
            done = np.flatnonzero(active & (is_close | is_flat | is_last))
            curvature = (point.slope - previous.slope) / (point.t - previous.t)
            result = np.where(is_close, t, point.t), point.value, curvature, is_close | is_flat
            found[:, index[done]], active[done] = [row[done] for row in result], False
            if not active.any():
                break
        t = np.where((t > low) & (t < high) & may_skip_bisection(count), t, (low + high) / 2)
        if np.count_nonzero(active) < COMPACT_BELOW * len(active):
            keep = np.flatnonzero(active)
            objective, point = objective.take(keep), point[keep]
            index, t, low, high, active = index[keep], t[keep], low[keep], high[keep], active[keep]
        previous, point = point, objective.value_and_slope(t, point)
        rising = point.slope > 0
        low, high = np.where(rising, t, low), np.where(rising, high, t)
    return found


def _cubic_step(previous: Points, point: Points, noise: float) -> Floats:
    """Return the step from `point` to the maximum of the cubic through both points."""
    width = point.t - previous.t
    # The derivatives of the cubic at `point`, in units of the width. `third` is divided by 6.
    third = (previous.slope + point.slope) * width - 2 * (point.value - previous.value)
    third *= np.abs(third) > noise * np.abs(point.value)  # if it is noise, use the secant method
    first = point.slope * width
    second = first - previous.slope * width + 3 * third
    # The quadratic formula is applied to ratios, since the squares of tiny utilities underflow.
    first_ratio, third_ratio = first / second, third / second
    root = np.sqrt(1 - 12 * third_ratio * first_ratio)
    return np.asarray(-2 * width * first_ratio / (1 - np.sign(second) * root))
