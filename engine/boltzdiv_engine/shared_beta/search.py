"""One β for all groups: the same searches, on the sum of their U.

Here t is β times the widest group's range. The groups need not be in memory together: every question
goes to all batches, with as many βs in it as can be foreseen.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import TINY, Floats, Ints
from boltzdiv_engine.beta.log_compare import Balance, weigh_beyond, weigh_hope, weigh_versus
from boltzdiv_engine.beta.log_search import fine_search
from boltzdiv_engine.beta.select import Range, Regime
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.objective.base import Appraisal
from boltzdiv_engine.objective.negative_endowment import halvings_of
from boltzdiv_engine.optimize.bracket import next_step
from boltzdiv_engine.optimize.branch_and_bound import search
from boltzdiv_engine.optimize.intervals import Points, Stretches
from boltzdiv_engine.optimize.protocol import Kinks, Outlook
from boltzdiv_engine.shared_beta import batch_queries
from boltzdiv_engine.shared_beta.batch_queries import BatchQuery, Reply
from boltzdiv_engine.shared_beta.exact_sum import ExactSum

Ask = Callable[[BatchQuery], ExactSum]
"""Puts a question to every batch, and merges the answers."""

STEPS_AHEAD = 6  # of the scan, in one question


class SharedBeta(NamedTuple):
    beta: float
    regime: Regime


def shared_beta(
    ask: Ask, utility: Utility, low: float, high: float, *, is_bounded: bool, is_closest: bool
) -> SharedBeta:
    """`utility` is that of the problem's aim."""
    with np.errstate(all="ignore"):
        curve = SharedCurve(ask, utility, is_bounded)
        allowed = Range.of(*np.array([[low], [high], [curve.half_range], [curve.horizon]]))
        t = allowed.start
        if allowed.end > allowed.start and curve.has_pool:
            t = search(curve, allowed.start, allowed.end).t
            if utility.tails and (curve.too_sharp or curve.appraise(t).is_flat):
                t = fine_search(
                    curve, utility.stride, allowed.start, allowed.end, t, 2 * STEPS_AHEAD
                )
        beta, regime = allowed.beta(t, is_closest)
    return SharedBeta(float(beta[0]), Regime(regime[0]))


class SharedCurve:
    """A single lane, for both searches."""

    most_lanes = 1_024

    def __init__(self, ask: Ask, utility: Utility, is_bounded: bool) -> None:
        self.ask, self.utility, self.is_bounded = ask, utility, is_bounded
        self.sharp_masses, _, peaks = ask(
            BatchQuery(batch_queries.extent, np.zeros((1, 1)))
        ).figures()
        self.half_range, reach, self.too_sharp, self.has_pool = peaks.tolist()
        self.horizon = min(reach * self.half_range, 1 / TINY)
        self.is_smooth = not (is_bounded or self.sharp_masses.any())
        self._foreseen: dict[float, tuple[Points, Outlook]] = {}
        self._speed = np.ones(1)

    def _figures(
        self, reply: Callable[..., Reply], count: int, *times: Floats, plain: int = 0
    ) -> Floats:
        """(figures, cases)"""
        if not len(times[0]):
            return np.zeros((count, 0))
        fields = self.ask(BatchQuery(reply, np.array(times), self.half_range, plain)).figures()
        return np.vstack([field.reshape(len(times[0]), -1).T for field in fields])

    def take(self, lanes: Ints) -> Self:
        return self

    def probe(self, t: Floats, near: Points | None = None) -> Points:
        value, slope = self._figures(batch_queries.point, 2, t)
        return Points.of(t=t, value=value, slope=slope)

    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points:
        return self.probe(t)

    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        """Speeds only fall. Giving the last known one for a while makes the scan's steps foreseeable."""
        if t[0] not in self._foreseen:
            steps = [t]
            while len(steps) < STEPS_AHEAD:
                steps.append(next_step(steps[-1], self._speed, self.utility.stride))
            times = np.concatenate(steps)
            value, slope, tail, speed = self._figures(batch_queries.outlook, 4, times)
            points, speed[:-1] = Points.of(t=times, value=value, slope=slope), self._speed
            self._speed = speed[-1:]
            cuts = (slice(at, at + 1) for at in range(STEPS_AHEAD))
            self._foreseen = {times[c][0]: (points[c], Outlook(speed[c], tail[c])) for c in cuts}
        return self._foreseen[t[0]]

    def kinks(self, stretches: Stretches) -> Kinks:
        if not self.is_bounded:
            return Kinks.none(stretches)
        _, left, right, part, _ = stretches
        slack, swing, first, last = self._figures(
            batch_queries.kinks, 4, left.t, right.t, part, plain=1
        )
        return Kinks(slack, swing, -first, last)

    def sharp_mass(self, lanes: Ints, part: Floats) -> Floats:
        return self.sharp_masses[halvings_of(part)]

    def blur(self, lanes: Ints, t: Floats) -> float:
        return 0.0

    def appraise(self, t: Floats) -> Appraisal:
        return Appraisal(*self._figures(batch_queries.appraisal, 3, t))

    def trend(self, lanes: Ints, t: Floats) -> Balance:
        return Balance(*self._figures(batch_queries.trend, 3, t))

    def versus(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        return self._weigh(weigh_versus, t, other)

    def hope(self, lanes: Ints, left: Floats, right: Floats, other: Floats) -> Balance:
        return self._weigh(weigh_hope, left, right, other)

    def hope_beyond(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        return self._weigh(weigh_beyond, t, other)

    def _weigh(self, weigh: Callable[..., Balance], *times: Floats) -> Balance:
        return Balance(*self._figures(partial(batch_queries.balance, weigh), 3, *times))
