"""Points on the curve U(t), and the stretches between them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints

# Gains below this part of U are not pursued: they cannot be told from that rounding.
NOISE = 1e-13


class Field:
    """One row of a Rows' array. Rows lie in the order in which they are declared."""

    def __set_name__(self, owner: type["Rows"], name: str) -> None:
        self.row = len(owner.fields)
        owner.fields = (*owner.fields, name)

    def __get__(self, points: "Rows", _: type) -> Floats:
        values: Floats = points.rows[self.row]
        return values


class Rows:
    """Many records in one array, so that choosing some of them is one NumPy call."""

    fields: tuple[str, ...] = ()

    def __init__(self, rows: Floats) -> None:
        self.rows = rows

    @classmethod
    def of(cls, **fields: Floats) -> Self:
        return cls(np.array([fields[name] for name in cls.fields]))

    def __getitem__(self, some: Ints | slice) -> Self:
        return type(self)(
            self.rows[:, some] if isinstance(some, slice) else self.rows.take(some, 1)
        )


class Points(Rows):
    t = Field()
    value = Field()
    """U"""
    slope = Field()
    """dU/dt"""


def join_points(parts: Sequence[Points]) -> Points:
    return type(parts[0])(np.hstack([part.rows for part in parts]))


class Stretches(NamedTuple):
    """Intervals of t, each with its lane and the points at its ends."""

    lane: Ints
    left: Points
    right: Points
    part: Floats
    """Its width, as a part of the scan's step that it was cut from."""
    swing: Floats
    """What is known so far of the steps in its slope: see Kinks."""

    @classmethod
    def whole(cls, lane: Ints, left: Points, right: Points) -> "Stretches":
        return cls(lane, left, right, np.ones_like(left.t), np.full_like(left.t, np.inf))

    def widen(self, low: Floats, high: Floats) -> None:
        """Make each lane's range take these in."""
        np.minimum.at(low, self.lane, self.left.t.astype(float))
        np.maximum.at(high, self.lane, self.right.t.astype(float))

    def where(self, chosen: Bools | Ints) -> "Stretches":
        index = (
            np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64, copy=False)
        )
        return Stretches(
            self.lane[index],
            self.left[index],
            self.right[index],
            self.part[index],
            self.swing[index],
        )


def join(parts: Sequence[Stretches]) -> Stretches:
    lanes, lefts, rights, *rest = zip(*parts, strict=True)
    return Stretches(
        np.concatenate(lanes), join_points(lefts), join_points(rights), *map(np.concatenate, rest)
    )


class Record:
    """The highest point seen in each lane."""

    def __init__(self, lanes: int) -> None:
        self.t, self.value = np.zeros(lanes), np.full(lanes, -np.inf)

    def offer_each(self, lane: Ints, t: Floats, value: Floats) -> None:
        """No lane may repeat."""
        higher = np.flatnonzero(value > self.value[lane])
        self.value[lane[higher]], self.t[lane[higher]] = value[higher], t[higher]

    def offer(self, lane: Ints, t: Floats, value: Floats) -> None:
        """Lanes may repeat. Of equal values the earlier offer stays, then the smaller t."""
        better = np.flatnonzero(value > self.value[lane])
        lane, t, value = lane[better], t[better].astype(float), value[better].astype(float)
        np.maximum.at(self.value, lane, value)
        top = value == self.value[lane]
        self.t[lane] = np.inf
        np.minimum.at(self.t, lane[top], t[top])


class Bar(Record):
    """A height that stays, whatever passes it."""

    def __init__(self, value: Floats) -> None:
        self.t, self.value = np.zeros_like(value), value

    def offer_each(self, lane: Ints, t: Floats, value: Floats) -> None:
        pass

    offer = offer_each
