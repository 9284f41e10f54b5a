"""Find the global maximum of U(t) over a range of t by branch and bound, for many groups at once.

The paper finds β* as a root of dU/dβ (Eq. 11). But U can have several local maxima, at any scale
of t, or be highest at an end. So the search has three stages:

1. A scan covers the range with intervals, until a bound shows that no larger t can win.
2. Intervals that cannot beat the best point so far (the incumbent) are pruned. The others are
   split until each is monotone or holds one smooth local maximum.
3. Each local maximum is refined by solving Eq. 11.

The bounds within an interval are estimated from its two ends, so this is not a proof.
Here t is β × (the group's range of potentials).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.optimize.bracket import TIE, scan
from boltzdiv_engine.optimize.classify import classify_intervals, split_intervals
from boltzdiv_engine.optimize.intervals import (
    NOISE,
    FixedThreshold,
    Incumbent,
    Intervals,
    Points,
    join_intervals,
)
from boltzdiv_engine.optimize.protocol import Searchable, Surrogate
from boltzdiv_engine.optimize.refine import LocalMaxima, refine, refine_from_surrogate
from boltzdiv_engine.optimize.surrogate_search import search_surrogate

MAX_DEPTH = 56  # after so many splits, an interval's ends differ only in the last bits of t
THRESHOLD_DEPTH = 3  # the number of splits in `range_above`
MAX_OPEN = 256  # intervals per group; only rounding noise on a plateau produces more
MAX_INTERVALS = 200_000  # in memory at once


class Optimum(NamedTuple):
    t: Floats
    """Exactly the start or the end of the range, unless a point between them is clearly higher."""
    at_start: Points
    """U and its slope at the start of the range."""


def search(
    objective: Searchable,
    start: Floats,
    end: Floats,
    surrogate: Surrogate | None = None,
    on_round: Callable[[], None] = lambda: None,
) -> Optimum:
    """Maximise each group's U for t from `start` to `end`.

    A surrogate is searched first. The true U is then evaluated only at the surrogate's maxima and
    where its error bound leaves doubt. `on_round` is called after each round of evaluations.
    """
    groups, at_start = np.arange(len(start)), objective.value_and_slope(start)
    best, value_at_end = Incumbent(np.full(len(start), -np.inf)), np.full(len(start), -np.inf)
    best.update_distinct(groups, start, at_start.value)

    def search_range(group: Ints, low: Floats, high: Floats) -> None:
        if not len(group):
            return
        point, later = at_start[group], np.flatnonzero(low > start[group])
        if len(later):
            point.array[:, later] = objective.evaluate_pairs(group[later], low[later]).array
            best.update_distinct(group, low, point.value)
        scanned = scan(objective, best, group, point, high, on_round)
        value_at_end[group] = np.where(scanned.stop >= end[group], scanned.value, -np.inf)
        peaks = list(_isolate_peaks(objective, scanned.intervals, best, 0, on_round))
        _update(best, refine(objective, join_intervals(peaks)))

    needs_full_search = end > start
    if surrogate:
        approximate, low, high = search_surrogate(surrogate, at_start, end, on_round)
        maxima = refine_from_surrogate(objective, approximate)
        _update(best, maxima)
        failed = maxima.group[~maxima.converged]
        low[failed], high[failed] = start[failed], end[failed]
        in_doubt = np.flatnonzero(low < high)
        search_range(in_doubt, low[in_doubt], high[in_doubt])
        # If the best point is at the edge of the range that the surrogate left, it was misleading.
        needs_full_search &= ((best.t == low) & (low > start)) | ((best.t == high) & (high < end))
    search_range(groups[needs_full_search], start[needs_full_search], end[needs_full_search])
    tied = best.value - TIE * np.abs(best.value)
    t = np.where(value_at_end >= tied, end, best.t)
    return Optimum(np.where(at_start.value >= tied, start, t), at_start)


def range_above(
    objective: Searchable, start: Floats, end: Floats, threshold: Floats
) -> tuple[Floats, Floats]:
    """For each group, return a range of t outside which U is below `threshold`."""
    groups, fixed = np.arange(len(start)), FixedThreshold(threshold)
    at_start = objective.value_and_slope(start)
    intervals, stop, _, tail = scan(objective, fixed, groups, at_start, end, prune=False)
    low, high = np.where(tail < threshold, end, stop), np.where(tail < threshold, start, end)
    for depth in range(THRESHOLD_DEPTH + 1):
        kind = classify_intervals(objective, intervals, fixed)
        is_above = ~(kind.end_value < threshold[intervals.group])
        to_split = ~(kind.is_pruned | kind.is_peak | is_above) & (depth < THRESHOLD_DEPTH)
        intervals.where((is_above | ~kind.is_pruned) & ~to_split).extend_range(low, high)
        if not to_split.any():
            break
        intervals = split_intervals(objective, intervals, kind, np.flatnonzero(to_split), fixed)
    return low, high


def _update(best: Incumbent, maxima: LocalMaxima) -> None:
    """A small bonus lets a refined maximum beat a nearby point that rounding made look higher."""
    best.update(maxima.group, maxima.t, maxima.value + 0.1 * NOISE * np.abs(maxima.value))


def _isolate_peaks(
    objective: Searchable,
    intervals: Intervals,
    best: Incumbent,
    depth: int,
    on_round: Callable[[], None],
) -> Iterator[Intervals]:
    """Yield the intervals that hold one smooth maximum. Split those that are still undecided."""
    kind, group = classify_intervals(objective, intervals, best), intervals.group
    yield intervals.where(kind.is_peak)

    undecided = ~(kind.is_pruned | kind.is_peak) & ~np.isnan(kind.end_value)
    if depth == MAX_DEPTH or not undecided.any():
        return
    is_promising = among_highest(group, np.where(undecided, kind.end_value, -np.inf), MAX_OPEN)
    undecided &= is_promising | (objective.unresolved_utility(group, intervals.fraction) > 0)
    for some in _bounded_batches(group, np.flatnonzero(undecided)):
        halves = split_intervals(objective, intervals, kind, some, best)
        on_round()
        yield from _isolate_peaks(objective, halves, best, depth + 1, on_round)


def among_highest(group: Ints, value: Floats, count: int) -> Bools:
    """Mark the `count` highest values of each group."""
    chosen = np.ones(len(group), dtype=bool)
    if np.bincount(group).max() > count:
        order = np.lexsort((-value, group))
        chosen[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order]) < count
    return chosen


def _bounded_batches(group: Ints, chosen: Ints) -> Iterator[Ints]:
    """Split `chosen` to bound memory. A group stays whole, or its result would depend on others."""
    low, high = group[chosen].min(), group[chosen].max()
    if len(chosen) <= MAX_INTERVALS or low == high:
        yield chosen
    else:
        is_lower = group[chosen] <= (low + high) // 2
        yield from _bounded_batches(group, chosen[is_lower])
        yield from _bounded_batches(group, chosen[~is_lower])
