"""The bounds of the levels' nodes in whole units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import (
    MAX_UNITS,
    snap_to_units,
    unit_bounds,
    whole_units,
)
from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_flows.steps.batches.level_nodes import Nodes

# What a group's part can be made to cover. Each step down is taken only where there is no room.
EVERY_FLOOR, SUM_OF_FLOORS, FIXED_AMOUNTS, NOTHING = range(4)


class UnitBounds(NamedTuple):
    low: Ints
    high: Ints


def whole_bounds(
    tree: list[Nodes],
    groups: pl.DataFrame,
    levied: Floats,
    factors: Sequence[Floats],
    units: int,
    unit: float,
) -> list[UnitBounds]:
    """Those that let every payout keep its own, as far as the levels' caps and the total allow."""

    def enough_for(amounts: Floats) -> Ints:
        return unit_bounds(snap_to_units(amounts - levied, unit), amounts, unit)[0]

    floors, fixed, caps = (groups[name].to_numpy() for name in ("floors", "fixed", "caps"))
    least, most = floors, caps
    if "least_units" in groups:
        least, most = (groups[name].to_numpy() * unit for name in ("least_units", "most_units"))
    lows = np.stack(
        [*map(enough_for, (least, floors, fixed)), np.zeros(len(groups), dtype=np.int64)]
    )
    highs = enough_for(most) * (groups["population"].to_numpy() > 0)
    covers = np.where(factors[-1] < 1, FIXED_AMOUNTS, EVERY_FLOOR)
    while True:
        low = lows[covers, np.arange(len(groups))]
        found, overfull = _upwards(tree, factors, UnitBounds(low, highs), unit)
        if (
            not (overfull := overfull & (covers < NOTHING)).any()
            and found[0].low.sum(dtype=float) > units
        ):
            overfull = (covers == covers.min()) & (covers < NOTHING)
        if not overfull.any():
            return found
        covers += overfull


def _upwards(
    tree: list[Nodes], factors: Sequence[Floats], below: UnitBounds, unit: float
) -> tuple[list[UnitBounds], Bools]:
    """Each level's bounds, and the groups of the lowest nodes whose caps leave no room for them."""
    found, overfull = [], np.zeros(len(below.low), dtype=bool)
    for nodes, factor in zip(tree[::-1], factors[::-1], strict=True):
        floor = nodes.values["floor"] * factor
        own_low, own_high = unit_bounds(floor, nodes.values["cap"], unit)
        if not overfull.any():
            overfull = np.repeat(
                below.low > own_high, np.diff(nodes.first_groups, append=len(overfull))
            )
        # Cut floors add up to the total exactly, so they are rounded down.
        own_low = np.minimum(np.where(factor < 1, whole_units(floor, unit), own_low), own_high)
        low = np.maximum(below.low, own_low)
        high = np.minimum(below.high, own_high) * (nodes.values["size"] > 0)
        found.append(UnitBounds(low, np.maximum(high, low)))
        sums = (np.minimum(nodes.summed(side.astype(float)), MAX_UNITS) for side in found[-1])
        below = UnitBounds(*(side.astype(np.int64) for side in sums))
    return found[::-1], overfull
