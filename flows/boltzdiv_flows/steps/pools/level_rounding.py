"""Compute the fewest and the most whole units that each node of the levels may be given.

A node's amount is rounded before its children's amounts are known. These bounds make sure that the
rounded amount still lets every payout below it keep its own floor and cap, wherever that is possible.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import MAX_UNITS, snap_to_units, unit_bounds
from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.pools.level_floors import UNCUT, player_factor

# What a group's lower bound guarantees, from the strongest to the weakest: each floor rounded up, the
# sum of the floors, the sum of the fixed amounts, or nothing.
EVERY_FLOOR, SUM_OF_FLOORS, FIXED_AMOUNTS, NOTHING = range(4)


class UnitBounds(NamedTuple):
    low: Ints
    high: Ints


def level_unit_bounds(
    tree: list[Nodes],
    groups: pl.DataFrame,
    levied: Floats,
    scales: Sequence[Floats],
    total_units: int,
    unit: float,
) -> list[UnitBounds]:
    """Return the bounds of each level, top level first.

    Each group starts with the strongest guarantee, unless its floors were cut. While the lower bounds
    exceed a node's cap or the total, the groups concerned fall back to the next weaker guarantee.
    """

    def units_to_cover(amounts: Floats) -> Ints:
        return unit_bounds(snap_to_units(amounts - levied, unit), amounts, unit)[0]

    floors, fixed, caps = (groups[name].to_numpy() for name in ("floors", "fixed", "caps"))
    least, most = floors, caps
    if "min_units" in groups:
        least, most = (groups[name].to_numpy() * unit for name in ("min_units", "max_units"))
    lows = [*map(units_to_cover, (least, floors, fixed)), np.zeros(len(groups), dtype=np.int64)]
    high = units_to_cover(most) * (groups["population"].to_numpy() > 0)
    guarantee = np.where(player_factor(scales[-1]) < 1, FIXED_AMOUNTS, EVERY_FLOOR)
    while True:
        of_groups = UnitBounds(np.choose(guarantee, lows), high)
        bounds, is_over_cap = _propagate_up(tree, scales, of_groups, unit)
        must_weaken = is_over_cap & (guarantee < NOTHING)
        if not must_weaken.any() and bounds[0].low.sum(dtype=float) > total_units:
            must_weaken = (guarantee == guarantee.min()) & (guarantee < NOTHING)
        if not must_weaken.any():
            return bounds
        guarantee += must_weaken


def _propagate_up(
    tree: list[Nodes], scales: Sequence[Floats], below: UnitBounds, unit: float
) -> tuple[list[UnitBounds], Bools]:
    """Combine each node's own bounds with the sum of its children's, starting from the groups.

    Also mark the groups under each node whose cap is below that sum, at the lowest level with one.
    """
    bounds, is_over_cap = [], np.zeros(len(below.low), dtype=bool)
    for nodes, scale in zip(tree[::-1], scales[::-1], strict=True):
        # Ignore a level's floor if it was cut, so that players' floors can be rounded up.
        floor = nodes.values["floor"] * (scale == UNCUT)
        own_low, own_high = unit_bounds(floor, nodes.values["cap"], unit)
        if not is_over_cap.any():
            groups_per_node = np.diff(nodes.first_groups, append=len(is_over_cap))
            is_over_cap = np.repeat(below.low > own_high, groups_per_node)
        low = np.maximum(below.low, np.minimum(own_low, own_high))
        high = np.minimum(below.high, own_high) * (nodes.values["size"] > 0)
        bounds.append(UnitBounds(low, np.maximum(high, low)))
        sums = (nodes.sum_by_parent(side.astype(float)) for side in bounds[-1])
        below = UnitBounds(*(np.minimum(side, MAX_UNITS).astype(np.int64) for side in sums))
    return bounds[::-1], is_over_cap
