"""Groups of like size are laid side by side, so that one NumPy call serves them all."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, NARROW, TINY, Bools, Floats, Ints, dot, masked
from boltzdiv_engine.model.problem import Problem

Value = TypeVar("Value")

ABSENT = -2.0  # an offset below any real one


class Once(Generic[Value]):
    """functools.cached_property without its lock, which before Python 3.12 all instances share."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute

    def __get__(self, instance: object, _: type) -> Value:
        value = vars(instance)[self.compute.__name__] = self.compute(instance)
        return value


def plan_blocks(sizes: Ints) -> Iterator[tuple[Ints, int]]:
    """Yield each block's groups and width, widest first.

    A group's width follows from its own size alone (four widths to a doubling), which keeps
    its result the same to the bit whichever groups come with it.
    """
    grain = 1 << np.maximum(np.frexp(sizes)[1].astype(np.int64) - 3, 0)
    widths = np.where(sizes > BLOCK_ROWS, sizes, -(-sizes // grain) * grain)
    order = np.argsort(-widths, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(widths[order])) + 1):
        width = int(widths[alike[0]])
        parts = min(len(alike), -(-len(alike) * width // BLOCK_ROWS))
        parts = min(parts + (parts > 1) * (parts % 2), len(alike))  # cores come in pairs
        for groups in np.array_split(alike, parts):
            # Narrow lanes are added in order, so there the padding can be trimmed unnoticed.
            yield groups, int(sizes[groups].max()) if width <= NARROW else width


class Block:
    """Some groups as (groups, width) arrays. Short groups are padded with weight 0."""

    def __init__(self, problem: Problem, groups: Ints, width: int) -> None:
        self.problem, self.groups, self.width = problem, groups, width
        self.utility = problem.utility
        self.pool = problem.pool[groups]
        sizes = problem.sizes[groups]
        # Where the players stand in the block; None if everywhere.
        self._real: Bools | tuple[slice, slice] | None = None
        if sizes.min() < sizes.max():
            self._real = np.arange(width) < sizes[:, None]
        elif sizes[0] < width:
            self._real = np.s_[:, : sizes[0]]
        self._rows = problem.rows_of(groups)

    def gather(self, values: Floats | None, default: float = 0.0) -> Floats:
        """Lay one value per player out as the block, with 0 for padding. Not to be written to."""
        shape = (len(self.groups), self.width)
        if self._real is not None:
            laid = np.zeros(shape)
            filling = (len(self.groups), -1) if isinstance(self._real, tuple) else -1
            laid[self._real] = default if values is None else values[self._rows].reshape(filling)
        elif values is None and self.width > BLOCK_ROWS:
            return np.broadcast_to(default, shape)  # takes no memory, and `dot` skips its ones
        elif values is None:
            return np.full(shape, default, order="F" if self.width <= NARROW else "C")
        else:
            laid = values[self._rows].reshape(shape)
        return np.asfortranarray(laid) if self.width <= NARROW else np.ascontiguousarray(laid)

    def scatter(self, laid: Floats, into: Floats) -> None:
        """The reverse of gather."""
        into[self._rows] = (laid if self._real is None else laid[self._real]).ravel()

    @Once
    def weight(self) -> Floats:
        return self.gather(self.problem.weight, 1.0)

    @property
    def has_unit_weights(self) -> bool:
        return self.problem.weight is None and self._real is None

    @Once
    def present(self) -> Bools:
        return self.weight > 0

    @Once
    def members(self) -> Floats:
        if self.problem.weight is None:
            return self.problem.sizes[self.groups].astype(np.float64)
        return dot(np.ones_like(self.weight), self.weight)

    @Once
    def lightest(self) -> Floats:
        """The least weight × size of any who share."""
        if self.problem.weight is None and self.size is None:
            return np.ones(len(self.groups))
        claims = self.weight if self.size is None else self.weight * self.size
        least: Floats = masked(claims, self.sharing, np.inf).min(axis=1)
        return least

    @Once
    def largest_size(self) -> Floats:
        largest = (self.gather(self.problem.size, 1.0) * self.present).max(axis=1, keepdims=True)
        return np.where(largest > 0, largest, 1.0)

    def relative(self, size: Floats) -> Floats:
        """Sizes as parts of the group's largest, and never so small that dividing overflows."""
        laid = self.gather(size) * self.present
        return np.where(laid > 0, np.maximum(laid / self.largest_size, 1e-100), laid)

    @Once
    def size(self) -> Floats | None:
        return None if self.problem.size is None else self.relative(self.problem.size)

    @Once
    def sharing(self) -> Bools:
        """Who can get more than their floor."""
        return self.present if self.size is None else self.size > 0

    @Once
    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest β allowed."""
        low, high, lanes = self.problem.beta_min, self.problem.beta_max, len(self.groups)
        return (
            np.zeros(lanes) if low is None else low[self.groups],
            np.full(lanes, np.inf) if high is None else high[self.groups],
        )

    def t_of(self, beta: Floats) -> Floats:
        return np.where(self.half_range > 0, beta * self.half_range * 2, 0.0)

    @Once
    def potential(self) -> Floats:
        """Half of each potential, so that no difference of two can overflow."""
        return self.gather(self.problem.potential) * 0.5

    def top(self, among: Bools) -> Floats:
        highest: Floats = masked(self.potential, among, -np.inf).max(axis=1)
        return highest

    @Once
    def half_range(self) -> Floats:
        """Half the spread of potentials; 0 where β changes nothing."""
        lowest = masked(self.potential, self.sharing, np.inf).min(axis=1)
        half: Floats = np.maximum(self.top(self.sharing) - lowest, 0)
        return half

    def offsets(self, origin: Floats, among: Bools) -> Floats:
        """(E - origin) / range, within [-1, 1], and ABSENT for players who take no part."""
        z = self.potential - origin[:, None]
        z /= np.where(self.half_range > 0, self.half_range, 1)[:, None]
        return masked(z, among, ABSENT)

    @Once
    def _given_need(self) -> Floats:
        return self.gather(self.problem.need)

    @Once
    def _needy(self) -> Bools | None:
        """Who has a utility that can change; None if everyone."""
        needy = self.present & (self._given_need > 0)
        return None if needy.all() else needy

    @Once
    def _sated(self) -> Bools | None:
        """Who takes part but needs nothing; None if nobody."""
        sated = None if self._needy is None else self.present ^ self._needy
        return sated if sated is not None and sated.any() else None

    @Once
    def endowment(self) -> Floats:
        return self.gather(self.problem.endowment)

    @Once
    def need(self) -> Floats:
        """The need, kept far enough from 0 that amount / need cannot overflow."""
        least = self.pool.max(axis=1)[:, None]
        if self.problem.endowment is not None:
            least = least + np.abs(self.endowment)
        least = np.maximum(1e-100 * least, TINY)
        need = (
            self._given_need
            if self._needy is None
            else np.where(self._needy, self._given_need, 1.0)
        )
        return np.maximum(need, least) if need.min() < least.max() else need

    @Once
    def per_need(self) -> Floats:
        return (1.0 if self._needy is None else self._needy) / self.need

    @Once
    def held(self) -> Floats | None:
        """The endowment in needs."""
        return None if self.problem.endowment is None else self.endowment * self.per_need

    @Once
    def _worth(self) -> Floats:
        saturation = self.problem.saturation
        return self.weight if saturation is None else self.weight * self.gather(saturation)

    @Once
    def mass(self) -> Floats:
        """What multiplies the utility's shape in U (Eq. 9)."""
        mass = self._worth if self._sated is None else self._worth * ~self._sated
        return mass * self.need if self.utility.is_cost else mass

    @Once
    def total_mass(self) -> Floats:
        return self.members if self.mass is self.weight else dot(np.ones_like(self.mass), self.mass)

    @Once
    def satiated(self) -> Floats:
        """The constant part of U, from players who need nothing."""
        if self._sated is None:
            return np.zeros(len(self.groups))
        return dot(self._sated.astype(np.float64), self._worth)

    @Once
    def floor(self) -> Floats:
        return self.gather(self.problem.floor) * self.present

    @Once
    def cap(self) -> Floats:
        """The cap, made finite where it could never bind."""
        unreachable = 2 * self.pool / np.where(self.present, self.weight, np.inf)
        return np.minimum(self.gather(self.problem.cap, np.inf), unreachable)
