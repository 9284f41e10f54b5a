"""Find the rows of a table of numbers that are the sum or the mean of others, by more than chance.

A claim is one row and a set of other rows. Its chance is how likely the row was to come that
close in every column: 18,437 rarely does, and 500 among other hundreds often. Claims are
believed if even the best of all that were tried should not have done so well.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log
from typing import Literal, NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints

Kind = Literal["sum", "mean", "part"]
FALSE_ALARM = 1e-5
FALSE_ALARM_OF_ALL = 2e-3  # few tables have any row near the sum of all the others
# A table's first or last row that sums three or more is what a total looks like.
FALSE_ALARM_AT_ENDS = 6e-3
LEADS = 3  # the columns in which matches are looked for; the rest confirm them
LEVELS = 6
FAR_ROWS, FAR_CANDIDATES = 2_000, 150  # parts that stand apart from their total take n² to find


class Total(NamedTuple):
    row: int
    kind: Kind
    parts: Ints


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


def find_totals(numbers: Numbers) -> list[Total]:
    """Level by level: with the subtotals set aside, a total is the sum of what is left."""
    count, found = len(numbers.values), dict[int, Total]()
    if count < (3 if numbers.counts is None else 2) or not len(numbers.telling):
        return []
    with np.errstate(all="ignore"):
        for _ in range(LEVELS):
            live = np.ones(count, dtype=bool)
            live[list(found)] = False
            new = [t for claims in _near(numbers, live) for t in _believed(numbers, claims)]
            if not new and count <= FAR_ROWS:
                new = [t for claims in _far(numbers, live) for t in _believed(numbers, claims)]
                new = new or ([] if found else _tiling(numbers, 1) or _tiling(numbers, -1))
            if not new:
                break
            found = {total.row: total for total in reversed(new)} | found
            found = _lone_subtotals(numbers, found) | found
    return sorted(found.values(), key=lambda total: total.row)


def find_nested(numbers: Numbers, codes: list[str]) -> list[Total]:
    """Where 03 stands over 031, and that over 03101. A lone 03101001 is then an "of which" row."""
    rows = {code: row for row, code in enumerate(codes)}
    above = [
        next((rows[c[:end]] for end in range(len(c) - 1, 0, -1) if c[:end] in rows), -1)
        for c in codes
    ]
    parents = np.array(above)
    heads = np.unique(parents[parents >= 0])
    if len(heads) < 2 or not len(numbers.telling):
        return []
    sums = np.zeros((len(codes) + 1, *numbers.moments.shape[1:]))
    np.add.at(sums, parents, numbers.moments)
    claims = Claims(heads, sums[heads], lambda at: np.flatnonzero(parents == heads[at]), len(heads))
    with np.errstate(all="ignore"):
        if len(found := _believed(numbers, claims)) < 2:
            return []
        top = np.flatnonzero(parents < 0)
        found += [
            t for c in _against_the_rest(numbers, top, 0 * top) for t in _believed(numbers, c)
        ]
    lead, summed = numbers.telling[0], {total.row for total in found}
    for head in heads[sums[heads, 2, lead] > 0]:
        children = np.flatnonzero(parents == head)
        if head in summed or not numbers.amounts[head, lead]:
            continue
        if sums[head, 0, lead] >= 0.98 * numbers.amounts[head, lead] or sums[head, 2, lead] > 1:
            found.append(Total(int(head), "sum", children))
        else:
            found += [Total(int(child), "part", np.array([head])) for child in children]
    return found


def _near(numbers: Numbers, live: np.ndarray) -> Iterator[Claims]:
    rows = np.flatnonzero(live)
    if len(rows) < 2:
        return
    moments = numbers.moments[rows]
    yield from _against_the_rest(numbers, rows, np.zeros(len(rows), dtype=np.int64))
    if (groups := numbers.groups[rows]).any():
        yield from _against_the_rest(numbers, rows, groups)
    for lead in numbers.leads:
        yield _runs(numbers, rows, moments, lead)
        yield _runs(numbers, rows[::-1], moments[::-1], lead)


def _against_the_rest(numbers: Numbers, rows: Ints, groups: Ints) -> Iterator[Claims]:
    """Each row against the others of its group, wherever they stand."""
    moments, width = numbers.moments[rows], groups.max() + 1
    flat = moments.reshape(len(rows), -1).T
    whole = np.stack([np.bincount(groups, column, width) for column in flat], axis=1)
    rest = whole.reshape(width, *moments.shape[1:])[groups] - moments

    def claims(chosen: Ints, trials: float, kind: Kind, limit: float = FALSE_ALARM) -> Claims:
        def parts(at: int) -> Ints:
            own: Ints = rows[(groups == groups[chosen[at]]) & (rows != rows[chosen[at]])]
            return own

        return Claims(rows[chosen], rest[chosen], parts, trials, kind, limit)

    own, used = moments[:, 0, : numbers.used], rest[:, :, : numbers.used]
    near = np.abs(own - used[:, 0]) < 1e-3 * np.abs(own)
    limit = FALSE_ALARM_OF_ALL if width == 1 and len(rows) > 4 else FALSE_ALARM
    yield claims(np.flatnonzero(near.any(axis=1)), width, "sum", limit)
    near = np.abs(own - used[:, 0] / used[:, 3]) <= 0.5
    yield claims(np.flatnonzero(near.any(axis=1)), len(rows), "mean")
    if width == 1 and len(rows) > 3:
        # Only one row in so many is the greatest, which a sum must be.
        yield claims(np.array([0, len(rows) - 1]), 2 / len(rows), "sum", FALSE_ALARM_AT_ENDS)
        yield claims(np.array([0, len(rows) - 1]), 2, "mean", FALSE_ALARM_AT_ENDS / 20)


def _runs(numbers: Numbers, rows: Ints, moments: Floats, lead: int) -> Claims:
    """Each row against the run of rows after it whose sum comes nearest."""
    before = np.concatenate([np.zeros_like(moments[:1]), moments.cumsum(axis=0)])
    own, starts = moments[:, 0, lead], np.arange(1, len(rows) + 1)
    ends = _nearest(before[:, 0, lead], before[1:, 0, lead] + own)
    missed = np.abs(before[ends, 0, lead] - before[starts, 0, lead] - own)
    tried = ends - starts > (numbers.counts is None)
    chosen = np.flatnonzero(tried & (missed < 1e-3 * own))
    starts, ends = starts[chosen], ends[chosen]
    return Claims(
        rows[chosen],
        before[ends] - before[starts],
        lambda at: rows[starts[at] : ends[at]],
        # A run may end at any row, so it is the last part that has to fit and not the whole.
        2 * len(numbers.leads) * max(3 * tried.sum(), len(rows)),
    )


def _far(numbers: Numbers, live: np.ndarray) -> Iterator[Claims]:
    """The greatest rows against every pair of rows, and every run. Totals count as parts too."""
    moments, count = numbers.moments, len(live)
    before = np.concatenate([np.zeros_like(moments[:1]), moments.cumsum(axis=0)])
    for lead in numbers.leads[:1] if len(numbers.telling) > 1 else []:
        own = moments[:, 0, lead]
        order = np.argsort(own, kind="stable")
        greatest = order[live[order]][-FAR_CANDIDATES:]
        greatest = greatest[own[greatest] >= 100 * numbers.steps[lead]]
        rows, firsts = np.repeat(greatest, count), np.tile(np.arange(count), len(greatest))
        trials, slack = count**3 / 3, 1e-9 * own[rows]

        seconds = order[_nearest(own[order], own[rows] - own[firsts])]
        fits = np.abs(own[firsts] + own[seconds] - own[rows]) <= slack
        fits &= (own[firsts] > own[seconds]) & (own[seconds] > 0)
        pairs = np.stack([firsts[fits], seconds[fits]], axis=1)
        yield Claims(rows[fits], moments[pairs].sum(axis=1), pairs.__getitem__, trials)

        ends = _nearest(before[:, 0, lead], before[firsts, 0, lead] + own[rows])
        fits = np.abs(before[ends, 0, lead] - before[firsts, 0, lead] - own[rows]) <= slack
        fits &= (ends - firsts > 1) & ((rows < firsts) | (rows >= ends))
        yield _stretches(rows[fits], before, firsts[fits], ends[fits], trials)


def _tiling(numbers: Numbers, way: int) -> list[Total]:
    """Subtotals too round to be believed one by one, but which between them cover the table."""
    rows, start, total = np.arange(len(numbers.values))[::way], 0, 0.0
    sections = []
    for at, amount in enumerate(numbers.amounts[rows, numbers.telling[0]].tolist()):
        if at - start > 1 and abs(amount - total) < 1e-9 * abs(total):
            sections.append(Total(int(rows[at]), "sum", rows[start:at]))
            start, total = at + 1, 0.0
        else:
            total += amount
    if len(sections) < 2 or start < len(rows):
        return []
    sums = np.stack([numbers.moments[section.parts].sum(axis=0) for section in sections])
    claims = Claims(np.array([section.row for section in sections]), sums, np.arange, 1)
    return sections if _chances(numbers, claims).prod() < FALSE_ALARM_OF_ALL else []


def _stretches(rows: Ints, before: Floats, starts: Ints, ends: Ints, trials: float) -> Claims:
    sums = before[ends] - before[starts]
    return Claims(rows, sums, lambda at: np.arange(starts[at], ends[at]), trials)


def _nearest(rising: Floats, targets: Floats) -> Ints:
    above = np.searchsorted(rising, targets).clip(1, len(rising) - 1)
    nearest: Ints = above - (targets - rising[above - 1] < rising[above] - targets)
    return nearest


def _believed(numbers: Numbers, claims: Claims) -> list[Total]:
    """The most claims for which so many so good would be too rare. Subtotals vouch for each other."""
    if not len(claims.rows):
        return []
    expected = claims.trials * _chances(numbers, claims)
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


def _chances(numbers: Numbers, claims: Claims) -> Floats:
    columns = numbers.telling
    own, steps = numbers.amounts[claims.rows][:, columns], numbers.steps[columns]
    total, squares, nonzero, given = claims.sums[:, :, columns].transpose(1, 0, 2)
    mean = total / given
    spread = np.sqrt(np.maximum(squares / given - mean**2, 0))
    place = _last_place(own)
    if claims.kind == "sum":
        missed = np.abs(own - total)
        # Published parts are rounded one by one.
        slack = np.minimum(1e-3 * np.abs(own), nonzero * np.minimum(steps, 1) / 2)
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


def _lone_subtotals(numbers: Numbers, found: dict[int, Total]) -> dict[int, Total]:
    """Among several subtotals, one over a single row is that row again, on their side of it."""
    sides = [
        np.sign(t.parts.mean() - t.row)
        for t in found.values()
        if np.abs(t.parts - t.row).min() == 1
    ]
    if len(sides) < 2:
        return {}
    amounts, columns, side = numbers.amounts, numbers.telling, 1 if sum(sides) > 0 else -1
    inside = np.zeros(len(amounts), dtype=bool)
    for total in found.values():
        inside[total.parts] |= len(total.parts) < len(amounts) / 2
    same = (amounts[1:] == amounts[:-1])[:, columns].all(axis=1) & amounts[1:, columns].any(axis=1)
    rows = np.flatnonzero(same & ~inside[1:] & ~inside[:-1]) + (side < 0)
    return {
        int(row): Total(int(row), "sum", np.array([row + side]))
        for row in rows
        if row + side not in found
    }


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
