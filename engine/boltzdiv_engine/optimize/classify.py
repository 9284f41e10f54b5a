"""What a stretch may hold, going by its two ends: a plain slope, a plain peak, or anything."""

from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.optimize.intervals import NOISE, Record, Stretches, join
from boltzdiv_engine.optimize.protocol import STRAY, Kinks, Searchable

# A slope is plain if the cubic through its ends keeps this part of their slopes in the middle.
PLAIN_MARGIN = 0.1
# Steps in the slope put the cubic's slope off by at most this many times their sum.
SWING = 1.5
# A sketch's slope over one stride is trusted to this many times its blur.
SLOPE_BLUR = 3.0
# A stretch is cut beside its kinks, not in the middle, if that leaves this part of it free of them.
WORTH_CUTTING = 0.45


class Verdict(NamedTuple):
    settled: Bools
    """It holds no peak, or none that could win."""
    peak: Bools
    """It holds one smooth peak that could win."""
    height: Floats
    """At its higher end."""
    kinks: Kinks


class Slopes(NamedTuple):
    """The first three bound the slope of the cubic through both ends. Each is times the width."""

    first: Floats
    middle: Floats
    last: Floats
    doubt: Floats | float
    """How far the real slope may be from them."""


def slopes(stretches: Stretches, blur: Floats | float) -> Slopes:
    left, right = stretches.left, stretches.right
    width = right.t - left.t
    first, last = left.slope * width, right.slope * width
    middle = 3 * (right.value - left.value) - first - last
    if isinstance(blur, float):
        return Slopes(first, middle, last, 0.0)
    # Over a short stretch a sketch's values tell less than its slopes.
    straight = (first + last) / 2
    middle = straight + (middle - straight) * ~(np.abs(middle - straight) <= 3 * blur)
    return Slopes(first, middle, last, SLOPE_BLUR * blur * stretches.part)


def is_one_way(first: Floats, middle: Floats, last: Floats, doubt: Floats | float) -> Bools:
    margin = PLAIN_MARGIN * (first + last)
    rising = (np.minimum(first, last) > doubt) & (middle - doubt >= margin)
    falling = (np.maximum(first, last) <= -doubt) & (middle + doubt <= margin)
    either: Bools = rising | falling
    return either


def is_plain_slope(first: Floats, middle: Floats, last: Floats, doubt: Floats | float) -> Bools:
    """Rising or falling throughout with room to spare, or a plain valley."""
    valley = (first < middle) & (middle < last)
    if not isinstance(doubt, float):
        valley &= np.minimum(np.abs(first), np.abs(last)) > doubt
    return is_one_way(first, middle, last, doubt) | valley


def judge(curve: Searchable, stretches: Stretches, record: Record) -> Verdict:
    lane, left, right, part, known_swing = stretches
    blur, best = curve.blur(lane, right.t), record.value[lane]
    first, middle, last, doubt = seen = slopes(stretches, blur)
    plain, height = is_plain_slope(*seen), np.maximum(left.value, right.value)
    bulge = np.maximum(np.abs(first), np.abs(last)) + np.abs(right.value - left.value)
    peak = (first > doubt) & (last <= -doubt) & (first >= middle) & (middle >= last)
    shortfall = best + NOISE * np.abs(best) - (height + blur + bulge * ~plain)
    if curve.is_smooth:
        settled = (plain & ~peak) | (shortfall >= 0)
        return Verdict(settled, peak & ~settled, height, Kinks.none(stretches))

    sharp = curve.sharp_mass(lane, part)

    def is_settled(slack: Floats, swing: Floats) -> Bools:
        one_way = is_one_way(first, middle, last, doubt + SWING * swing) & (sharp == 0)
        return np.asarray(one_way | (shortfall >= slack + sharp))

    # A piece has no more kinks than what it was cut from, which is often enough to know.
    kinks = np.array([STRAY * known_swing, known_swing, 0 * part, 0 * part + 1])
    if len(unknown := np.flatnonzero(~is_settled(*kinks[:2]))):
        kinks[:, unknown] = curve.kinks(stretches.where(unknown))
    slack, swing = kinks[:2]
    smooth = (slack == 0) & (sharp == 0)
    settled = (plain & smooth & ~peak) | is_settled(slack, swing)
    kinks[2:, np.flatnonzero((slack == 0) | (sharp > 0))] = [[0], [1]]
    return Verdict(settled, peak & smooth & ~settled, height, Kinks(*kinks))


def cut_in_two(
    curve: Searchable, stretches: Stretches, verdict: Verdict, some: Ints, record: Record
) -> Stretches:
    """Beside their kinks where those lie close together, and else in the middle."""
    lane, left, right, part, _ = stretches.where(some)
    _, swing, first, last = (field[some] for field in verdict.kinks)
    cut, width = np.clip(np.where(first > 1 - last, first, last), 1e-6, 1 - 1e-6), right.t - left.t
    is_beside = (np.maximum(first, 1 - last) >= WORTH_CUTTING) & (first <= last)
    cut = np.where(
        is_beside & (left.t + cut * width > left.t) & (left.t + cut * width < right.t), cut, 0.5
    )
    centre = curve.probe_lanes(lane, left.t + cut * width, left)
    record.offer(lane, centre.t, centre.value - curve.blur(lane, centre.t))
    swing = np.where(swing > 0, swing, np.inf)  # a new point may show kinks that its neighbours hid
    pieces = (left, centre, cut), (centre, right, 1 - cut)
    return join([Stretches(lane, a, b, part * share, swing * share) for a, b, share in pieces])
