"""The global maximum of U over a range of t, for every lane of a curve at once.

U can have many peaks at any scale of t. The scan walks out in strides short enough that
no player's utility can bend unseen, until the tail cannot win. Stretches that do not look like
a plain slope or a plain peak are halved while they could still win, and each peak is polished.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import COMPACT, TINY, Bools, Floats, Ints
from boltzdiv_engine.curve import Searchable
from boltzdiv_engine.points import NOISE, Points, Stretches, join
from boltzdiv_engine.polish import climb

# A peak must beat both ends by this part of U, which is well above the rounding of a long sum.
TIE = 1e-12
# A stride is at most this part of t, however slowly things move, so that every scale is seen.
GROWTH = 0.7
# A slope is plain if the cubic through its ends keeps this part of their slopes in the middle.
PLAIN_MARGIN = 0.1
MAX_DEPTH = 48  # further halves would differ only in the last bits of t
MAX_OPEN = 256  # stretches per lane; only rounding noise on a plateau asks for more
MAX_STRETCHES = 200_000  # in memory at once
# Past so many lanes or steps, the scan drops its plain stretches as it goes, only to save memory.
SIFT_LANES, SIFT_STEPS = 2_000, 16


class Best(NamedTuple):
    t: Floats
    """Exactly the start or the end where nothing beats it."""
    slope_at_start: Floats


class _Record:
    """The highest point seen in each lane."""

    def __init__(self, lanes: int) -> None:
        self.t, self.value = np.zeros(lanes), np.full(lanes, -np.inf)

    def offer(self, lane: Ints, t: Floats, value: Floats) -> None:
        """Lanes may repeat. Of equal values the earlier offer stays, then the smaller t."""
        better = np.flatnonzero(value > self.value[lane])
        lane, t, value = lane[better], t[better], value[better]
        np.maximum.at(self.value, lane, value)
        top = value == self.value[lane]
        self.t[lane] = np.inf
        np.minimum.at(self.t, lane[top], t[top])


def search(curve: Searchable, start: Floats, end: Floats) -> Best:
    record = _Record(len(start))
    origin, limit, stretches = _scan(curve, record, start, end)
    peaks = list(_isolate_peaks(curve, stretches, record, depth=0))
    _polish(curve, join(peaks), record)
    good_enough = record.value - TIE * np.abs(record.value)
    t = np.where(limit >= good_enough, end, record.t)
    return Best(np.where(origin.value >= good_enough, start, t), origin.slope)


def _scan(
    curve: Searchable, record: _Record, start: Floats, end: Floats
) -> tuple[Points, Floats, Stretches]:
    """The first point, U at the end (-inf where it cannot win), and the stretches to look into."""
    whole, stride = curve, curve.utility.stride
    lane = np.arange(len(start))
    limit = np.full(len(lane), -np.inf)
    going = end > start
    point = origin = curve.probe(start)
    record.offer(lane, origin.t, origin.value)
    t = np.minimum(start + stride, end)
    walked = [Stretches(lane[:0], origin[:0], origin[:0])]
    sifted = 0
    while going.any():
        if np.count_nonzero(going) < COMPACT * len(going):
            keep = np.flatnonzero(going)
            curve, lane, t, going = curve.take(keep), lane[keep], t[keep], going[keep]
            point, end = point[keep], end[keep]
        before = point
        point, outlook = curve.survey(t, before)
        higher = np.flatnonzero(going & (point.value > record.value[lane]))
        record.value[lane[higher]], record.t[lane[higher]] = point.value[higher], t[higher]
        walked.append(Stretches(lane, before, point).where(going))
        if len(lane) > SIFT_LANES or len(walked) > sifted + SIFT_STEPS:
            steps = join(walked[sifted:])
            plain = _is_plain_slope(steps) & (_slack(whole, steps, 0) == 0)
            walked[sifted:] = [steps.where(~plain)]
            sifted += 1

        arrived = going & (t >= end)
        limit[lane[arrived]] = point.value[arrived]
        best = record.value[lane]
        going &= (t < end) & (outlook.tail >= best - 2 * TIE * np.abs(best))
        t = np.minimum(next_step(t, outlook.speed, stride), end)
    return origin, limit, join(walked)


def next_step(t: Floats, speed: Floats, stride: float) -> Floats:
    ahead: Floats = t + np.minimum(stride / np.maximum(speed, TINY), np.maximum(GROWTH * t, stride))
    return ahead


def _slopes(stretches: Stretches) -> tuple[Floats, Floats, Floats]:
    """Three slopes that bound that of the cubic through both ends, each times the width."""
    left, right = stretches.left, stretches.right
    width = right.t - left.t
    first, last = left.slope * width, right.slope * width
    return first, 3 * (right.value - left.value) - first - last, last


def _is_plain_slope(stretches: Stretches) -> Bools:
    """Rising or falling throughout with room to spare, or a plain valley."""
    first, middle, last = _slopes(stretches)
    margin = PLAIN_MARGIN * (first + last)
    rising = (first > 0) & (last > 0) & (middle >= margin)
    falling = (first <= 0) & (last <= 0) & (middle <= margin)
    plain: Bools = rising | falling | ((first < middle) & (middle < last))
    return plain


def _slack(curve: Searchable, stretches: Stretches, depth: int) -> Floats:
    """What kinks and sharp bends could hide within each stretch."""
    slack = curve.kink_slack(stretches.left, stretches.right, curve.utility.stride / 2**depth)
    if curve.halvings.any():
        slack += curve.sharp_mass[stretches.lane] * (depth < curve.halvings[stretches.lane])
    return slack


def _isolate_peaks(
    curve: Searchable, stretches: Stretches, record: _Record, depth: int
) -> Iterator[Stretches]:
    """Halve what could still win until each piece is a plain slope or a plain peak."""
    lane, left, right = stretches
    first, middle, last = _slopes(stretches)
    slack, plain = _slack(curve, stretches, depth), _is_plain_slope(stretches)
    height = np.maximum(left.value, right.value)
    bulge = np.maximum(np.abs(first), np.abs(last)) + np.abs(right.value - left.value)
    best = record.value[lane]
    hopeful = height + slack + bulge * ~plain > best + NOISE * np.abs(best)
    smooth = slack == 0
    peak = smooth & (first > 0) & (last <= 0) & (first >= middle) & (middle >= last)
    yield stretches.where(hopeful & peak)

    unclear = hopeful & ~peak & ~(plain & smooth)
    if depth == MAX_DEPTH or not unclear.any():
        return
    unclear &= (depth < curve.halvings[lane]) | among_highest(
        lane, np.where(unclear, height, -np.inf), MAX_OPEN
    )
    for lane, left, right in _by_lanes(stretches.where(unclear)):
        centre = curve.probe_lanes(lane, (left.t + right.t) / 2, left)
        record.offer(lane, centre.t, centre.value)
        halves = join([Stretches(lane, left, centre), Stretches(lane, centre, right)])
        yield from _isolate_peaks(curve, halves, record, depth + 1)


def among_highest(lane: Ints, height: Floats, most: int) -> Bools:
    chosen = np.ones(len(lane), dtype=bool)
    if np.bincount(lane).max() > most:
        order = np.lexsort((-height, lane))
        chosen[order] = np.arange(len(lane)) - np.searchsorted(lane[order], lane[order]) < most
    return chosen


def _by_lanes(stretches: Stretches) -> Iterator[Stretches]:
    """Bound the memory, keeping each lane whole so that its result stays its own."""
    low, high = stretches.lane.min(), stretches.lane.max()
    if len(stretches.lane) <= MAX_STRETCHES or low == high:
        yield stretches
    else:
        lower = stretches.lane <= (low + high) // 2
        yield from _by_lanes(stretches.where(lower))
        yield from _by_lanes(stretches.where(~lower))


def _polish(curve: Searchable, peaks: Stretches, record: _Record) -> None:
    """Solve dU/dt = 0 (Eq. 11) in each stretch, by the cubic through the last two points."""
    peaks = peaks.where(np.argsort(peaks.lane, kind="stable"))  # one in each lane needs no copy
    t, value = np.empty((2, len(peaks.lane)))
    for at in range(0, len(t), curve.most_lanes):
        some = np.arange(at, min(at + curve.most_lanes, len(t)))
        lane, left, right = peaks.where(some)
        t[some], value[some] = climb(curve.take(lane), left, right)
    # The bonus lets a polished peak beat a neighbouring point that rounding made look higher.
    record.offer(peaks.lane, t, value + 0.1 * NOISE * np.abs(value))
