"""The global maximum of U over 0 ≤ t ≤ ∞, for every lane of a curve at once.

U can have many peaks at any scale of t. The scan walks out from 0 in strides short enough that
no player's utility can bend unseen, until the tail cannot win. Stretches that do not look like
a plain slope or a plain peak are halved while they could still win, and each peak is polished.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.curve import Curve

T, VALUE, SLOPE = 0, 1, 2  # the first rows of a point
TIE = 1e-12  # a peak must beat both ends by this part of U
NOISE = 1e-13  # gains below this part of U are not pursued
GROWTH = 0.7  # a stride is at most this part of t, however slowly things move
MAX_DEPTH = 48
MAX_OPEN = 256  # stretches per lane; only rounding noise on a plateau asks for more
MAX_STRETCHES = 200_000  # in memory at once


class Best(NamedTuple):
    t: Floats
    """0 or inf where nothing beats that end."""
    slope_at_zero: Floats


class Stretches(NamedTuple):
    """Intervals of t, each with its lane and the points at its ends."""

    lane: Ints
    left: Floats
    right: Floats

    def where(self, chosen: Bools | Ints) -> "Stretches":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Stretches(self.lane[index], self.left.take(index, 1), self.right.take(index, 1))


def _join(parts: list[Stretches]) -> Stretches:
    return Stretches(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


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


def search(curve: Curve) -> Best:
    record = _Record(len(curve.horizon))
    origin, limit, stretches = _scan(curve, record)
    peaks = list(_isolate_peaks(curve, stretches, record, depth=0))
    _polish(curve, _join(peaks), record)
    good_enough = record.value - TIE * np.abs(record.value)
    t = np.where(limit >= good_enough, np.inf, record.t)
    return Best(np.where(origin[VALUE] >= good_enough, 0.0, t), origin[SLOPE])


def _scan(curve: Curve, record: _Record) -> tuple[Floats, Floats, Stretches]:
    """The point at 0, the limit of U (-inf where it cannot win), and the stretches to look into."""
    whole, stride = curve, curve.utility.stride
    lane = np.arange(len(curve.horizon))
    limit = np.full(len(lane), -np.inf)
    going = curve.horizon > 0
    point = origin = curve.probe(np.zeros(len(lane)))
    record.offer(lane, origin[T], origin[VALUE])
    t = np.full(len(lane), stride)
    walked = [Stretches(lane[:0], origin[:, :0], origin[:, :0])]
    sifted = 0
    while going.any():
        if np.count_nonzero(going) < 0.7 * len(going):
            keep = np.flatnonzero(going)
            curve, lane, t, going = curve.take(keep), lane[keep], t[keep], going[keep]
            point = point.take(keep, 1)
        before = point
        point, outlook = curve.survey(t, before)
        higher = np.flatnonzero(going & (point[VALUE] > record.value[lane]))
        record.value[lane[higher]], record.t[lane[higher]] = point[VALUE, higher], t[higher]
        walked.append(Stretches(lane, before, point).where(going))
        if len(lane) > 2_000 or len(walked) > sifted + 16:  # only to save memory
            steps = _join(walked[sifted:])
            plain = _is_plain_slope(steps) & (_slack(whole, steps, 0) == 0)
            walked[sifted:] = [steps.where(~plain)]
            sifted += 1

        arrived = going & (t >= curve.horizon)
        limit[lane[arrived]] = point[VALUE, arrived]
        best = record.value[lane]
        going &= (t < curve.horizon) & (outlook.tail >= best - 2 * TIE * np.abs(best))
        ahead = np.minimum(
            stride / np.maximum(outlook.speed, 1e-305), np.maximum(GROWTH * t, stride)
        )
        t = np.minimum(t + ahead, curve.horizon)
    return origin, limit, _join(walked)


def _slopes(stretches: Stretches) -> tuple[Floats, Floats, Floats]:
    """Three slopes that bound that of the cubic through both ends, each times the width."""
    left, right = stretches.left, stretches.right
    width = right[T] - left[T]
    first, last = left[SLOPE] * width, right[SLOPE] * width
    return first, 3 * (right[VALUE] - left[VALUE]) - first - last, last


def _is_plain_slope(stretches: Stretches) -> Bools:
    """Rising or falling throughout with room to spare, or a plain valley."""
    first, middle, last = _slopes(stretches)
    margin = 0.1 * (first + last)
    rising = (first > 0) & (last > 0) & (middle >= margin)
    falling = (first <= 0) & (last <= 0) & (middle <= margin)
    plain: Bools = rising | falling | ((first < middle) & (middle < last))
    return plain


def _slack(curve: Curve, stretches: Stretches, depth: int) -> Floats:
    """What kinks and sharp bends could hide within each stretch."""
    slack = curve.kink_slack(stretches.left, stretches.right, curve.utility.stride / 2**depth)
    if curve.halvings.any():
        slack += curve.sharp_mass[stretches.lane] * (depth < curve.halvings[stretches.lane])
    return slack


def _isolate_peaks(
    curve: Curve, stretches: Stretches, record: _Record, depth: int
) -> Iterator[Stretches]:
    """Halve what could still win until each piece is a plain slope or a plain peak."""
    lane, left, right = stretches
    first, middle, last = _slopes(stretches)
    slack, plain = _slack(curve, stretches, depth), _is_plain_slope(stretches)
    height = np.maximum(left[VALUE], right[VALUE])
    bulge = np.maximum(np.abs(first), np.abs(last)) + np.abs(right[VALUE] - left[VALUE])
    best = record.value[lane]
    hopeful = height + slack + bulge * ~plain > best + NOISE * np.abs(best)
    smooth = slack == 0
    peak = smooth & (first > 0) & (last <= 0) & (first >= middle) & (middle >= last)
    yield stretches.where(hopeful & peak)

    unclear = hopeful & ~peak & ~(plain & smooth)
    if depth == MAX_DEPTH or not unclear.any():
        return
    unclear &= (depth < curve.halvings[lane]) | _among_highest(
        lane, np.where(unclear, height, -np.inf)
    )
    for lane, left, right in _by_lanes(stretches.where(unclear)):
        centre = curve.probe_lanes(lane, (left[T] + right[T]) / 2, left)
        record.offer(lane, centre[T], centre[VALUE])
        halves = _join([Stretches(lane, left, centre), Stretches(lane, centre, right)])
        yield from _isolate_peaks(curve, halves, record, depth + 1)


def _among_highest(lane: Ints, height: Floats) -> Bools:
    chosen = np.ones(len(lane), dtype=bool)
    if np.bincount(lane).max() > MAX_OPEN:
        order = np.lexsort((-height, lane))
        chosen[order] = np.arange(len(lane)) - np.searchsorted(lane[order], lane[order]) < MAX_OPEN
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


def _polish(curve: Curve, peaks: Stretches, record: _Record) -> None:
    """Solve dU/dt = 0 (Eq. 11) in each stretch, by the cubic through the last two points."""
    peaks = peaks.where(np.argsort(peaks.lane, kind="stable"))  # one in each lane needs no copy
    t, value = np.empty((2, len(peaks.lane)))
    for at in range(0, len(t), curve.most_lanes):
        some = np.arange(at, min(at + curve.most_lanes, len(t)))
        lane, left, right = peaks.where(some)
        t[some], value[some] = _climb(curve.take(lane), left, right)
    # The bonus lets a polished peak beat a neighbouring point that rounding made look higher.
    record.offer(peaks.lane, t, value + 0.1 * NOISE * np.abs(value))


def _climb(curve: Curve, before: Floats, point: Floats) -> Floats:
    low, high = before[T], point[T]
    index = np.arange(len(low))
    found = np.empty((2, len(low)))
    going = np.ones(len(low), dtype=bool)
    for count in range(120):
        step = _cubic_step(before, point)
        t = point[T] + step
        inside = (t >= low) & (t <= high)
        close = inside & (np.abs(step) <= 2e-7 * t) & (count > 0)
        flat = np.abs(point[SLOPE]) * (high - low) <= 1e-20 * np.abs(point[VALUE])
        done = going & (
            close | (flat & (count > 0)) | (high - low <= 1e-14 * high) | (count == 119)
        )
        found[:, index[done]] = np.where(close, t, point[T])[done], point[VALUE, done]
        going &= ~done
        if not going.any():
            break
        trusted = (t > low) & (t < high) & (count < 8 or count % 2 == 1)
        t = np.where(trusted, t, (low + high) / 2)
        if np.count_nonzero(going) < 0.7 * len(going):
            keep = np.flatnonzero(going)
            curve, point = curve.take(keep), point.take(keep, 1)
            index, t, low, high, going = index[keep], t[keep], low[keep], high[keep], going[keep]
        before, point = point, curve.probe(t, point)
        rising = point[SLOPE] > 0
        low, high = np.where(rising, t, low), np.where(rising, high, t)
    return found


def _cubic_step(before: Floats, point: Floats) -> Floats:
    """From `point` to the top of the cubic that has both points' values and slopes."""
    width = point[T] - before[T]
    skew = (before[SLOPE] + point[SLOPE]) * width - 2 * (point[VALUE] - before[VALUE])
    skew *= np.abs(skew) > NOISE * np.abs(point[VALUE])  # else the secant of the slopes is surer
    slope = point[SLOPE] * width
    bend = slope - before[SLOPE] * width + 3 * skew
    tilt, twist = slope / bend, skew / bend  # ratios, since squares of tiny utilities underflow
    root = np.sqrt(1 - 12 * twist * tilt)
    step: Floats = -2 * width * tilt / (1 - np.sign(bend) * root)
    return step
