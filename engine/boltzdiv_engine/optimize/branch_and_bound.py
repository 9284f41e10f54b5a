"""The global maximum of U over a range of t, for every lane of a curve at once.

U can have many peaks at any scale of t. A scan walks out until the tail cannot win. Stretches that
do not look like a plain slope or a plain peak are cut while they could still win, and each peak is
polished. Where the curve has a cheap sketch, that is searched first, and leaves the curve itself
only its peaks and whatever it could not tell.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_engine.optimize.bracket import TIE, scan
from boltzdiv_engine.optimize.classify import cut_in_two, judge
from boltzdiv_engine.optimize.intervals import NOISE, Bar, Points, Record, Stretches, join
from boltzdiv_engine.optimize.protocol import Searchable, Sketch
from boltzdiv_engine.optimize.refine import Tops, climb_all, finish_all
from boltzdiv_engine.optimize.surrogate_search import leads_of

MAX_DEPTH = 56  # further pieces would differ only in the last bits of t
TIE_DEPTH = 3
MAX_OPEN = 256  # stretches per lane; only rounding noise on a plateau asks for more
MAX_STRETCHES = 200_000  # in memory at once


class Best(NamedTuple):
    t: Floats
    """Exactly the start or the end where nothing beats it."""
    origin: Points


def search(
    curve: Searchable,
    start: Floats,
    end: Floats,
    sketch: Sketch | None = None,
    tell: Callable[[], None] = lambda: None,
) -> Best:
    """`tell` is called after each round of probes."""
    lanes, record, origin = np.arange(len(start)), Record(len(start)), curve.probe(start)
    record.offer_each(lanes, start, origin.value)
    limit = np.full(len(start), -np.inf)

    def look_within(lane: Ints, low: Floats, high: Floats) -> None:
        if not len(lane):
            return
        point = origin[lane]
        if len(inner := np.flatnonzero(low > start[lane])):
            point.rows[:, inner] = curve.probe_lanes(lane[inner], low[inner]).rows
            record.offer_each(lane, low, point.value)
        walk = scan(curve, record, lane, point, high, tell)
        limit[lane] = np.where(walk.stop >= end[lane], walk.value, -np.inf)
        peaks = join(list(_isolate_peaks(curve, walk.stretches, record, 0, tell)))
        _offer(record, climb_all(curve, peaks))

    unsure = end > start
    if sketch:
        peaks, low, high = leads_of(sketch, origin, end, tell)
        tops = finish_all(curve, peaks)
        _offer(record, tops)
        lost = tops.lane[~tops.is_root]
        low[lost], high[lost] = start[lost], end[lost]
        some = np.flatnonzero(low < high)
        look_within(some, low[some], high[some])
        # A best point at the edge of where the sketch pointed shows that the sketch was off.
        unsure &= ((record.t == low) & (low > start)) | ((record.t == high) & (high < end))
    look_within(lanes[unsure], start[unsure], end[unsure])
    good_enough = record.value - TIE * np.abs(record.value)
    t = np.where(limit >= good_enough, end, record.t)
    return Best(np.where(origin.value >= good_enough, start, t), origin)


def near_ties(
    curve: Searchable, start: Floats, end: Floats, enough: Floats
) -> tuple[Floats, Floats]:
    """For each lane, a range of t outside which U is surely below `enough`."""
    lanes, bar = np.arange(len(start)), Bar(enough)
    walk = scan(curve, bar, lanes, curve.probe(start), end, lambda: None, sifts=False)
    low, high = (
        np.where(walk.tail < enough, end, walk.stop),
        np.where(walk.tail < enough, start, end),
    )
    stretches = walk.stretches
    for depth in range(TIE_DEPTH + 1):
        verdict = judge(curve, stretches, bar)
        is_high = ~(verdict.height < enough[stretches.lane])
        again = ~(verdict.settled | verdict.peak | is_high) & (depth < TIE_DEPTH)
        stretches.where((is_high | ~verdict.settled) & ~again).widen(low, high)
        if not again.any():
            break
        stretches = cut_in_two(curve, stretches, verdict, np.flatnonzero(again), bar)
    return low, high


def _offer(record: Record, tops: Tops) -> None:
    """The bonus lets a polished peak beat a neighbouring point that rounding made look higher."""
    record.offer(tops.lane, tops.t, tops.value + 0.1 * NOISE * np.abs(tops.value))


def _isolate_peaks(
    curve: Searchable, stretches: Stretches, record: Record, depth: int, tell: Callable[[], None]
) -> Iterator[Stretches]:
    """Cut what could still win until each piece is a plain slope or a plain peak."""
    verdict, lane = judge(curve, stretches, record), stretches.lane
    yield stretches.where(verdict.peak)

    unclear = ~(verdict.settled | verdict.peak) & ~np.isnan(verdict.height)
    if depth == MAX_DEPTH or not unclear.any():
        return
    unclear &= (curve.sharp_mass(lane, stretches.part) > 0) | among_highest(
        lane, np.where(unclear, verdict.height, -np.inf), MAX_OPEN
    )
    for some in _by_lanes(lane, np.flatnonzero(unclear)):
        pieces = cut_in_two(curve, stretches, verdict, some, record)
        tell()
        yield from _isolate_peaks(curve, pieces, record, depth + 1, tell)


def among_highest(lane: Ints, height: Floats, most: int) -> Bools:
    chosen = np.ones(len(lane), dtype=bool)
    if np.bincount(lane).max() > most:
        order = np.lexsort((-height, lane))
        chosen[order] = np.arange(len(lane)) - np.searchsorted(lane[order], lane[order]) < most
    return chosen


def _by_lanes(lane: Ints, chosen: Ints) -> Iterator[Ints]:
    """Bound the memory, keeping each lane whole so that its result stays its own."""
    low, high = lane[chosen].min(), lane[chosen].max()
    if len(chosen) <= MAX_STRETCHES or low == high:
        yield chosen
    else:
        lower = lane[chosen] <= (low + high) // 2
        yield from _by_lanes(lane, chosen[lower])
        yield from _by_lanes(lane, chosen[~lower])
