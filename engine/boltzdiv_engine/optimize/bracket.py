"""Walk out along t in strides short enough that no player's utility can bend unseen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import COMPACT, TINY, Floats, Ints
from boltzdiv_engine.optimize.classify import is_plain_slope, judge, slopes
from boltzdiv_engine.optimize.intervals import Points, Record, Stretches, join
from boltzdiv_engine.optimize.protocol import Searchable

# A peak must beat both ends by this part of U, which is well above the rounding of a long sum.
TIE = 1e-12
# A stride is at most this part of t, however slowly things move, so that every scale is seen.
GROWTH = 0.7
# Past so many lanes or steps, the scan drops its plain stretches as it goes, only to save memory.
SIFT_LANES, SIFT_STEPS = 2_000, 16


class Walk(NamedTuple):
    stretches: Stretches
    """Those to look into."""
    stop: Floats
    """For each lane that was walked, as are the next."""
    value: Floats
    """U at the stop."""
    tail: Floats
    """U never rises above this beyond the stop."""


def scan(
    curve: Searchable,
    record: Record,
    lane: Ints,
    point: Points,
    end: Floats,
    tell: Callable[[], None],
    sifts: bool = True,
) -> Walk:
    """From a point in each of these lanes, until its end or until the tail cannot win."""
    some, stride, place = curve.take(lane), curve.utility.stride, np.arange(len(lane))
    last = np.array([point.t, point.value, np.full_like(point.t, np.inf)])
    going, t = end > point.t, np.minimum(point.t + stride, end)
    walked, sifted = [Stretches.whole(lane[:0], point[:0], point[:0])], 0
    while going.any():
        if np.count_nonzero(going) < COMPACT * len(going):
            keep = np.flatnonzero(going)
            some, lane, place, t, going = (
                some.take(keep),
                lane[keep],
                place[keep],
                t[keep],
                going[keep],
            )
            point, end = point[keep], end[keep]
        before = point
        point, outlook = some.survey(t, before)
        blur = curve.blur(lane, t)
        record.offer_each(lane, t, np.where(going, point.value - blur, -np.inf))
        step = Stretches.whole(lane, before, point)
        if sifts and curve.is_smooth and len(lane) > SIFT_LANES:
            walked.append(step.where(going & ~is_plain_slope(*slopes(step, blur))))
        else:
            walked.append(step.where(going))
        if sifts and len(walked) > sifted + SIFT_STEPS:
            steps = join(walked[sifted:])
            walked[sifted:] = [steps.where(~judge(curve, steps, record).settled)]
            sifted += 1

        # A sketch also stops where the tail is too near the best for it to tell.
        best = record.value[lane]
        stops = going & ~((t < end) & (outlook.tail >= best + 3 * blur - 2 * TIE * np.abs(best)))
        at = np.flatnonzero(stops)
        last[:, place[at]] = t[at], point.value[at], outlook.tail[at]
        going ^= stops
        t = np.minimum(next_step(t, outlook.speed, stride), end)
        tell()
    return Walk(join(walked), *last)


def next_step(t: Floats, speed: Floats, stride: float) -> Floats:
    ahead: Floats = t + np.minimum(stride / np.maximum(speed, TINY), np.maximum(GROWTH * t, stride))
    return ahead
