"""Find the rows of a table of numbers that are the sum or the mean of others, by more than chance."""

from collections.abc import Iterator

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_flows.validation.false_match_probability import (
    FALSE_ALARM,
    FALSE_ALARM_OF_ALL,
    Claims,
    Kind,
    Numbers,
    Total,
    believed,
)
from boltzdiv_flows.validation.total_positions import (
    NEAR,
    block_of_sums,
    means_of_runs,
    near_total,
    tiling,
)

# A table's first or last row that sums three or more is what a total looks like.
FALSE_ALARM_AT_ENDS = 6e-3
LEVELS = 6
FAR_ROWS, FAR_CANDIDATES = 2_000, 150  # parts that stand apart from their total take n² to find


def find_totals(numbers: Numbers) -> list[Total]:
    """Level by level: with the subtotals set aside, a total is the sum of what is left."""
    count, found = len(numbers.values), dict[int, Total]()
    if count < (3 if numbers.counts is None else 2) or not len(numbers.telling):
        return []
    with np.errstate(all="ignore"):
        for _ in range(LEVELS):
            live = np.ones(count, dtype=bool)
            live[list(found)] = False
            rows = np.flatnonzero(live)
            new = [t for claims in _near(numbers, live) for t in believed(numbers, claims)]
            if not new and numbers.counts is None and len(rows) > 3:
                new = (
                    _repeated(numbers, rows)
                    or block_of_sums(numbers, rows)
                    or means_of_runs(numbers, rows)
                    or means_of_runs(numbers, rows[::-1])
                )
            if not new and count <= FAR_ROWS:
                new = [t for claims in _far(numbers, live) for t in believed(numbers, claims)]
                new = new or ([] if found else tiling(numbers, 1) or tiling(numbers, -1))
            if not new and len(rows) > 1:
                new = near_total(numbers, rows)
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
        if len(found := believed(numbers, claims)) < 2:
            return []
        top = np.flatnonzero(parents < 0)
        found += [t for c in _against_the_rest(numbers, top, 0 * top) for t in believed(numbers, c)]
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


def _repeated(numbers: Numbers, rows: Ints) -> list[Total]:
    """A total that is given twice, as above and below the table, would count among its own parts."""
    for lead in numbers.leads[:1]:
        amounts = numbers.amounts[rows, lead]
        tops, top = rows[amounts == amounts.max()], amounts.max()
        if len(tops) < 2 or abs(amounts.sum() - (len(tops) + 1) * top) > NEAR * top:
            break
        if np.ptp(numbers.amounts[tops, : numbers.used], axis=0).any():
            break
        once = np.setdiff1d(rows, tops[1:])
        for total in find_totals(Numbers(numbers.values[once], numbers.used, 0 * once)):
            if once[total.row] == tops[0]:
                return [Total(int(row), total.kind, once[total.parts]) for row in tops]
    return []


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


def _stretches(rows: Ints, before: Floats, starts: Ints, ends: Ints, trials: float) -> Claims:
    sums = before[ends] - before[starts]
    return Claims(rows, sums, lambda at: np.arange(starts[at], ends[at]), trials)


def _nearest(rising: Floats, targets: Floats) -> Ints:
    above = np.searchsorted(rising, targets).clip(1, len(rising) - 1)
    nearest: Ints = above - (targets - rising[above - 1] < rising[above] - targets)
    return nearest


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
