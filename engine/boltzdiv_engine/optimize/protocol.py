"""What the search needs from the function U(t) that it maximises.

A block's objective, its binned surrogate and the sum over all batches each implement Searchable.
Here t is β × (the group's range of potentials).
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.model.utility import Utility
from boltzdiv_engine.optimize.intervals import Intervals, Points

# A jump J in the slope moves U by at most 4/27 · J · width from the cubic through an interval's
# ends. The rest of this factor allows for the change of curvature that comes with the jump.
ERROR_PER_JUMP = 0.25


class TailBound(NamedTuple):
    """Bounds that hold at every t beyond a point."""

    max_rate: Floats
    """The highest |d ln(allocation) / dt| of any player whose allocation is not negligible."""
    max_value: Floats
    """An upper bound on U."""


class Breakpoints(NamedTuple):
    """For each interval, the effect on U of players who reach or leave a floor or cap within it."""

    value_error: Floats
    """How far U may be from the cubic that has its values and slopes at both ends."""
    slope_jump: Floats
    """The sum of the jumps in dU/dt, times the width. It may be infinite."""
    first: Floats
    """The breakpoints lie between `first` and `last`, which are fractions of the width."""
    last: Floats

    @classmethod
    def none(cls, intervals: Intervals) -> "Breakpoints":
        zero = np.zeros_like(intervals.fraction)
        return cls(zero, zero, zero + 1, zero)


class Searchable(Protocol):
    """U(t) for some groups, which are numbered from 0.

    An argument `near` is a point that was evaluated earlier, and may serve as a warm start.
    """

    utility: Utility
    is_smooth: bool
    """Whether no group has breakpoints or sharp bends."""
    groups_per_call: int
    """How many groups to evaluate at once, so that memory stays bounded."""

    def take(self, groups: Ints) -> Self:
        """Return the same function for these groups only. They may repeat."""

    def value_and_slope(self, t: Floats, near: Points | None = None) -> Points:
        """Evaluate U and dU/dt at one t for each group."""

    def evaluate_pairs(self, groups: Ints, t: Floats, near: Points | None = None) -> Points:
        """Evaluate U and dU/dt for any number of (group, t) pairs."""

    def evaluate_with_bound(self, t: Floats, near: Points | None) -> tuple[Points, TailBound]:
        """As `value_and_slope`, and also bound what lies beyond t."""

    def breakpoints(self, intervals: Intervals) -> Breakpoints: ...

    def unresolved_utility(self, groups: Ints, fraction: Floats) -> Floats:
        """Return the utility in bends that are too sharp to show in this fraction of a step."""

    def error_bound(self, t: Floats) -> Floats | float:
        """Return how far a surrogate may be from the true U. An exact U returns the float 0."""


class Surrogate(NamedTuple):
    """An approximation of U that is cheap to evaluate and has an error bound."""

    objective: Searchable
    max_t: float
    """The highest t at which it may be used."""
