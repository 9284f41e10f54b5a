"""U as a function of t = β × range, for a block of groups: what the search needs to know."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Protocol, Self

import numpy as np

from boltzdiv_engine.arrays import BLOCK_ROWS, TINY, Bools, Floats, Ints, dot, pick
from boltzdiv_engine.blocks import Block
from boltzdiv_engine.points import Points, join_points
from boltzdiv_engine.utilities import Utility

# A falling player who gets less than this part of their need has passed every bend of u.
FADED = 0.03
# exp(-800) is 0, so past t = 800 / (the smallest gap that matters) nothing changes.
UNDERFLOW = 800.0
# Where less than this part of U responds to the amounts, a tie in U could hide a real change in them.
FLAT = 1e-4
# A debt that asks for more halvings of every stride than this is left to the fine search.
MAX_HALVINGS = 8


class Outlook(NamedTuple):
    """What lies beyond a point."""

    speed: Floats
    """The fastest that any ln(allocation) which matters moves with t."""
    tail: Floats
    """U never rises above this from here on."""


class Appraisal(NamedTuple):
    total: Floats
    """U"""
    size: Floats
    """U with every term counted as positive, which its rounding is a part of."""
    stake: Floats
    """How much U responds to the amounts that β can move, per relative change of them."""

    @property
    def is_flat(self) -> Bools:
        return self.stake <= FLAT * self.size + TINY


class Motion(NamedTuple):
    amounts: Floats
    rates: Floats
    """d amounts / dt"""
    speed: Floats


class Span(NamedTuple):
    """What each player gets within a stretch."""

    least: Floats
    most: Floats
    kinked: Bools
    """For each lane: whether someone may meet or leave a bound."""


class Searchable(Protocol):
    """What the search asks of a Curve, which tells the meaning of each."""

    utility: Utility
    halvings: Floats
    sharp_mass: Floats

    @property
    def most_lanes(self) -> int: ...
    def take(self, lanes: Ints) -> Self: ...
    def probe(self, t: Floats, near: Points | None = None) -> Points: ...
    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points: ...
    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]: ...
    def kink_slack(self, left: Points, right: Points, reach: float) -> Floats: ...


class Curve(ABC):
    """Every array attribute, and every array in a list attribute, has one row per lane."""

    horizon: Floats
    """The t at which the division equals its limit."""
    origin: Floats
    """Half the potential at which z is 0."""
    even: Floats
    """An even share of the pool."""

    def __init__(self, block: Block) -> None:
        self.utility, self.width = block.utility, block.width
        self.weight, self.mass, self.satiated = block.weight, block.mass, block.satiated
        self.need, self.per_need, self.held = block.need, block.per_need, block.held
        self.sharp_mass, halvings = _sharpness(block)
        self.halvings, self.too_sharp = np.minimum(halvings, MAX_HALVINGS), halvings > MAX_HALVINGS

    @abstractmethod
    def probe(self, t: Floats, near: Points | None = None) -> Points:
        """One point in each lane. `near` is an earlier one, to start from."""

    @abstractmethod
    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]:
        """The probe, and what lies beyond it."""

    @abstractmethod
    def allocate(self, t: Floats) -> tuple[list[Floats], Floats]:
        """Each good's allocation per member, and each lane's unallocated amounts."""

    @abstractmethod
    def amounts(self, t: Floats) -> Floats:
        """Over all goods."""

    @abstractmethod
    def motion(self, t: Floats) -> Motion:
        """With rates that keep their digits even if one player has nearly all."""

    @abstractmethod
    def between(self, left: Floats, right: Floats) -> Span: ...

    @abstractmethod
    def most_beyond(self, t: Floats) -> Floats:
        """The most that each player gets at any larger t."""

    @abstractmethod
    def movable(self, by_good: list[Floats]) -> Floats:
        """The part of each allocation that a small change of t can move."""

    @abstractmethod
    def level(self, t: Floats) -> tuple[Floats, Floats]:
        """With one good: ln λ for a potential at `origin`, and the mean z of the free money."""

    def own_units(self, allocation: Floats) -> Floats:
        """An allocation as the curve's other methods count it."""
        return allocation

    def in_needs(self, amounts: Floats) -> Floats:
        """The r of the utility: endowment and allocation over need."""
        r = amounts * self.per_need
        return r if self.held is None else r + self.held

    def kink_slack(self, left: Points, right: Points, reach: float | Floats) -> Floats:
        """How far U may stray from a smooth line, where ln(allocation) moves by at most `reach`."""
        return np.zeros_like(left.t)

    def score(self, allocation: Floats) -> Floats:
        """U of a division (Eq. 9)."""
        value, _ = self.utility.shape(self.in_needs(allocation), self.need)
        return dot(value, self.mass) + self.satiated

    def appraise(self, by_good: list[Floats]) -> Appraisal:
        by_good = [self.own_units(amounts) for amounts in by_good]
        value, stake = self.utility.shape(self.in_needs(sum(by_good[1:], by_good[0])), self.need)
        total = dot(value, self.mass) + self.satiated
        stake *= self.movable(by_good)
        stake *= self.per_need
        size = total if self.held is None else dot(np.abs(value), self.mass) + self.satiated
        return Appraisal(total, size, dot(stake, self.mass))

    def take(self, lanes: Ints) -> Self:
        """The same curve for these lanes, which may repeat."""
        if len(lanes) == len(self.horizon) and (lanes == np.arange(len(lanes))).all():
            return self
        other = copy(self)
        taken: dict[int, Floats] = {}  # mass is often weight itself

        def once(array: Floats) -> Floats:
            if id(array) not in taken:
                taken[id(array)] = pick(array, lanes)
            return taken[id(array)]

        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(other, name, once(value))
            elif isinstance(value, list):
                setattr(other, name, [once(item) for item in value])
        return other

    @property
    def most_lanes(self) -> int:
        return max(1, BLOCK_ROWS // self.width)

    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points:
        """Probe any number of (lane, t) pairs, a block's worth at a time."""
        cuts = (slice(at, at + self.most_lanes) for at in range(0, len(lanes), self.most_lanes))
        return join_points(
            [self.take(lanes[c]).probe(t[c], None if near is None else near[c]) for c in cuts]
        )


def _sharpness(block: Block) -> tuple[Floats, Floats]:
    """The utility at stake in sharp bends, and how often to halve a stride to see them.

    A debt of d needs moves a player's bend to an allocation of d + 1 needs, where the same
    bend takes up 1 / (d + 1) as much of ln(allocation).
    """
    none = np.zeros(len(block.groups))
    if block.utility.is_cost or block.held is None or block.held.min() >= 0:
        return none, none
    most = block.pool.sum(axis=1)[:, None] * block.per_need / np.maximum(block.weight, 1e-300)
    debt = np.where((block.held < -0.3) & (most + block.held > -20), -block.held, 0.0)
    halvings = np.ceil(np.log2(1 + debt.max(axis=1)))
    return dot(2.0 * (debt > 0), block.mass), halvings


def bend_of(width: Floats, rise: Floats, first_mean: Floats, last_mean: Floats) -> Floats:
    """How far ln λ, whose slope is minus the mean, departs from its tangents over a stretch."""
    bend: Floats = np.maximum(np.abs(rise + width * first_mean), np.abs(rise + width * last_mean))
    return bend


def horizon_of(z: Floats) -> Floats:
    """The t past which every exp(t·z) is 0, 1 or beyond any cap."""
    size = np.abs(z)
    size[size == 0] = 1
    gap = size.min(axis=1)
    horizon: Floats = UNDERFLOW / np.maximum(gap, 1e-300)
    return horizon
