"""Differences of U, taken player by player and kept in logarithms.

U is a sum in which a change of e^-1000 is lost beside any constant. Here whoever does not move adds
exactly nothing, and gains and losses are summed apart, so any change keeps its digits.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from boltzdiv_engine.arrays import ROUNDING, TINY, Bools, Floats, Ints, dot
from boltzdiv_engine.objective.base import Curve

# Gains must pass losses by this part of their logarithms, which is above the rounding of those.
EVEN = 1e-13
# A group is still if no more than this part of its pool moves, and no amount by more than its root.
STILL = 1e-12
# How often a stride is halved while it could still win: always, and where a bound comes into play.
PLAIN_DEPTH, KINK_DEPTH = 3, 10


class Balance(NamedTuple):
    gain: Floats
    """ln of the sum of all gains; -inf if there is none."""
    loss: Floats
    extra: Floats
    """What else the question yields. Over several groups, its maximum counts."""

    @property
    def lead(self) -> Floats:
        """ln (gain / loss), and 0 where there is neither."""
        return np.where(self.gain == self.loss, 0.0, self.gain - self.loss)

    @property
    def wins(self) -> Bools:
        return np.asarray((self.gain > -np.inf) & (self.lead > EVEN * (1 + np.abs(self.gain))))


class Scales(Protocol):
    """Questions about any number of (lane, t) pairs."""

    def trend(self, lanes: Ints, t: Floats) -> Balance:
        """dU/dt, and the speed beyond t."""

    def versus(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        """U(t) - U(other), and the largest change in anyone's amount, as a part of what matters."""

    def hope(self, lanes: Ints, left: Floats, right: Floats, other: Floats) -> Balance:
        """A bound on U(t) - U(other) over a stretch, and the depth to which to halve it."""

    def hope_beyond(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        """The same bound for all that lies beyond t."""


class CurveScales:
    def __init__(self, curve: Curve) -> None:
        self.curve = curve

    def trend(self, lanes: Ints, t: Floats) -> Balance:
        return self._ask(weigh_trend, lanes, t)

    def versus(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        return self._ask(weigh_versus, lanes, t, other)

    def hope(self, lanes: Ints, left: Floats, right: Floats, other: Floats) -> Balance:
        return self._ask(weigh_hope, lanes, left, right, other)

    def hope_beyond(self, lanes: Ints, t: Floats, other: Floats) -> Balance:
        return self._ask(weigh_beyond, lanes, t, other)

    def _ask(self, question: Callable[..., Balance], lanes: Ints, *times: Floats) -> Balance:
        answers, most = np.empty((3, len(lanes))), self.curve.most_lanes
        for at in range(0, len(lanes), most):
            some = slice(at, at + most)
            answers[:, some] = question(self.curve.take(lanes[some]), *(t[some] for t in times))
        return Balance(*answers)


def weigh_trend(curve: Curve, t: Floats) -> Balance:
    assert curve.utility.tails
    amounts, rates, speed = curve.motion(t)
    terms = curve.utility.tails.density(curve.in_needs(amounts)) + np.log(np.abs(rates))
    terms += np.log(curve.mass * curve.per_need)
    return Balance(_log_sum(terms, rates > 0), _log_sum(terms, rates < 0), speed)


def weigh_versus(curve: Curve, t: Floats, other: Floats) -> Balance:
    amounts, others = curve.amounts(t), curve.amounts(other)
    matters = np.maximum(curve.per_need, 1 / np.maximum(curve.even, TINY)[:, None])
    moved = np.where(amounts == others, 0, np.abs(amounts - others) * matters).max(axis=1)
    return Balance(*_weigh(curve, amounts, others), moved)


def weigh_hope(curve: Curve, left: Floats, right: Floats, other: Floats) -> Balance:
    assert curve.utility.tails
    least, most, kinked = curve.between(left, right)
    # A debt moves a player's bend to where a stride in ln(allocation) spans many needs.
    low, high, centre = curve.in_needs(least), curve.in_needs(most), curve.utility.tails.centre
    sharp = (curve.in_needs(0 * least) < 0) & (curve.mass > 0) & (high - low > curve.utility.stride)
    sharp &= np.maximum(low - centre, centre - high) < 8 * (high - low)
    depth = np.select([sharp.any(axis=1), kinked], [np.inf, KINK_DEPTH], PLAIN_DEPTH)
    return Balance(*_weigh(curve, most, curve.amounts(other)), depth)


def weigh_beyond(curve: Curve, t: Floats, other: Floats) -> Balance:
    return Balance(*_weigh(curve, curve.most_beyond(t), curve.amounts(other)), np.zeros_like(t))


def _weigh(curve: Curve, amounts: Floats, others: Floats) -> tuple[Floats, Floats]:
    assert curve.utility.tails
    change, least = amounts - others, np.minimum(amounts, others)
    # A division that only flickers in its last bits must not outweigh those that really move.
    size, ones = np.abs(change), np.ones_like(change)
    is_still = dot(size, curve.weight) <= STILL * curve.even * dot(ones, curve.weight)
    is_still &= (size <= STILL**0.5 * least).all(axis=1)
    moves = (size > 10 * ROUNDING * least) & (curve.mass > 0) & ~is_still[:, None]
    terms = np.full(change.shape, -np.inf)
    steps = (size * curve.per_need)[moves]
    terms[moves] = curve.utility.tails.rise(curve.in_needs(least)[moves], steps)
    terms += np.log(curve.mass)
    return _log_sum(terms, change > 0), _log_sum(terms, change < 0)


def _log_sum(terms: Floats, among: Bools) -> Floats:
    terms = np.where(among, terms, -np.inf)
    top = terms.max(axis=1)
    parts = np.exp(terms - np.where(top > -np.inf, top, 0)[:, None])
    total: Floats = top + np.log(dot(parts, np.ones_like(parts)))
    return total
