"""The search's data: points of U(t), the intervals between them, and the best point so far."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# The search ignores gains below this fraction of U, which cannot be told from rounding errors.
NOISE = 1e-13


class Field:
    """Names one row of a StructOfArrays. The rows are in the order of their declaration."""

    def __set_name__(self, owner: type["StructOfArrays"], name: str) -> None:
        self.row = len(owner.fields)
        owner.fields = (*owner.fields, name)

    def __get__(self, records: "StructOfArrays", _: type) -> Floats:
        values: Floats = records.array[self.row]
        return values


class StructOfArrays:
    """Many records in one array of shape (fields, records), so that selecting some is one call."""

    fields: tuple[str, ...] = ()

    def __init__(self, array: Floats) -> None:
        self.array = array

    @classmethod
    def of(cls, **fields: Floats) -> Self:
        return cls(np.array([fields[name] for name in cls.fields]))

    def __getitem__(self, index: Ints | slice) -> Self:
        selected = self.array[:, index] if isinstance(index, slice) else self.array.take(index, 1)
        return type(self)(selected)


class Points(StructOfArrays):
    t = Field()
    """β × (the group's range of potentials)"""
    value = Field()
    """U"""
    slope = Field()
    """dU/dt"""


def join_points(parts: Sequence[Points]) -> Points:
    return type(parts[0])(np.hstack([part.array for part in parts]))


class Intervals(NamedTuple):
    """Intervals of t, each with its group and the points at its two ends."""

    group: Ints
    left: Points
    right: Points
    fraction: Floats
    """The width, as a fraction of the scan's step that the interval was split from."""
    slope_jump: Floats
    """The best bound so far on Breakpoints.slope_jump."""

    @classmethod
    def of_steps(cls, group: Ints, left: Points, right: Points) -> "Intervals":
        """Make intervals that are whole steps of the scan, with unknown breakpoints."""
        return cls(group, left, right, np.ones_like(left.t), np.full_like(left.t, np.inf))

    def extend_range(self, low: Floats, high: Floats) -> None:
        """Widen each group's range from `low` to `high`, in place, to include its intervals."""
        np.minimum.at(low, self.group, self.left.t)
        np.maximum.at(high, self.group, self.right.t)

    def where(self, chosen: Bools | Ints) -> "Intervals":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else np.asarray(chosen, np.int64)
        group, left, right, fraction, jump = self
        return Intervals(group[index], left[index], right[index], fraction[index], jump[index])


def join_intervals(parts: Sequence[Intervals]) -> Intervals:
    groups, lefts, rights, *rest = zip(*parts, strict=True)
    return Intervals(
        np.concatenate(groups), join_points(lefts), join_points(rights), *map(np.concatenate, rest)
    )


class Incumbent:
    """The highest point found so far in each group."""

    def __init__(self, value: Floats) -> None:
        self.t, self.value = np.zeros_like(value), value

    def update_distinct(self, group: Ints, t: Floats, value: Floats) -> None:
        """A faster `update`, for points that are all in different groups."""
        higher = np.flatnonzero(value > self.value[group])
        self.value[group[higher]], self.t[group[higher]] = value[higher], t[higher]

    def update(self, group: Ints, t: Floats, value: Floats) -> None:
        """Keep the highest point. A tie goes to the earlier call, and then to the smaller t."""
        higher = np.flatnonzero(value > self.value[group])
        group, t, value = group[higher], t[higher], value[higher]
        np.maximum.at(self.value, group, value)
        is_highest = value == self.value[group]
        self.t[group] = np.inf
        np.minimum.at(self.t, group[is_highest], t[is_highest])


class FixedThreshold(Incumbent):
    """An incumbent that never rises, for finding every t at which U may pass a given value."""

    def update_distinct(self, group: Ints, t: Floats, value: Floats) -> None:
        pass

    update = update_distinct
