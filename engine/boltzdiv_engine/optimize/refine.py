"""Climb to the top of a peak that a stretch is known to hold, by solving dU/dt = 0 (Eq. 11)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import COMPACT, Bools, Floats, Ints
from boltzdiv_engine.optimize.intervals import NOISE, Points, Stretches, join_points
from boltzdiv_engine.optimize.newton import BOLD_STEPS
from boltzdiv_engine.optimize.protocol import Searchable

# A slope that moves U by less than this part of it over the whole bracket says nothing.
FLAT = 1e-20
NARROWEST = 1e-14  # a bracket of some 50 floats
MAX_STEPS = 120  # at least every other one halves the bracket


class Effort(NamedTuple):
    close: float
    """A step this small a part of t is the last: the error left after it is about its square."""
    noise: float
    """The part of U that is lost in rounding."""
    steps: int


FULL = Effort(2e-7, NOISE, MAX_STEPS)
ROUGH = Effort(1e-3, 1e-6, 6)
"""On a sketch."""
FINISH = FULL._replace(steps=8)
"""From a sketch's top. One that takes longer is not the peak that the sketch saw."""


class Tops(NamedTuple):
    lane: Ints
    low: Floats
    """Of the stretch that holds it, as is the next."""
    high: Floats
    t: Floats
    bend: Floats
    """d²U/dt², roughly."""
    is_root: Bools
    """Whether the slope was found to be 0 there."""
    last: Points
    """The last point that was probed, which is all but the top."""

    @classmethod
    def none(cls) -> "Tops":
        empty = np.zeros(0)
        return cls(
            np.zeros(0, np.int64), empty, empty, empty, empty, empty > 0, Points(np.zeros((3, 0)))
        )

    @property
    def value(self) -> Floats:
        return self.last.value

    def where(self, chosen: Bools) -> "Tops":
        index = np.flatnonzero(chosen)
        return Tops(*(field[index] for field in self[:-1]), self.last[index])  # type: ignore[call-arg, arg-type]


def climb_all(curve: Searchable, peaks: Stretches, effort: Effort = FULL) -> Tops:
    peaks = peaks.where(np.argsort(peaks.lane, kind="stable"))  # one in each lane needs no copy
    lane, left, right, *_ = peaks
    found = [
        _climb(curve.take(lane[some]), left[some], right[some], left.t[some], right.t[some], effort)
        for some in _blockwise(curve, lane)
    ]
    return _tops(lane, left.t, right.t, found)


def finish_all(curve: Searchable, rough: Tops) -> Tops:
    """Each top of a sketch, on the real curve. The first step is Newton's, with the sketch's bend."""
    low, high, t, bend = (
        field.astype(float) for field in (rough.low, rough.high, rough.t, rough.bend)
    )
    found = []
    for some in _blockwise(curve, rough.lane):
        own = curve.take(rough.lane[some])
        point, back = own.probe(t[some], rough.last[some]), t[some] - low[some]
        value = point.value - back * (point.slope - back * bend[some] / 2)
        before = Points.of(t=low[some], value=value, slope=point.slope - back * bend[some])
        found.append(_climb(own, before, point, low[some], high[some], FINISH))
    return _tops(rough.lane, low, high, found)


def _blockwise(curve: Searchable, lane: Ints) -> Iterator[slice]:
    return (slice(at, at + curve.most_lanes) for at in range(0, len(lane), curve.most_lanes))


def _tops(lane: Ints, low: Floats, high: Floats, found: list[tuple[Floats, Points]]) -> Tops:
    if not found:
        return Tops.none()
    t, bend, is_root = np.hstack([figures for figures, _ in found])
    return Tops(lane, low, high, t, bend, is_root > 0, join_points([last for _, last in found]))


def _climb(
    curve: Searchable, before: Points, point: Points, low: Floats, high: Floats, effort: Effort
) -> tuple[Floats, Points]:
    """By the cubic through the last two points. Gives t, the bend and is_root, and the last point."""
    index, going = np.arange(len(low)), np.ones(len(low), dtype=bool)
    found, last = np.empty((3, len(low)), low.dtype), type(point)(np.empty_like(point.rows))
    for count in range(effort.steps):
        step = _cubic_step(before, point, effort.noise)
        t = point.t + step
        if count:
            close = (t >= low) & (t <= high) & (np.abs(step) <= effort.close * t)
            flat = np.abs(point.slope) * (high - low) <= FLAT * np.abs(point.value)
            is_last = (high - low <= NARROWEST * high) | (count == effort.steps - 1)
            done = np.flatnonzero(going & (close | flat | is_last))
            bend = (point.slope - before.slope) / (point.t - before.t)
            found[:, index[done]] = (
                np.where(close, t, point.t)[done],
                bend[done],
                (close | flat)[done],
            )
            last.rows[:, index[done]], going[done] = point[done].rows, False
            if not going.any():
                break
        trusted = (t > low) & (t < high) & (count < BOLD_STEPS or count % 2 == 1)
        t = np.where(trusted, t, (low + high) / 2)
        if np.count_nonzero(going) < COMPACT * len(going):
            keep = np.flatnonzero(going)
            curve, point = curve.take(keep), point[keep]
            index, t, low, high, going = index[keep], t[keep], low[keep], high[keep], going[keep]
        before, point = point, curve.probe(t, point)
        rising = point.slope > 0
        low, high = np.where(rising, t, low), np.where(rising, high, t)
    return found, last


def _cubic_step(before: Points, point: Points, noise: float) -> Floats:
    """From `point` to the top of the cubic that has both points' values and slopes."""
    width = point.t - before.t
    skew = (before.slope + point.slope) * width - 2 * (point.value - before.value)
    skew *= np.abs(skew) > noise * np.abs(point.value)  # else the secant of the slopes is surer
    slope = point.slope * width
    bend = slope - before.slope * width + 3 * skew
    tilt, twist = slope / bend, skew / bend  # ratios, since squares of tiny utilities underflow
    root = np.sqrt(1 - 12 * twist * tilt)
    step: Floats = -2 * width * tilt / (1 - np.sign(bend) * root)
    return step
