"""Find one β for all groups, by running the usual searches on the sum of their U.

Here t is β × the widest range of potentials of any group. The groups need not be in memory
together: each evaluation is a query to all batches. Queries are slow, so each one carries as many
values of t as can be foreseen.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import TINY, Floats, Ints, chunks
from boltzdiv_engine.beta.log_compare import Comparison, LogDifference, slope
from boltzdiv_engine.beta.log_search import log_search
from boltzdiv_engine.beta.select import BetaRange, Regime
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.objective.base import UtilitySummary
from boltzdiv_engine.objective.negative_endowment import halvings_of
from boltzdiv_engine.optimize.bracket import next_t
from boltzdiv_engine.optimize.branch_and_bound import search
from boltzdiv_engine.optimize.intervals import Intervals, Points
from boltzdiv_engine.optimize.protocol import Breakpoints, TailBound
from boltzdiv_engine.shared_beta import batch_queries as queries
from boltzdiv_engine.shared_beta.exact_sum import ExactSum

Ask = Callable[[queries.BatchQuery], ExactSum]
"""Sends a query to every batch, and merges the answers."""

PREFETCH = 6  # steps of the scan in one query


class SharedBeta(NamedTuple):
    beta: float
    regime: Regime


def shared_beta(
    ask: Ask, utility: Utility, low: float, high: float, *, is_bounded: bool, is_closest: bool
) -> SharedBeta:
    """Return the best β from `low` to `high`. `utility` is that of `Problem.search_problem`."""
    with np.errstate(all="ignore"):
        total = SharedObjective(ask, utility, is_bounded)
        allowed = BetaRange.of(*np.array([[low], [high], [total.half_range], [total.t_limit]]))
        t, start, end = allowed.start, allowed.start, allowed.end
        if end > start and total.has_pool:
            t = search(total, start, end).t
            if utility.log_cdf and (total.too_sharp or total.summarise(t).is_flat):
                t = log_search(total.compare, utility.log_step, start, end, t, 2 * PREFETCH)
        beta, regime = allowed.beta_and_regime(t, is_closest)
    return SharedBeta(float(beta[0]), Regime(regime[0]))


class SharedObjective:
    """The sum of all groups' U, which the searches see as one group. It implements Searchable."""

    groups_per_call = 1_024

    def __init__(self, ask: Ask, utility: Utility, is_bounded: bool) -> None:
        self.ask, self.utility, self.is_bounded = ask, utility, is_bounded
        extent = ask(queries.BatchQuery(queries.extent, np.zeros((1, 1))))
        self.sharp_utility, _, maxima = extent.rounded()
        self.half_range, limit, self.too_sharp, self.has_pool = maxima.tolist()
        self.t_limit = min(limit * self.half_range, 1 / TINY)
        self.is_smooth = not (is_bounded or self.sharp_utility.any())
        self._prefetched: dict[float, tuple[Points, TailBound]] = {}
        self._max_rate = np.ones(1)

    def _query(
        self, function: Callable[..., queries.GroupResults], *arguments: Floats, unscaled: int = 0
    ) -> Floats:
        """Return the function's results over all groups, as an array of shape (results, cases)."""
        query = queries.BatchQuery(function, np.array(arguments), self.half_range, unscaled)
        fields = self.ask(query).rounded()
        return np.vstack([field.reshape(len(arguments[0]), -1).T for field in fields])

    def take(self, groups: Ints) -> Self:
        return self

    def value_and_slope(self, t: Floats, near: Points | None = None) -> Points:
        values, slopes = self._query(queries.value_and_slope, t)
        return Points.of(t=t, value=values, slope=slopes)

    def evaluate_pairs(self, groups: Ints, t: Floats, near: Points | None = None) -> Points:
        return self.value_and_slope(t)

    def evaluate_with_bound(self, t: Floats, near: Points | None) -> tuple[Points, TailBound]:
        """Evaluate the scan's next few steps in one query.

        `max_rate` only falls as t grows, so an earlier value is still a valid bound. Reporting it
        for the next few steps makes those steps predictable.
        """
        if t[0] not in self._prefetched:
            steps = [t]
            while len(steps) < PREFETCH:
                steps.append(next_t(steps[-1], self._max_rate, self.utility.log_step))
            ts = np.concatenate(steps)
            values, slopes, tail, rate = self._query(queries.evaluate_with_bound, ts)
            points, rate[:-1] = Points.of(t=ts, value=values, slope=slopes), self._max_rate
            self._max_rate = rate[-1:]
            self._prefetched = {
                ts[i][0]: (points[i], TailBound(rate[i], tail[i])) for i in chunks(PREFETCH, 1)
            }
        return self._prefetched[t[0]]

    def breakpoints(self, intervals: Intervals) -> Breakpoints:
        if not self.is_bounded:
            return Breakpoints.none(intervals)
        arguments = intervals.left.t, intervals.right.t, intervals.fraction
        error, jump, minus_first, last = self._query(queries.breakpoints, *arguments, unscaled=1)
        return Breakpoints(error, jump, -minus_first, last)

    def unresolved_utility(self, groups: Ints, fraction: Floats) -> Floats:
        return self.sharp_utility[halvings_of(fraction)]

    def error_bound(self, t: Floats) -> float:
        return 0.0

    def summarise(self, t: Floats) -> UtilitySummary:
        return UtilitySummary(*self._query(queries.summarise, t))

    def compare(self, comparison: Comparison, groups: Ints, *t: Floats) -> LogDifference:
        """The Compare that `log_search` needs."""
        if not len(groups):
            return LogDifference(*np.zeros((3, 0)))
        if comparison is slope:
            return LogDifference(*self._query(queries.log_slope, *t))
        return LogDifference(*self._query(partial(queries.log_difference, comparison), *t))
