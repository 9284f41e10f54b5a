"""What the search asks of a curve, be it one block's, a sketch, or the sum over all groups."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.optimize.intervals import Points, Stretches

# A step J in the slope takes U at most 4/27 J × width from the cubic through a stretch's ends. The
# rest is for the change of bend that comes with it.
STRAY = 0.25


class Outlook(NamedTuple):
    """What lies beyond a point."""

    speed: Floats
    """The fastest that any ln(allocation) which matters moves with t."""
    tail: Floats
    """U never rises above this from here on."""


class Kinks(NamedTuple):
    """For each stretch: what players who meet or leave a bound within it may do to U."""

    slack: Floats
    """How far U may stray from the cubic through the ends."""
    swing: Floats
    """The sum of the steps in its slope, times the width. It may be infinite."""
    first: Floats
    """Where the kinks may lie, from 0 to 1, as is the next."""
    last: Floats

    @classmethod
    def none(cls, stretches: Stretches) -> "Kinks":
        zero = np.zeros_like(stretches.part)
        return cls(zero, zero, zero + 1, zero)


class Searchable(Protocol):
    """What the search asks of a Curve, which tells the meaning of each."""

    utility: Utility
    is_smooth: bool

    @property
    def most_lanes(self) -> int: ...
    def take(self, lanes: Ints) -> Self: ...
    def probe(self, t: Floats, near: Points | None = None) -> Points: ...
    def probe_lanes(self, lanes: Ints, t: Floats, near: Points | None = None) -> Points: ...
    def survey(self, t: Floats, near: Points | None) -> tuple[Points, Outlook]: ...
    def kinks(self, stretches: Stretches) -> Kinks: ...
    def sharp_mass(self, lanes: Ints, part: Floats) -> Floats: ...
    def blur(self, lanes: Ints, t: Floats) -> Floats | float: ...


class Sketch(NamedTuple):
    """A curve that is cheap to probe, and within its blur of the real one."""

    curve: Searchable
    reach: float
    """The highest t that it stands for."""
