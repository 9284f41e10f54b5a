"""The floors in force down the levels, and by how much short_floors must cut them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, shortfall
from boltzdiv_errors import InputError
from boltzdiv_flows.job.wording import amount
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import refuse

SCALE = 'Or set short_floors = "scale" under [pool].'


class Floors:
    """The floors in force, as they depend on the factor that cuts them."""

    def __init__(self, tree: list[Nodes], groups: pl.DataFrame, levied: Floats) -> None:
        self.tree, fixed = tree, groups["fixed"].to_numpy()
        self.firm, self.soft = fixed - levied, groups["floors"].to_numpy() - fixed
        self.limits = [np.ones(len(nodes.ids)) for nodes in tree]
        """The largest factor that each node's own cap allows."""

    def in_force(self, depth: int, factor: Floats) -> Floats:
        factor = np.minimum(factor, self.limits[depth])
        if depth + 1 < len(self.tree):
            below = self._below(depth + 1, factor)
        else:
            below = np.maximum(self.firm + factor * self.soft, 0)
        return np.maximum(factor * self.tree[depth].values["floor"], below)

    def _below(self, depth: int, factor: Floats) -> Floats:
        nodes = self.tree[depth]
        return nodes.summed(self.in_force(depth, np.repeat(factor, nodes.siblings)))

    def fit(self, total: float, may_cut: bool) -> list[Floats]:
        """Each node's factor: 1, or else the largest at which all caps above it and the total are kept."""
        for depth, nodes in reversed(list(enumerate(self.tree))):
            self.limits[depth] = self._fit_level(depth, nodes, may_cut)
        (owed,) = self._below(0, np.full(1, float(not may_cut)))
        if owed > total * (1 + FLOOR_ROUNDING):
            raise InputError(
                f"The fixed amounts add up to {amount(owed)}, above pool.total. Lower them or raise it."
                if may_cut
                else f"The floors cannot be met: over all levels {shortfall(owed, total)} {SCALE}"
            )
        factors = [_largest(partial(self._below, 0), np.array([total]))]
        for nodes, limit in zip(self.tree, self.limits, strict=True):
            factors.append(np.minimum(np.repeat(factors[-1], nodes.siblings), limit))
        return factors[1:]

    def _fit_level(self, depth: int, nodes: Nodes, may_cut: bool) -> Floats:
        floor, cap, level = nodes.values["floor"], nodes.values["cap"], nodes.level
        owed = self.in_force(depth, np.full(len(cap), float(not may_cut)))
        what = "the fixed amounts" if may_cut else "the floors"
        refuse(
            f"The bounds of {level.key} cross:",
            nodes.ids,
            (floor > cap) | (owed > cap * (1 + FLOOR_ROUNDING)),
            lambda at: (
                f"its floor, {amount(floor[at])}, is above its cap, {amount(cap[at])}. Widen them."
                if floor[at] > cap[at]
                else f"{what} below it add up to {amount(owed[at])}, above its cap of {amount(cap[at])}. "
                f"Lower them or raise the cap.{'' if may_cut else ' ' + SCALE}"
            ),
            level.by,
        )
        return _largest(partial(self.in_force, depth), cap)


def _largest(owed: Callable[[Floats], Floats], room: Floats) -> Floats:
    """The largest factor up to 1 at which what is owed fits."""
    high = np.ones(len(room))
    low = (owed(high) <= room * (1 + FLOOR_ROUNDING)).astype(float)
    for _ in range(0 if low.all() else 60):
        fits = owed(middle := (low + high) / 2) <= room
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return low
