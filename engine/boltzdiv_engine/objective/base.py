"""The interface to a block's total utility U(t) and to the allocations behind it.

t is β × (the group's range of potentials), and z is a player's potential, shifted and divided by
that range. An argument `t` has one entry per group.
"""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from boltzdiv_engine.arrays import (
    BLOCK_ROWS,
    EINSUM_WIDTH,
    NARROW,
    TINY,
    Bools,
    Floats,
    Ints,
    MapFn,
    Tile,
    chunks,
    dot,
    take_rows,
    tiles_of,
)
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.negative_endowment import halvings_of, sharp_bends
from boltzdiv_engine.optimize.intervals import Intervals, Points, join_points
from boltzdiv_engine.optimize.protocol import Breakpoints, Surrogate, TailBound

Arrays = TypeVar("Arrays")

# Once a falling allocation is below this fraction of the need, u is nearly linear in it, so the
# player need not limit the search's steps.
NEGLIGIBLE = 0.03
# exp(-800) is 0, so nothing changes once t passes 800 / (the smallest |z| other than 0).
UNDERFLOW = 800.0
# If less than this fraction of U responds to the allocations, different divisions can tie in U.
FLAT = 1e-4


class UtilitySummary(NamedTuple):
    """Each group's U, and whether floats can tell it from the U of nearby divisions."""

    total: Floats
    magnitude: Floats
    """The sum of the absolute values of U's terms. U's rounding error is proportional to it."""
    sensitivity: Floats
    """The change of U per relative change of the amounts that β can move."""

    @property
    def is_flat(self) -> Bools:
        return self.sensitivity <= FLAT * self.magnitude + TINY


class Derivatives(NamedTuple):
    amounts: Floats
    slopes: Floats
    """d amounts / dt"""
    max_rate: Floats
    """As in TailBound."""


class AmountRange(NamedTuple):
    """The least and the most that each player gets within an interval of t."""

    least: Floats
    most: Floats
    has_breakpoint: Bools
    """For each group, whether some player may reach or leave a bound."""


class PerGroup(Generic[Arrays]):
    """Declares a field of an Objective that is an array with one row per group, or a list of such.

    An objective sets the field in `__init__`, like any attribute. In a subset made by `take` the
    field starts unset, and its rows are copied on first use, since most subsets use few fields.
    """

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def __get__(self, subset: "Objective", _: type) -> Arrays:
        assert subset.selection
        whole, select = getattr(subset.selection.whole, self.name), subset.selection.select
        value = [*map(select, whole)] if isinstance(whole, list) else select(whole)
        setattr(subset, self.name, value)
        return cast(Arrays, value)


class Selection(NamedTuple):
    """The groups of a whole objective that a subset consists of."""

    whole: "Objective"
    groups: Ints
    copies: dict[int, Floats]
    """By the id of the whole's array, since two fields often hold the same one."""

    def select(self, array: Floats) -> Floats:
        if id(array) not in self.copies:
            self.copies[id(array)] = take_rows(array, self.groups)
        return self.copies[id(array)]


class Objective(ABC):
    """U(t) for every group of a block. It implements the search's protocol, Searchable.

    A group that is too large for the cache is split into tiles, which `map_fn` may run on threads.
    """

    # These six are described in Block.
    weight = PerGroup[Floats]()
    utility_weight = PerGroup[Floats]()
    constant_utility = PerGroup[Floats]()
    need = PerGroup[Floats]()
    inverse_need = PerGroup[Floats]()
    endowment_ratio = PerGroup[Floats | None]()
    # These two are described in `sharp_bends`.
    sharp_utility = PerGroup[Floats | None]()
    too_sharp = PerGroup[Bools]()
    t_limit = PerGroup[Floats]()
    """The t from which the division equals its limit for an infinite β."""
    half_origin = PerGroup[Floats]()
    """Half of the potential at which z is 0."""
    equal_share = PerGroup[Floats]()
    """The pool divided by the group's total weight."""

    def __init__(self, block: Block, map_fn: MapFn) -> None:
        self.utility, self.width = block.utility, block.width
        self.map_fn, self.tiles = map_fn, tiles_of(block.width)
        self.groups_per_call = max(1, BLOCK_ROWS // block.width)
        self.weight, self.utility_weight = block.weight, block.utility_weight
        # Weights of 1 need no memory and no multiplying, at the widths where `dot` then keeps its order.
        if block.has_unit_weights and not NARROW < self.width <= EINSUM_WIDTH:
            self.weight = np.broadcast_to(1.0, block.weight.shape)
            if block.utility_weight is block.weight:
                self.utility_weight = self.weight
        self.need, self.inverse_need = block.need, block.inverse_need
        self.endowment_ratio, self.constant_utility = block.endowment_ratio, block.constant_utility
        self.sharp_utility, self.too_sharp = sharp_bends(block)
        self.is_smooth = self.sharp_utility is None
        self.selection: Selection | None = None

    @abstractmethod
    def _evaluate(self, t: Floats, near: Points | None, bound: bool) -> tuple[Points, TailBound]:
        """Return U and dU/dt. The TailBound is valid only if `bound` asks for it."""

    @abstractmethod
    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        """Return each good's allocation per member, and each group's unallocated amounts."""

    @abstractmethod
    def amounts(self, t: Floats) -> Floats:
        """Return each member's allocation, summed over the goods (Eq. 7)."""

    @abstractmethod
    def derivatives(self, t: Floats) -> Derivatives:
        """Return the amounts and their slopes, precise even if one player has nearly everything."""

    @abstractmethod
    def amounts_between(self, left: Floats, right: Floats) -> AmountRange: ...

    @abstractmethod
    def max_amounts_beyond(self, t: Floats) -> Floats:
        """Return an upper bound on what each player gets at any larger t."""

    @abstractmethod
    def free_amounts(self, by_good: list[Floats]) -> Floats:
        """Return the part of each allocation that a small change of t can move."""

    @abstractmethod
    def log_multiplier(self, t: Floats) -> tuple[Floats, Floats]:
        """For one good, return ln λ, and the mean z of the free amounts, which is -d ln λ / dt."""

    def value_and_slope(self, t: Floats, near: Points | None = None) -> Points:
        return self._evaluate(t, near, bound=False)[0]

    def evaluate_with_bound(self, t: Floats, near: Points | None) -> tuple[Points, TailBound]:
        return self._evaluate(t, near, bound=True)

    def evaluate_pairs(self, groups: Ints, t: Floats, near: Points | None = None) -> Points:
        parts = [
            self.take(groups[some]).value_and_slope(t[some], None if near is None else near[some])
            for some in chunks(len(groups), self.groups_per_call)
        ]
        return join_points(parts)

    def breakpoints(self, intervals: Intervals) -> Breakpoints:
        return Breakpoints.none(intervals)

    def unresolved_utility(self, groups: Ints, fraction: Floats) -> Floats:
        if self.sharp_utility is None:
            return np.zeros_like(fraction)
        return self.sharp_utility[groups, halvings_of(fraction)]

    def error_bound(self, t: Floats) -> float:
        return 0.0

    def surrogate(self, block: Block) -> Surrogate | None:
        """Return a cheap approximation of this objective, if one is worth searching first."""
        return None

    def to_internal(self, allocation: Floats) -> Floats:
        """Convert an allocation to the units of `amounts` and of the methods that take amounts."""
        return allocation

    def holding_ratio(self, amounts: Floats) -> Floats:
        """Return r = (endowment + amount) / need, the argument of the utility function."""
        r = amounts * self.inverse_need
        return r if self.endowment_ratio is None else r + self.endowment_ratio

    def total_utility(self, amounts: Floats) -> Floats:
        """Return U for any division (Eq. 9, with weights, saturations and endowments)."""
        value, _ = self.utility.shape(self.holding_ratio(amounts), self.need)
        return dot(value, self.utility_weight) + self.constant_utility

    def summarise(self, by_good: list[Floats]) -> UtilitySummary:
        """Evaluate the division that `allocate` returned."""
        by_good = [self.to_internal(amounts) for amounts in by_good]
        amounts, free = sum(by_good[1:], by_good[0]), self.free_amounts(by_good)

        def of_tile(tile: Tile) -> Floats:
            weight = self.utility_weight[tile]
            value, slope = self._utility_of(tile, amounts[tile])
            total = dot(value, weight)
            magnitude = total if self.endowment_ratio is None else dot(np.abs(value), weight)
            slope *= free[tile]
            slope *= self.inverse_need[tile]
            return np.array([total, magnitude, dot(slope, weight)])

        total, magnitude, sensitivity = reduce(np.add, self.map_fn(of_tile, self.tiles))
        constant = self.constant_utility
        return UtilitySummary(total + constant, magnitude + constant, sensitivity)

    def _utility_of(self, tile: Tile, amounts: Floats) -> tuple[Floats, Floats]:
        """Return u (Eq. 8) and du/dr for each player of a tile."""
        r = amounts * self.inverse_need[tile]
        if self.endowment_ratio is not None:
            r += self.endowment_ratio[tile]
        return self.utility.shape(r, self.need[tile] if self.utility.reads_need else r)

    def take(self, groups: Ints) -> Self:
        if len(groups) == len(self.t_limit) and (groups == np.arange(len(groups))).all():
            return self
        subset = object.__new__(type(self))
        for name, value in vars(self).items():
            if not isinstance(value, np.ndarray | list):  # PerGroup copies those on first use
                setattr(subset, name, value)
        if self.selection:
            subset.selection = Selection(self.selection.whole, self.selection.groups[groups], {})
        else:
            subset.selection = Selection(self, groups, {})
        return subset


def tangent_error(width: Floats, change: Floats, left_mean: Floats, right_mean: Floats) -> Floats:
    """Return how far ln λ departs, over an interval, from its tangents at the two ends.

    `change` is the change of ln λ. Its slope at each end is minus the mean z there.
    """
    errors = np.abs(change + width * left_mean), np.abs(change + width * right_mean)
    return np.asarray(np.maximum(*errors))


def t_limit_of(z: Floats) -> Floats:
    """Return the t past which every exp(t·z) is 0, is 1, or is beyond any cap."""
    distance = np.abs(z)
    distance += distance == 0
    return np.asarray(UNDERFLOW / np.maximum(distance.min(axis=1), 1e-300))
