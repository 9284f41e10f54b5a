"""A significance test for the hypothesis that a row is the sum or the mean of other rows.

The null hypothesis is that the row is an ordinary player. In each column, the p-value is roughly
the chance of landing so close to the sum: small for 18,437, and large for 500 among other round
hundreds. The columns' p-values are multiplied as if independent, and the product is multiplied by
the number of comparisons made (a Bonferroni correction). That gives the expected number of equally
good matches in a table without totals. The thresholds are heuristics, whose false-alarm rates
benchmarks/false_alarms.py measures.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log
from typing import Literal, NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints

Kind = Literal["sum", "near sum", "mean", "part"]
ALPHA = 1e-5  # the usual significance level
ALPHA_GRAND_TOTAL = 2e-3  # few tables have any row near the sum of all the others
MAX_SEARCH_COLUMNS = 3
MAX_ROUNDING = 1e-2  # the largest share of a total that the rounding of its parts may explain
SAMPLE_ROWS = 2_000
SUM, SQUARES, NONZERO, FILLED = range(4)
"""The second axis of an array of moments."""


class Total(NamedTuple):
    """A row that was found to be the sum, the mean or a part of the rows in `parts`."""

    row: int
    kind: Kind
    parts: Ints

    @property
    def is_sum(self) -> bool:
        return self.kind in ("sum", "near sum")


class Candidates(NamedTuple):
    """Rows that may be totals, each with the set of rows that it would be the total of."""

    rows: Ints
    moments: Floats
    """Of each candidate's parts, summed. The shape is (candidates, 4, columns)."""
    parts: Callable[[int], Ints]
    """The parts of the candidate at an index."""
    comparisons: float
    """The number of comparisons made to find these rows, for the Bonferroni correction."""
    kind: Kind = "sum"
    alpha: float = ALPHA


@dataclass
class NumberTable:
    values: Floats
    """Of shape (rows, columns), with NaN where a cell is not a number."""
    used: int
    """How many columns the scenario uses. They come first, and the rest only confirm a match."""
    groups: Ints
    row_counts: Floats | None = None
    """If the rows are segments of a longer table, how many of its rows each one adds up."""

    @property
    def has_segments(self) -> bool:
        return self.row_counts is not None

    @cached_property
    def amounts(self) -> Floats:
        return np.nan_to_num(self.values, nan=0, posinf=0, neginf=0)

    @cached_property
    def moments(self) -> Floats:
        """Each cell's SUM, SQUARES, NONZERO and FILLED. The shape is (rows, 4, columns)."""
        counts = 1 if self.row_counts is None else self.row_counts[:, None]
        amounts, filled = self.amounts, np.isfinite(self.values)
        return np.stack([amounts, amounts**2, (amounts != 0) * counts, filled * counts], axis=1)

    @cached_property
    def resolutions(self) -> Floats:
        """For each column, the unit that most of its values are multiples of."""
        return np.array([_resolution(column, self.has_segments) for column in self.amounts.T])

    @cached_property
    def tie_shares(self) -> Floats:
        """For each cell, the share of the other rows that have the same value."""
        found = (np.unique(c, return_inverse=True, return_counts=True) for c in self.amounts.T)
        return np.stack([(counts[at] - 1) / len(at) for _, at, counts in found], axis=1)

    @cached_property
    def independent(self) -> Ints:
        """The columns that count as evidence: not constant, and no multiple of an earlier one."""
        if self.has_segments:  # the sums of long segments are all nearly proportional
            return np.arange(self.used)
        sample, kept = self.amounts[:SAMPLE_ROWS].T, list[int]()
        for at, column in enumerate(sample):
            others = [np.ones(len(column)), *sample[kept]]
            if not any(_is_multiple(column, other) for other in others):
                kept.append(at)
        return np.array(kept, dtype=np.int64)

    @property
    def independent_used(self) -> Ints:
        return self.independent[self.independent < self.used]

    @property
    def search_columns(self) -> list[int]:
        """The columns in which runs are sought. Their cumulative sums must never fall."""
        columns = [at for at in self.independent_used if self.amounts[:, at].min() >= 0]
        return columns[:MAX_SEARCH_COLUMNS]


def significant(table: NumberTable, candidates: Candidates) -> list[Total]:
    """Accept the k best candidates, for the largest k at which so many such matches are unlikely.

    This is a step-up procedure, like Benjamini and Hochberg's, so subtotals confirm each other.
    If m chance matches as good as the kth are expected, m^k / k! bounds the Poisson probability
    of finding k of them.
    """
    if not len(candidates.rows):
        return []
    expected = candidates.comparisons * p_values(table, candidates)
    order = np.argsort(expected, kind="stable")
    # Rows with the same amounts are one coincidence, and count once.
    _, firsts = np.unique(table.amounts[candidates.rows[order]], axis=0, return_index=True)
    threshold = -1.0
    for rank, mean in enumerate(expected[order[np.sort(firsts)]], 1):
        log_bound = rank * log(mean + 1e-300) - lgamma(rank + 1)
        if mean < 0.01 * rank and log_bound < log(candidates.alpha):
            threshold = mean
    return [
        Total(int(candidates.rows[at]), candidates.kind, candidates.parts(at))
        for at in order[expected[order] <= threshold]
    ]


def p_values(table: NumberTable, candidates: Candidates) -> Floats:
    """Each candidate's product over the columns, or infinity if no used column matches.

    A column that does not match contributes a factor above 1, as evidence against.
    """
    columns = table.independent
    own, resolution = table.amounts[candidates.rows][:, columns], table.resolutions[columns]
    total, squares, nonzero, filled = candidates.moments[:, :, columns].transpose(1, 0, 2)
    mean = total / filled
    deviation = np.sqrt(np.maximum(squares / filled - mean**2, 0))
    place, float_error = _last_digit_place(own), 1e-9 * np.abs(own)
    if candidates.kind == "sum":
        gap = np.abs(own - total)
        rounding = np.minimum(MAX_ROUNDING * np.abs(own), nonzero * resolution / 2)
        # Two equal halves are a pattern, such as half-time pay, and not a total's parts.
        are_parts = (nonzero > 2) | ((nonzero == 2) & (2 * squares > total**2 * (1 + 1e-9)))
        matches = are_parts & (gap <= rounding + float_error)
        chance = (np.maximum(resolution, place) + 2 * gap) / np.abs(own)
        if len(table.values) > 20 and not table.has_segments:  # a common value is easy to hit
            chance = np.maximum(chance, table.tie_shares[candidates.rows][:, columns])
    else:
        gap, unit = np.abs(own - mean), np.minimum(resolution, 1)
        is_close = gap <= np.minimum(place, unit) / 2 + float_error
        matches = (filled > 1) & (deviation > 0) & is_close
        # The middle one of evenly spaced values is exactly their mean, which proves little.
        spacing = np.where((gap <= float_error) & (place >= unit), deviation / filled, 0)
        chance = (np.maximum(place, spacing) + 2 * gap) / deviation
    for at in range(1, len(columns)):  # a copy of another cell is no further evidence
        matches[:, at] &= (own[:, :at] != own[:, at, None]).all(axis=1)
    # A total's rates, years and blanks are not sums, so they count little against it.
    is_rate = (own == 0) | (np.abs(own - mean) <= deviation * np.sqrt(filled))
    is_used = columns < table.used
    penalty = np.where(is_used, np.where(is_rate, 3, 100), 1.5)
    factors = np.where(matches, np.minimum(chance * np.where(is_used, 1, 3), 1), penalty)
    return np.where((matches & is_used).any(axis=1), factors.prod(axis=1), np.inf)


def _last_digit_place(values: Floats) -> Floats:
    """The place value of the last nonzero digit: 100 for 1,800, 0.1 for 4.5, and 1 for 0."""
    place = np.full(values.shape, 1e-9)
    for power in range(-8, 13):
        scaled = values / 10.0**power
        is_whole = np.abs(scaled - np.rint(scaled)) <= 1e-13 * np.abs(scaled)
        place[is_whole] = 10.0**power
    return np.where(values == 0, 1, np.maximum(place, 1e-9 * np.abs(values)))


def _resolution(column: Floats, has_segments: bool) -> float:
    """The greatest common divisor of the values, leaving out the 30% with the most decimals."""
    values = np.abs(column[column != 0][:SAMPLE_ROWS])
    if not len(values):
        return 1
    places = _last_digit_place(values)
    place = float(np.quantile(places, 0.3, method="lower"))
    if has_segments:  # a segment and its total would have that total as their common divisor
        return place
    multiples = values[(places >= place) & (values < 1e15 * place)] / place
    return place * max(int(np.gcd.reduce(np.rint(multiples).astype(np.int64))), 1)


def _is_multiple(column: Floats, other: Floats) -> bool:
    both = (column != 0) & (other != 0)
    if not both.any():
        return not column.any()
    ratios = column[both] / other[both]
    return bool(np.mean(np.abs(ratios / np.median(ratios) - 1) < 1e-4) > 0.95)
