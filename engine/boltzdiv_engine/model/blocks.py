"""Arrange groups of similar size as the rows of 2-D arrays, so that one NumPy call serves them all."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, NARROW, TINY, Bools, Floats, Ints, dot, masked
from boltzdiv_engine.model.problem import Problem

Value = TypeVar("Value")

ABSENT = -2.0  # the z of a player who takes no part; every real z is at least -1


class Cached(Generic[Value]):
    """functools.cached_property without its lock, which before Python 3.12 all instances share."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute

    def __get__(self, instance: object, _: type) -> Value:
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value


def plan_blocks(sizes: Ints) -> Iterator[tuple[Ints, int]]:
    """Yield the groups and the width of each block, widest first.

    A group's size is rounded up to one of four widths per power of two. The width, and with it
    the order of summation, therefore does not depend on the other groups.
    """
    step = 1 << np.maximum(np.frexp(sizes)[1].astype(np.int64) - 3, 0)
    widths = np.where(sizes > BLOCK_ROWS, sizes, -(-sizes // step) * step)
    order = np.argsort(-widths, kind="stable")
    for same_width in np.split(order, np.flatnonzero(np.diff(widths[order])) + 1):
        width = int(widths[same_width[0]])
        count = -(-len(same_width) * width // BLOCK_ROWS)
        if count > 1:
            count += count % 2  # most machines have an even number of cores
        for groups in np.array_split(same_width, min(count, len(same_width))):
            # Narrow rows are summed from left to right, so trimming their padding changes no sum.
            yield groups, int(sizes[groups].max()) if width <= NARROW else width


class Block:
    """Some groups of a Problem, as arrays of shape (groups, width) or (groups,).

    `groups` holds their indices in the problem. Groups with fewer players than the width are
    padded with players of weight 0. Each array is computed when it is first used.
    """

    def __init__(self, problem: Problem, groups: Ints, width: int) -> None:
        self.problem, self.groups, self.width = problem, groups, width
        self.utility = problem.utility
        self.pool = problem.pool[groups]
        sizes = problem.sizes[groups]
        # The index of the cells that hold players. It is None if there is no padding.
        self._filled: Bools | tuple[slice, slice] | None = None
        if sizes.min() < sizes.max():
            self._filled = np.arange(width) < sizes[:, None]
        elif sizes[0] < width:
            self._filled = np.s_[:, : sizes[0]]
        self._rows = problem.rows_of(groups)

    def gather(self, values: Floats | None, default: float = 0.0) -> Floats:
        """Arrange a column of the problem as the block, with 0 for padding. Do not write to it."""
        shape = (len(self.groups), self.width)
        if self._filled is not None:
            array = np.zeros(shape)
            filling = (len(self.groups), -1) if isinstance(self._filled, tuple) else -1
            array[self._filled] = default if values is None else values[self._rows].reshape(filling)
        elif values is None and self.width > BLOCK_ROWS:
            return np.broadcast_to(default, shape)  # takes no memory, and `dot` skips such ones
        elif values is None:
            return np.full(shape, default, order="F" if self.width <= NARROW else "C")
        else:
            array = values[self._rows].reshape(shape)
        return np.asfortranarray(array) if self.width <= NARROW else np.ascontiguousarray(array)

    def scatter(self, array: Floats, into: Floats) -> None:
        """The reverse of `gather`: write the block's values to their rows of `into`."""
        into[self._rows] = (array if self._filled is None else array[self._filled]).ravel()

    @Cached
    def weight(self) -> Floats:
        return self.gather(self.problem.weight, 1.0)

    @property
    def has_unit_weights(self) -> bool:
        return self.problem.weight is None and self._filled is None

    @Cached
    def present(self) -> Bools:
        """Which players take part: those who are not padding and have a weight above 0."""
        return self.weight > 0

    @Cached
    def members(self) -> Floats:
        """Each group's total weight."""
        if self.problem.weight is None:
            return self.problem.sizes[self.groups].astype(np.float64)
        return dot(np.ones_like(self.weight), self.weight)

    @Cached
    def _largest_size(self) -> Floats:
        largest = (self.gather(self.problem.size, 1.0) * self.present).max(axis=1, keepdims=True)
        return np.where(largest > 0, largest, 1.0)

    def relative_size(self, size: Floats) -> Floats:
        """Divide sizes by the group's largest. A positive result is at least 1e-100, against overflow."""
        sizes = self.gather(size) * self.present
        return np.where(sizes > 0, np.maximum(sizes / self._largest_size, 1e-100), sizes)

    @Cached
    def size(self) -> Floats | None:
        return None if self.problem.size is None else self.relative_size(self.problem.size)

    @Cached
    def sharing(self) -> Bools:
        """Which players can get more than their floor: those present, with a size above 0."""
        return self.present if self.size is None else self.size > 0

    @Cached
    def beta_limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest β that each group may take."""
        low, high, count = self.problem.beta_min, self.problem.beta_max, len(self.groups)
        return (
            np.zeros(count) if low is None else low[self.groups],
            np.full(count, np.inf) if high is None else high[self.groups],
        )

    @Cached
    def half_potential(self) -> Floats:
        """Potentials are halved so that the difference of two cannot overflow."""
        return self.gather(self.problem.potential) * 0.5

    def max_half_potential(self, among: Bools) -> Floats:
        return np.asarray(masked(self.half_potential, among, -np.inf).max(axis=1))

    @Cached
    def half_range(self) -> Floats:
        """Half of each group's range of potentials. It is 0 where β changes nothing."""
        lowest = masked(self.half_potential, self.sharing, np.inf).min(axis=1)
        return np.asarray(np.maximum(self.max_half_potential(self.sharing) - lowest, 0))

    def z(self, half_origin: Floats, among: Bools) -> Floats:
        """Return z = (potential - origin) / range, within [-1, 1], or ABSENT outside `among`."""
        z = self.half_potential - half_origin[:, None]
        z /= np.where(self.half_range > 0, self.half_range, 1)[:, None]
        return masked(z, among, ABSENT)

    @Cached
    def _given_need(self) -> Floats:
        return self.gather(self.problem.need)

    @Cached
    def _has_need(self) -> Bools | None:
        """Which players have a utility that can change. None if all have."""
        has_need = self.present & (self._given_need > 0)
        return None if has_need.all() else has_need

    @Cached
    def _satiated(self) -> Bools | None:
        """Which players take part but need nothing. None if there are none."""
        satiated = None if self._has_need is None else self.present ^ self._has_need
        return satiated if satiated is not None and satiated.any() else None

    @Cached
    def endowment(self) -> Floats:
        return self.gather(self.problem.endowment)

    @Cached
    def need(self) -> Floats:
        """The need, kept far enough from 0 that amount / need cannot overflow."""
        largest_amount = self.pool.max(axis=1)[:, None]
        if self.problem.endowment is not None:
            largest_amount = largest_amount + np.abs(self.endowment)
        least = np.maximum(1e-100 * largest_amount, TINY)
        need = self._given_need
        if self._has_need is not None:
            need = np.where(self._has_need, need, 1.0)
        return np.maximum(need, least) if need.min() < least.max() else need

    @Cached
    def inverse_need(self) -> Floats:
        """1 / need, or 0 for a player whose utility cannot change."""
        return (1.0 if self._has_need is None else self._has_need) / self.need

    @Cached
    def endowment_ratio(self) -> Floats | None:
        """endowment / need, or None if the problem has no endowments."""
        return None if self.problem.endowment is None else self.endowment * self.inverse_need

    @Cached
    def _weighted_saturation(self) -> Floats:
        saturation = self.problem.saturation
        return self.weight if saturation is None else self.weight * self.gather(saturation)

    @Cached
    def utility_weight(self) -> Floats:
        """The coefficient of each player's u in U. In the paper's Eq. 9 it is always 1."""
        weight = self._weighted_saturation
        if self._satiated is not None:
            weight = weight * ~self._satiated
        return weight * self.need if self.utility.is_cost else weight

    @Cached
    def constant_utility(self) -> Floats:
        """The part of U that comes from players who need nothing, and so have u = 1."""
        if self._satiated is None:
            return np.zeros(len(self.groups))
        return dot(self._satiated.astype(np.float64), self._weighted_saturation)

    @Cached
    def floor(self) -> Floats:
        return self.gather(self.problem.floor) * self.present

    @Cached
    def cap(self) -> Floats:
        """The cap, lowered to a finite amount where it could never bind."""
        unreachable = 2 * self.pool / np.where(self.present, self.weight, np.inf)
        return np.minimum(self.gather(self.problem.cap, np.inf), unreachable)


def t_of(beta: Floats, half_range: Floats, t_limit: Floats) -> Floats:
    """Convert β to t = β × (the range of potentials). Beyond `t_limit` no allocation changes."""
    return np.where(half_range > 0, np.minimum(beta * half_range * 2, t_limit), 0.0)
