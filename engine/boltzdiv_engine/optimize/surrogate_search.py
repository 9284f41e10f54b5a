"""Search a surrogate of U, to narrow down where the true U must be evaluated.

Nothing is ruled out that the surrogate's error bound leaves in doubt.
Here t is β × (the group's range of potentials).
"""

from collections.abc import Callable

import numpy as np

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.optimize.bracket import scan
from boltzdiv_engine.optimize.classify import classify_intervals
from boltzdiv_engine.optimize.intervals import Incumbent, Points
from boltzdiv_engine.optimize.protocol import Surrogate
from boltzdiv_engine.optimize.refine import ON_SURROGATE, LocalMaxima, refine

# The range that is left begins just before the scan's stop, so it is not empty if that is the end.
JUST_BEFORE = 1 - 1e-6


def search_surrogate(
    surrogate: Surrogate, at_start: Points, end: Floats, on_round: Callable[[], None]
) -> tuple[LocalMaxima, Floats, Floats]:
    """Return the approximate maxima that could win, and each group's range of t that is left.

    That range must still be searched on the true U. Its low end is above its high end if nothing
    is left.
    """
    objective, start, best = surrogate.objective, at_start.t, Incumbent(at_start.value.copy())
    last = np.minimum(end, surrogate.max_t)
    low, high = np.where(start < last, np.inf, start), np.where(start < last, -np.inf, end)
    group = np.flatnonzero(start < last)
    intervals, stop, _, tail = scan(objective, best, group, at_start[group], last[group], on_round)

    kind = classify_intervals(objective, intervals, best)
    maxima = refine(objective, intervals.where(kind.is_peak), ON_SURROGATE)
    error = objective.error_bound(maxima.t)
    best.update(maxima.group, maxima.t, maxima.value - error)

    # The maxima have raised the incumbent, which may prune some of the undecided intervals.
    undecided = intervals.where(~(kind.is_pruned | kind.is_peak))
    is_pruned = classify_intervals(objective, undecided, best).is_pruned
    undecided.where(~is_pruned).extend_range(low, high)
    tail_may_win = ~(tail + objective.error_bound(stop) < best.value[group])
    some = group[tail_may_win]
    low[some], high[some] = np.minimum(low[some], stop[tail_may_win] * JUST_BEFORE), end[some]
    may_win = ~(maxima.value + error < best.value[maxima.group])
    return maxima.where(may_win), np.maximum(low, start), np.minimum(high, end)
