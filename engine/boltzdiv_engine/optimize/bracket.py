"""Scan t upwards, in steps so short that no player's utility can bend unseen within one.

Here t is β × (the group's range of potentials).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import COMPACT_BELOW, TINY, Floats, Ints
from boltzdiv_engine.optimize.classify import classify_intervals, cubic_slopes, has_no_peak
from boltzdiv_engine.optimize.intervals import Incumbent, Intervals, Points, join_intervals
from boltzdiv_engine.optimize.protocol import Searchable

# A maximum must beat both ends of the range by this fraction of U, which is well above the
# rounding error of a long sum.
TIE = 1e-12
# However slowly the allocations change, a step is at most this fraction of t, so that the scan
# visits every scale of t.
MAX_GROWTH = 0.7
# With more groups or steps than this, the scan prunes intervals as it goes. That only saves memory.
PRUNE_GROUPS, PRUNE_STEPS = 2_000, 16


class Scan(NamedTuple):
    intervals: Intervals
    """The steps that remain to be examined."""
    stop: Floats
    """For each group that was scanned, the t at which its scan ended."""
    value: Floats
    """U at the stop."""
    tail: Floats
    """An upper bound on U beyond the stop."""


def scan(
    objective: Searchable,
    best: Incumbent,
    group: Ints,
    point: Points,
    end: Floats,
    on_round: Callable[[], None] = lambda: None,
    prune: bool = True,
) -> Scan:
    """Step each group from its `point` to its `end`, or until no larger t can beat `best`."""
    subset, log_step, index = objective.take(group), objective.utility.log_step, np.arange(len(end))
    stops = np.array([point.t, point.value, np.full_like(point.t, np.inf)])
    active, t = end > point.t, np.minimum(point.t + log_step, end)
    steps, already_pruned = [Intervals.of_steps(group[:0], point[:0], point[:0])], 0
    while active.any():
        if np.count_nonzero(active) < COMPACT_BELOW * len(active):
            keep = np.flatnonzero(active)
            subset, group, index, t = subset.take(keep), group[keep], index[keep], t[keep]
            point, end, active = point[keep], end[keep], active[keep]
        previous = point
        point, tail = subset.evaluate_with_bound(t, previous)
        error = objective.error_bound(t)
        best.update_distinct(group, t, np.where(active, point.value - error, -np.inf))
        step = Intervals.of_steps(group, previous, point)
        if prune and objective.is_smooth and len(group) > PRUNE_GROUPS:
            steps.append(step.where(active & ~has_no_peak(*cubic_slopes(step, error))))
        else:
            steps.append(step.where(active))
        if prune and len(steps) > already_pruned + PRUNE_STEPS:
            recent = join_intervals(steps[already_pruned:])
            is_pruned = classify_intervals(objective, recent, best).is_pruned
            steps[already_pruned:] = [recent.where(~is_pruned)]
            already_pruned += 1

        # On a surrogate, the scan also stops where the bound is within the error of the best value.
        to_beat = best.value[group] + 3 * error - 2 * TIE * np.abs(best.value[group])
        done = np.flatnonzero(active & ~((t < end) & (tail.max_value >= to_beat)))
        stops[:, index[done]] = t[done], point.value[done], tail.max_value[done]
        active[done] = False
        t = np.minimum(next_t(t, tail.max_rate, log_step), end)
        on_round()
    return Scan(join_intervals(steps), *stops)


def next_t(t: Floats, max_rate: Floats, log_step: float) -> Floats:
    """Take a step over which no relevant ln(allocation) changes by more than `log_step`."""
    step = np.minimum(log_step / np.maximum(max_rate, TINY), np.maximum(MAX_GROWTH * t, log_step))
    return np.asarray(t + step)
