"""Climb to the top of a peak that a stretch is known to hold."""

import numpy as np

from boltzdiv_engine.arrays import COMPACT, Floats
from boltzdiv_engine.curve import Searchable
from boltzdiv_engine.points import NOISE, Points
from boltzdiv_engine.roots import BOLD_STEPS

# A step this small a part of t is the last: the error left after it is about its square.
CLOSE = 2e-7
# A slope that moves U by less than this part of it over the whole bracket says nothing.
FLAT = 1e-20
NARROWEST = 1e-14  # a bracket of some 50 floats
MAX_STEPS = 120  # at least every other one halves the bracket


def climb(curve: Searchable, before: Points, point: Points) -> Floats:
    low, high = before.t, point.t
    index = np.arange(len(low))
    found = np.empty((2, len(low)))
    going = np.ones(len(low), dtype=bool)
    for count in range(MAX_STEPS):
        step = _cubic_step(before, point)
        t = point.t + step
        inside = (t >= low) & (t <= high)
        close = inside & (np.abs(step) <= CLOSE * t) & (count > 0)
        flat = np.abs(point.slope) * (high - low) <= FLAT * np.abs(point.value)
        done = going & (
            close
            | (flat & (count > 0))
            | (high - low <= NARROWEST * high)
            | (count == MAX_STEPS - 1)
        )
        found[:, index[done]] = np.where(close, t, point.t)[done], point.value[done]
        going &= ~done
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
    return found


def _cubic_step(before: Points, point: Points) -> Floats:
    """From `point` to the top of the cubic that has both points' values and slopes."""
    width = point.t - before.t
    skew = (before.slope + point.slope) * width - 2 * (point.value - before.value)
    skew *= np.abs(skew) > NOISE * np.abs(point.value)  # else the secant of the slopes is surer
    slope = point.slope * width
    bend = slope - before.slope * width + 3 * skew
    tilt, twist = slope / bend, skew / bend  # ratios, since squares of tiny utilities underflow
    root = np.sqrt(1 - 12 * twist * tilt)
    step: Floats = -2 * width * tilt / (1 - np.sign(bend) * root)
    return step
