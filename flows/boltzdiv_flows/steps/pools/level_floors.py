"""Compute the effective floor of every node of the levels, and how far short_floors must cut it.

A node's effective floor is its own floor or the sum of its children's, whichever is larger. At the
bottom it is the sum of the group's floors and fixed amounts, less the levy that the group raises itself.

short_floors cuts the levels' own floors first, then the players' floors, and never fixed amounts. One
number, the scale, covers both stages. From 2 down to 1 the levels' floors shrink to nothing, and from
1 down to 0 the players' floors do.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, shortfall
from boltzdiv_errors import InputError
from boltzdiv_flows.job.wording import amount
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import refuse_any

SCALE_ADVICE = 'Or cut the floors to fit, with short_floors = "scale" under [pool].'
BISECTIONS = 60  # enough for every bit of a float
UNCUT = 2.0  # the scale at which no floor is cut


def level_factor(scale: Floats) -> Floats:
    """Return the factor for the levels' own floors."""
    return np.maximum(scale - 1, 0)


def player_factor(scale: Floats) -> Floats:
    """Return the factor for the players' floors."""
    return np.minimum(scale, 1)


class LevelFloors:
    """The nodes' effective floors, as a function of the scale that cuts them."""

    def __init__(
        self, tree: list[Nodes], groups: pl.DataFrame, levied: Floats, may_cut: bool
    ) -> None:
        self.tree, self.may_cut = tree, may_cut
        self.min_scale = 0.0 if may_cut else UNCUT
        fixed = groups["fixed"].to_numpy()
        self.uncuttable, self.cuttable = fixed - levied, groups["floors"].to_numpy() - fixed
        self.max_scales = [np.full(len(nodes.ids), UNCUT) for nodes in tree]
        """For each level, the largest scale at which each node's floor fits under its own cap."""

    def find_scales(self, total: float) -> list[Floats]:
        """Return each level's scales: the largest that fit under the total and every cap above.

        Raise an InputError if the floors do not fit even at the smallest scale allowed.
        """
        for depth in reversed(range(len(self.tree))):
            self.max_scales[depth] = self._fit_under_caps(depth)
        (required,) = self._total_by_parent(0, np.full(1, self.min_scale))
        if required > total * (1 + FLOOR_ROUNDING):
            raise InputError(
                f"The fixed amounts add up to {amount(required)}, above pool.total. Lower them or raise it."
                if self.may_cut
                else f"The floors cannot be met: over all levels {shortfall(required, total)} {SCALE_ADVICE}"
            )
        scales = [_largest_scale(partial(self._total_by_parent, 0), np.array([total]))]
        for nodes, max_scale in zip(self.tree, self.max_scales, strict=True):
            scales.append(np.minimum(np.repeat(scales[-1], nodes.per_parent), max_scale))
        return scales[1:]

    def effective(self, depth: int, scale: Floats) -> Floats:
        """Return the effective floor of each node of one level, given a scale for each."""
        scale = np.minimum(scale, self.max_scales[depth])
        if depth + 1 < len(self.tree):
            below = self._total_by_parent(depth + 1, scale)
        else:
            below = np.maximum(self.uncuttable + player_factor(scale) * self.cuttable, 0)
        return np.maximum(level_factor(scale) * self.tree[depth].values["floor"], below)

    def _total_by_parent(self, depth: int, parent_scale: Floats) -> Floats:
        nodes = self.tree[depth]
        scale = np.repeat(parent_scale, nodes.per_parent)
        return nodes.sum_by_parent(self.effective(depth, scale))

    def _fit_under_caps(self, depth: int) -> Floats:
        nodes = self.tree[depth]
        floor, cap = nodes.values["floor"], nodes.values["cap"]
        required = self.effective(depth, np.full(len(cap), self.min_scale))
        what, advice = ("fixed amounts", "") if self.may_cut else ("floors", f" {SCALE_ADVICE}")
        refuse_any(
            f"The bounds of {nodes.level.key} contradict each other:",
            nodes.ids,
            (floor > cap) | (required > cap * (1 + FLOOR_ROUNDING)),
            lambda i: (
                f"its floor, {amount(floor[i])}, is above its cap, {amount(cap[i])}. Change one of them."
                if floor[i] > cap[i]
                else f"the {what} below it add up to {amount(required[i])}, above its cap of "
                f"{amount(cap[i])}. Lower them or raise the cap.{advice}"
            ),
            nodes.level.by,
        )
        return _largest_scale(partial(self.effective, depth), cap)


def _largest_scale(required_at: Callable[[Floats], Floats], available: Floats) -> Floats:
    """Find by bisection the largest scales at which what is required is available."""
    low, high = np.zeros(len(available)), np.full(len(available), UNCUT)
    for end in (high / 2, high):  # a floating-point error must not start either stage of cutting
        low = np.where(required_at(end) <= available * (1 + FLOOR_ROUNDING), end, low)
    for _ in range(0 if (low == high).all() else BISECTIONS):
        middle = (low + high) / 2
        fits = required_at(middle) <= available
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return low
