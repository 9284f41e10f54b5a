"""Compute the effective floor of every node of the levels, and how far short_floors must cut it.

A node's effective floor is its own floor or the sum of its children's, whichever is larger. At the
bottom it is the sum of the group's floors and fixed amounts, less the levy that the group raises itself.
short_floors multiplies floors, but never fixed amounts, by a factor from 0 to 1.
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


class LevelFloors:
    """The nodes' effective floors, as a function of the factor that cuts them."""

    def __init__(
        self, tree: list[Nodes], groups: pl.DataFrame, levied: Floats, may_cut: bool
    ) -> None:
        self.tree, self.may_cut = tree, may_cut
        self.min_factor = 0.0 if may_cut else 1.0
        fixed = groups["fixed"].to_numpy()
        self.uncuttable, self.cuttable = fixed - levied, groups["floors"].to_numpy() - fixed
        self.max_factors = [np.ones(len(nodes.ids)) for nodes in tree]
        """For each level, the largest factor at which each node's floor fits under its own cap."""

    def find_factors(self, total: float) -> list[Floats]:
        """Return each level's factors: the largest that fit under the total and every cap above.

        Raise an InputError if the floors do not fit even at the smallest factor allowed.
        """
        for depth in reversed(range(len(self.tree))):
            self.max_factors[depth] = self._fit_under_caps(depth)
        (required,) = self._total_by_parent(0, np.full(1, self.min_factor))
        if required > total * (1 + FLOOR_ROUNDING):
            raise InputError(
                f"The fixed amounts add up to {amount(required)}, above pool.total. Lower them or raise it."
                if self.may_cut
                else f"The floors cannot be met: over all levels {shortfall(required, total)} {SCALE_ADVICE}"
            )
        factors = [_largest_factor(partial(self._total_by_parent, 0), np.array([total]))]
        for nodes, max_factor in zip(self.tree, self.max_factors, strict=True):
            factors.append(np.minimum(np.repeat(factors[-1], nodes.per_parent), max_factor))
        return factors[1:]

    def effective(self, depth: int, factor: Floats) -> Floats:
        """Return the effective floor of each node of one level, given a factor for each."""
        factor = np.minimum(factor, self.max_factors[depth])
        if depth + 1 < len(self.tree):
            below = self._total_by_parent(depth + 1, factor)
        else:
            below = np.maximum(self.uncuttable + factor * self.cuttable, 0)
        return np.maximum(factor * self.tree[depth].values["floor"], below)

    def _total_by_parent(self, depth: int, parent_factor: Floats) -> Floats:
        nodes = self.tree[depth]
        factor = np.repeat(parent_factor, nodes.per_parent)
        return nodes.sum_by_parent(self.effective(depth, factor))

    def _fit_under_caps(self, depth: int) -> Floats:
        nodes = self.tree[depth]
        floor, cap = nodes.values["floor"], nodes.values["cap"]
        required = self.effective(depth, np.full(len(cap), self.min_factor))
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
        return _largest_factor(partial(self.effective, depth), cap)


def _largest_factor(required_at: Callable[[Floats], Floats], available: Floats) -> Floats:
    """Find by bisection the largest factors up to 1 at which what is required is available."""
    high = np.ones(len(available))
    low = (required_at(high) <= available * (1 + FLOOR_ROUNDING)).astype(float)
    for _ in range(0 if low.all() else BISECTIONS):
        middle = (low + high) / 2
        fits = required_at(middle) <= available
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return low
