"""Search a table of numbers for rows that are the sum or the mean of other rows.

Each search proposes candidates, mostly by binary search in cumulative sums, and
`significance.py` decides which of them are more than chance.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from boltzdiv_engine.arrays import Bools, Floats, Ints
from boltzdiv_flows.validation.totals.by_position import (
    NEAR,
    block_of_sums,
    covering_subtotals,
    means_of_runs,
    near_total,
)
from boltzdiv_flows.validation.totals.significance import (
    ALPHA,
    ALPHA_GRAND_TOTAL,
    FILLED,
    NONZERO,
    SUM,
    Candidates,
    Kind,
    NumberTable,
    Total,
    significant,
)

ALPHA_AT_ENDS = 6e-3  # the first and the last row are where a total is expected
MAX_LEVELS = 6
# Finding parts that stand apart from their total takes rows × candidates steps.
MAX_DISTANT_ROWS, MAX_DISTANT_CANDIDATES = 2_000, 150


def find_totals(table: NumberTable) -> list[Total]:
    """Search level by level: with the subtotals set aside, a total is the sum of what is left."""
    count, found = len(table.values), dict[int, Total]()
    if count < (2 if table.has_segments else 3) or not len(table.independent):
        return []
    with np.errstate(all="ignore"):
        for _ in range(MAX_LEVELS):
            remaining = np.ones(count, dtype=bool)
            remaining[list(found)] = False
            if not (new := _next_level(table, remaining)):
                break
            found = {total.row: total for total in reversed(new)} | found
            found = _single_row_subtotals(table, found) | found
    return sorted(found.values(), key=lambda total: total.row)


def find_totals_by_code(table: NumberTable, codes: list[str]) -> list[Total]:
    """Search a hierarchy of prefix codes, in which 03 is the parent of 031, and 031 of 03101.

    An only child that is smaller than its parent is an "of which" row, of kind "part".
    """
    rows = {code: row for row, code in enumerate(codes)}

    def parent_of(code: str) -> int:
        prefixes = (code[:end] for end in range(len(code) - 1, 0, -1))
        return next((rows[prefix] for prefix in prefixes if prefix in rows), -1)

    parent = np.array(list(map(parent_of, codes)))
    parents = np.unique(parent[parent >= 0])
    if len(parents) < 2 or not len(table.independent):
        return []
    sums = np.zeros((len(codes) + 1, *table.moments.shape[1:]))  # extra row for "no parent"
    np.add.at(sums, parent, table.moments)

    def children_of(at: int) -> Ints:
        return np.flatnonzero(parent == parents[at])

    with np.errstate(all="ignore"):
        found = significant(table, Candidates(parents, sums[parents], children_of, len(parents)))
        if len(found) < 2:
            return []
        roots = np.flatnonzero(parent < 0)
        found += _tested(table, _rest_of_group(table, roots, np.zeros_like(roots)))
    # The codes are a hierarchy, so the parents whose numbers did not prove it count too.
    column, proven = table.independent[0], {total.row for total in found}
    for at, row in enumerate(parents.tolist()):
        amount, nonzero = table.amounts[row, column], sums[row, NONZERO, column]
        if row in proven or not amount or not nonzero:
            continue
        if sums[row, SUM, column] >= 0.98 * amount or nonzero > 1:
            found.append(Total(row, "sum", children_of(at)))
        else:
            found += [Total(int(child), "part", np.array([row])) for child in children_of(at)]
    return found


def _next_level(table: NumberTable, remaining: Bools) -> list[Total]:
    """The totals from the first search that finds any. The most reliable searches come first."""
    rows = np.flatnonzero(remaining)
    new = _tested(table, _adjacent_parts(table, rows)) if len(rows) > 1 else []
    if not new and not table.has_segments and len(rows) > 3:
        new = (
            _repeated_total(table, rows)
            or block_of_sums(table, rows)
            or means_of_runs(table, rows)
            or means_of_runs(table, rows[::-1])
        )
    if not new and len(remaining) <= MAX_DISTANT_ROWS:
        new = _tested(table, _distant_parts(table, remaining))
        if not new and remaining.all():
            new = covering_subtotals(table, rows) or covering_subtotals(table, rows[::-1])
    if not new and len(rows) > 1:
        new = near_total(table, rows)
    return new


def _tested(table: NumberTable, families: Iterable[Candidates]) -> list[Total]:
    return [total for candidates in families for total in significant(table, candidates)]


def _adjacent_parts(table: NumberTable, rows: Ints) -> Iterator[Candidates]:
    """Compare each row with the rest of the table, the rest of its group, and adjacent runs."""
    yield from _rest_of_group(table, rows, np.zeros_like(rows))
    if table.groups[rows].any():
        yield from _rest_of_group(table, rows, table.groups[rows])
    for column in table.search_columns:
        yield _following_runs(table, rows, column)
        yield _following_runs(table, rows[::-1], column)


def _rest_of_group(table: NumberTable, rows: Ints, groups: Ints) -> Iterator[Candidates]:
    """Compare each row with the other rows of its group, wherever they stand."""
    moments, count, group_count = table.moments[rows], len(rows), groups.max() + 1
    flat = moments.reshape(count, -1).T
    by_group = np.stack([np.bincount(groups, column, group_count) for column in flat], axis=1)
    rest = by_group.reshape(group_count, *moments.shape[1:])[groups] - moments

    def candidates(chosen: Ints, comparisons: float, kind: Kind, alpha: float) -> Candidates:
        def parts(at: int) -> Ints:
            others: Ints = rows[(groups == groups[chosen[at]]) & (rows != rows[chosen[at]])]
            return others

        return Candidates(rows[chosen], rest[chosen], parts, comparisons, kind, alpha)

    own, used = moments[:, SUM, : table.used], rest[:, :, : table.used]
    near_sum = np.abs(own - used[:, SUM]) < 1e-3 * np.abs(own)
    alpha = ALPHA_GRAND_TOTAL if group_count == 1 and count > 4 else ALPHA
    yield candidates(np.flatnonzero(near_sum.any(axis=1)), group_count, "sum", alpha)
    near_mean = np.abs(own - used[:, SUM] / used[:, FILLED]) <= 0.5
    yield candidates(np.flatnonzero(near_mean.any(axis=1)), count, "mean", ALPHA)
    if group_count == 1 and count > 3:
        ends = np.array([0, count - 1])
        # A sum must be the largest row, which an end row is with probability 1 / count.
        yield candidates(ends, 2 / count, "sum", ALPHA_AT_ENDS)
        yield candidates(ends, 2, "mean", ALPHA_AT_ENDS / 20)


def _following_runs(table: NumberTable, rows: Ints, column: int) -> Candidates:
    """Compare each row with the run of rows after it whose sum comes nearest."""
    cumulative = _cumulative(table.moments[rows])
    own, sums = table.amounts[rows, column], cumulative[:, SUM, column]
    starts = np.arange(1, len(rows) + 1)
    ends = _nearest(sums, sums[starts] + own)
    is_run = ends - starts >= (1 if table.has_segments else 2)
    chosen = np.flatnonzero(is_run & (np.abs(sums[ends] - sums[starts] - own) < 1e-3 * own))
    starts, ends = starts[chosen], ends[chosen]
    # A run may end at any row, so each one counts as several comparisons.
    comparisons = 2 * len(table.search_columns) * max(3 * is_run.sum(), len(rows))
    moments = cumulative[ends] - cumulative[starts]
    return Candidates(rows[chosen], moments, lambda at: rows[starts[at] : ends[at]], comparisons)


def _repeated_total(table: NumberTable, rows: Ints) -> list[Total]:
    """Find a total that stands both above and below the table, and so among its own parts."""
    if not table.search_columns:
        return []
    amounts = table.amounts[rows, table.search_columns[0]]
    largest = amounts.max()
    copies = rows[amounts == largest]
    if (
        len(copies) < 2
        or abs(amounts.sum() - (len(copies) + 1) * largest) > NEAR * largest
        or np.ptp(table.amounts[copies, : table.used], axis=0).any()
    ):
        return []
    once = np.setdiff1d(rows, copies[1:])
    for total in find_totals(NumberTable(table.values[once], table.used, np.zeros_like(once))):
        if once[total.row] == copies[0]:
            return [Total(int(row), total.kind, once[total.parts]) for row in copies]
    return []


def _distant_parts(table: NumberTable, remaining: Bools) -> Iterator[Candidates]:
    """Compare the largest rows with every pair of rows and every run. Totals may be parts too."""
    if len(table.independent) < 2 or not table.search_columns:
        return
    column, count = table.search_columns[0], len(remaining)
    own = table.amounts[:, column]
    order = np.argsort(own, kind="stable")
    largest = order[remaining[order]][-MAX_DISTANT_CANDIDATES:]
    largest = largest[own[largest] >= 100 * table.resolutions[column]]
    rows, firsts = np.repeat(largest, count), np.tile(np.arange(count), len(largest))
    comparisons, tolerance = count**3 / 3, 1e-9 * own[rows]

    seconds = order[_nearest(own[order], own[rows] - own[firsts])]
    fits = np.abs(own[firsts] + own[seconds] - own[rows]) <= tolerance
    fits &= (own[firsts] > own[seconds]) & (own[seconds] > 0)
    pairs = np.stack([firsts[fits], seconds[fits]], axis=1)
    yield Candidates(rows[fits], table.moments[pairs].sum(axis=1), pairs.__getitem__, comparisons)

    cumulative = _cumulative(table.moments)
    sums = cumulative[:, SUM, column]
    ends = _nearest(sums, sums[firsts] + own[rows])
    fits = np.abs(sums[ends] - sums[firsts] - own[rows]) <= tolerance
    fits &= (ends - firsts > 1) & ((rows < firsts) | (rows >= ends))
    starts, ends = firsts[fits], ends[fits]
    moments = cumulative[ends] - cumulative[starts]
    yield Candidates(rows[fits], moments, lambda at: np.arange(starts[at], ends[at]), comparisons)


def _cumulative(moments: Floats) -> Floats:
    """Prefix sums: entry N is the sum of the first N rows."""
    return np.concatenate([np.zeros_like(moments[:1]), moments.cumsum(axis=0)])


def _nearest(rising: Floats, targets: Floats) -> Ints:
    """The index of the value nearest to each target."""
    above = np.searchsorted(rising, targets).clip(1, len(rising) - 1)
    nearest: Ints = above - (targets - rising[above - 1] < rising[above] - targets)
    return nearest


def _single_row_subtotals(table: NumberTable, found: dict[int, Total]) -> dict[int, Total]:
    """In a table with several subtotals, find those that have one part and so repeat it."""
    adjacent = [total for total in found.values() if np.abs(total.parts - total.row).min() == 1]
    if len(adjacent) < 2:
        return {}
    # 1 if most subtotals have their parts below them, and -1 if above.
    side = 1 if sum(np.sign(total.parts.mean() - total.row) for total in adjacent) > 0 else -1
    amounts = table.amounts[:, table.independent]
    has_subtotal = np.zeros(len(amounts), dtype=bool)
    for total in found.values():
        has_subtotal[total.parts] |= len(total.parts) < len(amounts) / 2
    equals_next = (amounts[1:] == amounts[:-1]).all(axis=1) & amounts[1:].any(axis=1)
    rows = np.flatnonzero(equals_next & ~has_subtotal[1:] & ~has_subtotal[:-1]) + (side < 0)
    return {
        row: Total(row, "sum", np.array([row + side]))
        for row in rows.tolist()
        if row + side not in found
    }
