"""Search a sketch of the curve. Nothing is ruled out that its blur leaves in doubt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.optimize.bracket import scan
from boltzdiv_engine.optimize.classify import cut_in_two, judge
from boltzdiv_engine.optimize.intervals import Points, Record, join
from boltzdiv_engine.optimize.protocol import Sketch
from boltzdiv_engine.optimize.refine import ROUGH, Tops, climb_all

# Shorter pieces of a stride are left to the real curve.
SHORTEST = 2.0**-9
JUST_BEFORE = 1 - 1e-6  # by more than single precision rounds


class Leads(NamedTuple):
    peaks: Tops
    """Roughly placed."""
    low: Floats
    """For each lane, the range of t that is still to be searched; empty if there is none."""
    high: Floats


def leads_of(sketch: Sketch, origin: Points, end: Floats, tell: Callable[[], None]) -> Leads:
    curve, start, record = sketch.curve, origin.t, Record(len(end))
    drawn = sketch.is_fit & (start < np.minimum(end, sketch.reach))
    low, high = np.where(drawn, np.inf, start), np.where(drawn, -np.inf, end)
    if not len(lane := np.flatnonzero(drawn)):
        return Leads(Tops.none(), low, high)
    record.value[:] = origin.value
    first = type(origin)(origin[lane].rows.astype(sketch.kind))
    walk = scan(
        curve, record, lane, first, np.minimum(end[lane], sketch.reach).astype(sketch.kind), tell
    )

    stretches, peaks, unclear = walk.stretches, [], []
    while True:
        verdict = judge(curve, stretches, record)
        peaks.append(stretches.where(verdict.peak))
        rest = ~(verdict.settled | verdict.peak)
        again = rest & verdict.is_kinked & (stretches.part > SHORTEST)
        unclear.append(stretches.where(rest & ~again))
        if not again.any():
            break
        stretches = cut_in_two(curve, stretches, verdict, np.flatnonzero(again), record)
        tell()

    tops = climb_all(curve, join(peaks), ROUGH)
    blur = curve.blur(tops.lane, tops.t)
    record.offer(tops.lane, tops.t, tops.value - blur)
    left = join(unclear)
    left.where(~judge(curve, left, record).settled).widen(low, high)
    # An end of the range that the walk reached is for the real curve to weigh.
    is_open = ~(walk.tail + curve.blur(lane, walk.stop) < record.value[lane])
    some, stop = lane[is_open], walk.stop[is_open] * JUST_BEFORE
    low[some], high[some] = np.minimum(low[some], stop), end[some]
    # Rounding an end to the sketch's precision must not move it.
    low[lane] = np.where(low[lane] <= first.t, start[lane], low[lane])
    return Leads(
        tops.where(~(tops.value + blur < record.value[tops.lane])),
        np.maximum(low, start),
        np.minimum(high, end),
    )
