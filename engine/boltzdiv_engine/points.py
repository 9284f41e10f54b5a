"""Points on the curve U(t), and the stretches between them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# Gains below this part of U are not pursued: they cannot be told from that rounding.
NOISE = 1e-13


class Field:
    """One row of a Points' array. Rows lie in the order in which they are declared."""

    def __set_name__(self, owner: type["Points"], name: str) -> None:
        self.row = len(owner.fields)
        owner.fields = (*owner.fields, name)

    def __get__(self, points: "Points", _: type) -> Floats:
        values: Floats = points.rows[self.row]
        return values


class Points:
    """Many points in one array, so that choosing some of them is one NumPy call."""

    fields: tuple[str, ...] = ()
    t = Field()
    value = Field()
    """U"""
    slope = Field()
    """dU/dt"""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows

    @classmethod
    def of(cls, **fields: Floats) -> Self:
        return cls(np.array([fields[name] for name in cls.fields]))

    def __getitem__(self, some: Ints | slice) -> Self:
        return type(self)(
            self.rows[:, some] if isinstance(some, slice) else self.rows.take(some, 1)
        )


def join_points(parts: Sequence[Points]) -> Points:
    return type(parts[0])(np.hstack([part.rows for part in parts]))


class Stretches(NamedTuple):
    """Intervals of t, each with its lane and the points at its ends."""

    lane: Ints
    left: Points
    right: Points

    def where(self, chosen: Bools | Ints) -> "Stretches":
        index = (
            np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64, copy=False)
        )
        return Stretches(self.lane[index], self.left[index], self.right[index])


def join(parts: Sequence[Stretches]) -> Stretches:
    lanes, lefts, rights = zip(*parts, strict=True)
    return Stretches(np.concatenate(lanes), join_points(lefts), join_points(rights))
