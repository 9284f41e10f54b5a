"""U as a function of t = β × range, for a block of groups: what the search needs to know."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import (
    BLOCK_ROWS,
    EINSUM_WIDTH,
    NARROW,
    TINY,
    Bools,
    Floats,
    Ints,
    Spread,
    Tile,
    dot,
    pick,
    tiles_of,
)
from boltzdiv_engine.model.blocks import Block
from boltzdiv_engine.objective.negative_endowment import halvings_of, sharpness
from boltzdiv_engine.optimize.intervals import Points, Stretches, join_points
from boltzdiv_engine.optimize.protocol import Kinks, Outlook, Sketch

# A falling player who gets less than this part of their need has passed every bend of u.
FADED = 0.03
# exp(-800) is 0, so past t = 800 / (the smallest gap that matters) nothing changes.
UNDERFLOW = 800.0
# Where less than this part of U responds to the amounts, a tie in U could hide a real change in them.
FLAT = 1e-4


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


class Curve(ABC):
    """Every array attribute, and every array in a list attribute, has one row per lane.

    A group too large for the cache is cut into tiles, which `spread` may run on threads.
    """

    horizon: Floats
    """The t at which the division equals its limit."""
    origin: Floats
    """Half the potential at which z is 0."""
    even: Floats
    """An even share of the pool."""

    def __init__(self, block: Block, spread: Spread) -> None:
        self.utility, self.width = block.utility, block.width
        self.spread, self.tiles = spread, tiles_of(block.width)
        self.weight, self.mass, self.satiated = block.weight, block.mass, block.satiated
        # Where the order of adding stays the same, ones need be neither copied nor multiplied by.
        if block.has_unit_weights and not NARROW < self.width <= EINSUM_WIDTH:
            self.weight = np.broadcast_to(1.0, block.weight.shape)
            self.mass = self.weight if block.mass is block.weight else block.mass
        self.need, self.per_need, self.held = block.need, block.per_need, block.held
        self.sharp_masses, self.too_sharp = sharpness(block)
        self.is_smooth = self.sharp_masses is None
        """No lane has kinks or sharp bends."""
        self._taken: tuple[Self, Ints] | None = None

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

    def kinks(self, stretches: Stretches) -> Kinks:
        return Kinks.none(stretches)

    def sharp_mass(self, lanes: Ints, part: Floats) -> Floats:
        """The utility at stake in bends that are too sharp to be seen in this part of a stride."""
        if self.sharp_masses is None:
            return np.zeros_like(part)
        return self.sharp_masses[lanes, halvings_of(part)]

    def blur(self, lanes: Ints, t: Floats) -> Floats | float:
        """How far U may be from that of the real curve."""
        return 0.0

    def sketch(self, block: Block) -> Sketch | None:
        """A cheaper curve to search first, if there is one."""
        return None

    def score(self, allocation: Floats) -> Floats:
        """U of a division (Eq. 9)."""
        value, _ = self.utility.shape(self.in_needs(allocation), self.need)
        return dot(value, self.mass) + self.satiated

    def appraise(self, by_good: list[Floats]) -> Appraisal:
        by_good = [self.own_units(amounts) for amounts in by_good]
        amounts, movable = sum(by_good[1:], by_good[0]), self.movable(by_good)

        def of_tile(tile: Tile) -> Floats:
            mass, (value, stake) = self.mass[tile], self._shape(tile, amounts[tile])
            total = dot(value, mass)
            stake *= movable[tile]
            stake *= self.per_need[tile]
            return np.array(
                [total, total if self.held is None else dot(np.abs(value), mass), dot(stake, mass)]
            )

        total, size, stake = reduce(np.add, self.spread(of_tile, self.tiles))
        return Appraisal(total + self.satiated, size + self.satiated, stake)

    def _shape(self, tile: Tile, amounts: Floats) -> tuple[Floats, Floats]:
        """u and du/dr of each player."""
        r = amounts * self.per_need[tile]
        if self.held is not None:
            r += self.held[tile]
        return self.utility.shape(r, self.need[tile] if self.utility.reads_need else r)

    def take(self, lanes: Ints) -> Self:
        """The same curve for these lanes, which may repeat."""
        if len(lanes) == len(self.horizon) and (lanes == np.arange(len(lanes))).all():
            return self
        whole, lanes = (self._taken[0], self._taken[1][lanes]) if self._taken else (self, lanes)
        other = whole._derived(partial(pick, lanes=lanes))
        other._taken = whole, lanes
        return other

    def _derived(self, convert: Callable[[Floats], Floats]) -> Self:
        """A curve whose arrays are made from this one's when they are first used."""
        other, made = object.__new__(type(self)), {}

        def one(value: Any) -> Any:
            # mass is often weight itself
            if isinstance(value, np.ndarray) and id(value) not in made:
                made[id(value)] = convert(value)
            return made.get(id(value), value)

        # Were this to call itself, the cycle would keep the arrays until the collector came by.
        def fetch(name: str) -> Any:
            value = getattr(self, name)
            return list(map(one, value)) if isinstance(value, list) else one(value)

        vars(other).update(_taken=None, _fetch=fetch)
        return other

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if "_fetch" not in vars(self):
                raise AttributeError(name)
            return vars(self).setdefault(name, self._fetch(name))

    @property
    def most_lanes(self) -> int:
        return max(1, BLOCK_ROWS // self.width)

    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points:
        """Probe any number of (lane, t) pairs, a block's worth at a time."""
        cuts = (slice(at, at + self.most_lanes) for at in range(0, len(lanes), self.most_lanes))
        return join_points(
            [self.take(lanes[c]).probe(t[c], None if near is None else near[c]) for c in cuts]
        )


def bend_of(width: Floats, rise: Floats, first_mean: Floats, last_mean: Floats) -> Floats:
    """How far ln λ, whose slope is minus the mean, departs from its tangents over a stretch."""
    bend: Floats = np.maximum(np.abs(rise + width * first_mean), np.abs(rise + width * last_mean))
    return bend


def horizon_of(z: Floats) -> Floats:
    """The t past which every exp(t·z) is 0, 1 or beyond any cap."""
    size = np.abs(z)
    size += size == 0
    gap = size.min(axis=1)
    horizon: Floats = UNDERFLOW / np.maximum(gap, 1e-300)
    return horizon
