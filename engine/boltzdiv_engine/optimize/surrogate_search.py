"""Search a sketch of the curve. Nothing is ruled out that its blur leaves in doubt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.optimize.bracket import scan
from boltzdiv_engine.optimize.classify import judge
from boltzdiv_engine.optimize.intervals import Points, Record
from boltzdiv_engine.optimize.protocol import Sketch
from boltzdiv_engine.optimize.refine import ROUGH, Tops, climb_all

JUST_BEFORE = 1 - 1e-6


class Leads(NamedTuple):
    peaks: Tops
    """Roughly placed."""
    low: Floats
    """For each lane, the range of t that is still to be searched; empty if there is none."""
    high: Floats


def leads_of(sketch: Sketch, origin: Points, end: Floats, tell: Callable[[], None]) -> Leads:
    curve, start, record = sketch.curve, origin.t, Record(len(end))
    drawn = start < np.minimum(end, sketch.reach)
    low, high = np.where(drawn, np.inf, start), np.where(drawn, -np.inf, end)
    if not len(lane := np.flatnonzero(drawn)):
        return Leads(Tops.none(), low, high)
    record.value[:] = origin.value
    first = origin[lane]
    walk = scan(curve, record, lane, first, np.minimum(end[lane], sketch.reach), tell)

    verdict = judge(curve, walk.stretches, record)
    tops = climb_all(curve, walk.stretches.where(verdict.peak), ROUGH)
    blur = curve.blur(tops.lane, tops.t)
    record.offer(tops.lane, tops.t, tops.value - blur)
    left = walk.stretches.where(~(verdict.settled | verdict.peak))
    left.where(~judge(curve, left, record).settled).widen(low, high)
    # An end of the range that the walk reached is for the real curve to weigh.
    is_open = ~(walk.tail + curve.blur(lane, walk.stop) < record.value[lane])
    some, stop = lane[is_open], walk.stop[is_open] * JUST_BEFORE
    low[some], high[some] = np.minimum(low[some], stop), end[some]
    return Leads(
        tops.where(~(tops.value + blur < record.value[tops.lane])),
        np.maximum(low, start),
        np.minimum(high, end),
    )
