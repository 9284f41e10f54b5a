"""How likely a row was to come so close to the sum or the mean of others by chance.

A claim is one row and a set of other rows. Its chance is how likely the row was to come that
close in every column: 18,437 rarely does, and 500 among other hundreds often. Claims are
believed if even the best of all that were tried should not have done so well.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log
from typing import Literal, NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints

Kind = Literal["sum", "near sum", "mean", "part"]
FALSE_ALARM = 1e-5
FALSE_ALARM_OF_ALL = 2e-3  # few tables have any row near the sum of all the others
LEADS = 3  # the columns in which matches are looked for; the rest confirm them
ROUNDING = 1e-2  # the most of a total that the rounding of its parts may explain


class Total(NamedTuple):
    row: int
    kind: Kind
    parts: Ints

    @property
    def is_sum(self) -> bool:
        return self.kind in ("sum", "near sum")


class Claims(NamedTuple):
    rows: Ints
    sums: Floats
    """Of the parts: for each claim, their amounts, squares, nonzero cells and filled cells."""
    parts: Callable[[int], Ints]
    trials: float
    kind: Kind = "sum"
    limit: float = FALSE_ALARM


@dataclass
class Numbers:
    values: Floats
    """A row for each of the table's, with NaN for no number. The columns in use come first."""
    used: int
    groups: Ints
    counts: Floats | None = None
    """Where a row stands for a stretch of several, how many."""

    @cached_property
    def amounts(self) -> Floats:
        return np.nan_to_num(self.values, nan=0, posinf=0, neginf=0)

    @cached_property
    def moments(self) -> Floats:
        counts = 1 if self.counts is None else self.counts[:, None]
        amounts, given = self.amounts, np.isfinite(self.values)
        return np.stack([amounts, amounts**2, (amounts != 0) * counts, given * counts], axis=1)

    @cached_property
    def steps(self) -> Floats:
        """What most of each column's values are multiples of."""
        return np.array([_step(column, self.counts is None) for column in self.amounts.T])

    @cached_property
    def ties(self) -> Floats:
        """For each cell, the part of the other rows that have the same value."""
        counts = [np.unique(c, return_inverse=True, return_counts=True)[1:] for c in self.amounts.T]
        return np.stack([(n[at] - 1) / len(at) for at, n in counts], axis=1)

    @cached_property
    def telling(self) -> Ints:
        """The columns that are neither constant nor a multiple of an earlier one."""
        if self.counts is not None:  # the sums of long stretches all look alike
            return np.arange(self.used)
        kept: list[int] = []
        for at, column in enumerate(self.amounts[:2_000].T):
            others = [np.ones(len(column)), *(self.amounts[:2_000, other] for other in kept)]
            if not any(_is_multiple(column, other) for other in others):
                kept.append(at)
        return np.array(kept, dtype=np.int64)

    @property
    def leads(self) -> list[int]:
        return [at for at in self.telling if at < self.used and self.amounts[:, at].min() >= 0][
            :LEADS
        ]


def believed(numbers: Numbers, claims: Claims) -> list[Total]:
    """The most claims for which so many so good would be too rare. Subtotals vouch for each other."""
    if not len(claims.rows):
        return []
    expected = claims.trials * chances_of(numbers, claims)
    order = np.argsort(expected, kind="stable")
    # The same amounts again are the same coincidence again.
    _, firsts = np.unique(numbers.amounts[claims.rows[order]], axis=0, return_index=True)
    worst = -1.0
    for rank, mean in enumerate(expected[order[np.sort(firsts)]], 1):
        if mean < 0.01 * rank and rank * log(mean + 1e-300) - lgamma(rank + 1) < log(claims.limit):
            worst = mean
    return [
        Total(int(claims.rows[at]), claims.kind, claims.parts(at))
        for at in order[expected[order] <= worst]
    ]


def chances_of(numbers: Numbers, claims: Claims) -> Floats:
    columns = numbers.telling
    own, steps = numbers.amounts[claims.rows][:, columns], numbers.steps[columns]
    total, squares, nonzero, given = claims.sums[:, :, columns].transpose(1, 0, 2)
    mean = total / given
    spread = np.sqrt(np.maximum(squares / given - mean**2, 0))
    place = _last_place(own)
    if claims.kind == "sum":
        missed = np.abs(own - total)
        # Published parts are rounded one by one.
        slack = np.minimum(ROUNDING * np.abs(own), nonzero * steps / 2)
        # Two equal halves are a pattern, such as half-time pay, and no coincidence.
        are_parts = (nonzero > 2) | ((nonzero == 2) & (2 * squares > total**2 * (1 + 1e-9)))
        fits = are_parts & (missed <= slack + 1e-9 * np.abs(own))
        chance = (np.maximum(steps, place) + 2 * missed) / np.abs(own)
        are_many = len(numbers.values) > 20 and numbers.counts is None
        chance = np.maximum(chance, numbers.ties[claims.rows][:, columns] * are_many)
    else:
        missed = np.abs(own - mean)
        fits = (
            (given > 1)
            & (spread > 0)
            & (missed <= np.minimum(place, np.minimum(steps, 1)) / 2 + 1e-9 * np.abs(own))
        )
        # The middle of an even ladder is its mean, so a mean must not look like a rung.
        rung = np.where(missed <= 1e-9 * np.abs(own), spread / given, 0) * (
            place >= np.minimum(steps, 1)
        )
        chance = (np.maximum(place, rung) + 2 * missed) / spread
    for at in range(1, len(columns)):  # a copy of another cell adds nothing
        fits[:, at] &= (own[:, :at] != own[:, at, None]).all(axis=1)
    # A total's rates, years and blanks are no sums, and tell little against it.
    is_rate = (own == 0) | (np.abs(own - mean) <= spread * np.sqrt(given))
    is_used = columns < numbers.used
    against = np.where(is_used, np.where(is_rate, 3, 100), 1.5)
    chances: Floats = np.where(fits, np.minimum(chance * np.where(is_used, 1, 3), 1), against).prod(
        axis=1
    )
    return np.where((fits & is_used).any(axis=1), chances, np.inf)


def _last_place(values: Floats) -> Floats:
    """100 for 1,800, 0.1 for 4.5, and 1 for 0."""
    place = np.full(values.shape, 1e-9)
    for power in range(-8, 13):
        scaled = values / 10.0**power
        is_whole = np.abs(scaled - np.rint(scaled)) <= 1e-13 * np.abs(scaled)
        place[is_whole] = 10.0**power
    return np.where(values == 0, 1, np.maximum(place, 1e-9 * np.abs(values)))


def _step(column: Floats, are_cells: bool) -> float:
    values = np.abs(column[column != 0][:2_000])
    if not len(values):
        return 1
    place = float(np.quantile(_last_place(values), 0.3, method="lower"))
    if not are_cells:  # a stretch and its total would seem to come in steps of that total
        return place
    whole = values[(_last_place(values) >= place) & (values < 1e15 * place)]
    return place * max(int(np.gcd.reduce(np.rint(whole / place).astype(np.int64))), 1)


def _is_multiple(column: Floats, other: Floats) -> bool:
    both = (column != 0) & (other != 0)
    if not both.any():
        return not column.any()
    ratios = column[both] / other[both]
    return bool(np.mean(np.abs(ratios / np.median(ratios) - 1) < 1e-4) > 0.95)
