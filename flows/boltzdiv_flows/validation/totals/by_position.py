"""Searches for totals whose numbers prove too little alone, but whose position adds evidence.

Each search takes the rows that are still to be searched, in the order in which to go through them.
"""

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_flows.validation.totals.significance import (
    ALPHA_GRAND_TOTAL,
    FILLED,
    SUM,
    Candidates,
    NumberTable,
    Total,
    p_values,
    significant,
)

MAX_RUN_ROWS, MAX_BLOCKS = 500, 25
NEAR = 0.1  # the relative gap up to which a row is near a sum
ALPHA_NEAR = 3e-4
MEAN_PRECISION = 0.05  # the coarsest rounding of a mean, relative to the range of the values
TAIL_ROWS = 20  # the largest values, to which a Pareto tail is fitted


def covering_subtotals(table: NumberTable, rows: Ints) -> list[Total]:
    """Find subtotals that are too round to be significant singly, but together cover the table."""
    subtotals, start, total = [], 0, 0.0
    for at, amount in enumerate(table.amounts[rows, table.independent[0]].tolist()):
        if at - start > 1 and abs(amount - total) < 1e-9 * abs(total):
            subtotals.append(Total(int(rows[at]), "sum", rows[start:at]))
            start, total = at + 1, 0.0
        else:
            total += amount
    if len(subtotals) < 2 or start < len(rows):
        return []
    moments = np.stack([table.moments[subtotal.parts].sum(axis=0) for subtotal in subtotals])
    candidates = Candidates(np.array([one.row for one in subtotals]), moments, np.arange, 1)
    return subtotals if p_values(table, candidates).prod() < ALPHA_GRAND_TOTAL else []


def means_of_runs(table: NumberTable, rows: Ints) -> list[Total]:
    """Find consecutive runs from the first row on, each of which ends with its own mean."""
    runs: list[Ints] = []
    moments, start = [], 0
    while len(run := rows[start : start + MAX_RUN_ROWS]) > 2:
        before = table.moments[run[:-1]].cumsum(axis=0)
        gaps = table.amounts[run[1:]] - before[:, SUM] / before[:, FILLED]
        ends = np.flatnonzero(~(np.abs(gaps[1:, table.independent_used]) > 0.5).any(axis=1)) + 2
        if len(ends):  # in a long enough run, some row equals the mean by chance
            tried = Candidates(run[ends], before[ends - 1], np.arange, 1, "mean")
            ends = ends[ends * p_values(table, tried) < 0.5]
        if not len(ends):
            break
        runs.append(run[: ends[0] + 1])
        moments.append(before[ends[0] - 1])
        start += ends[0] + 1
    if len(runs) < 2:
        return []
    means = np.array([run[-1] for run in runs])
    candidates = Candidates(means, np.stack(moments), lambda at: runs[at][:-1], start, "mean")
    return significant(table, candidates)


def block_of_sums(table: NumberTable, rows: Ints) -> list[Total]:
    """Find a block of rows that adds up other blocks row by row, as persons do men and women."""
    for count in range(3, min(MAX_BLOCKS, len(rows) // 2) + 1):
        if len(rows) % count or not table.search_columns:
            continue
        blocks = rows.reshape(count, -1)
        sums = table.amounts[blocks, table.search_columns[0]].sum(axis=1)
        if abs(2 * sums.max() - sums.sum()) < 1e-3 * sums.max():
            parts = np.delete(blocks, sums.argmax(), axis=0).T
            moments = table.moments[parts].sum(axis=1)
            candidates = Candidates(blocks[sums.argmax()], moments, parts.__getitem__, len(rows))
            if found := significant(table, candidates):
                return found
    return []


def near_total(table: NumberTable, rows: Ints) -> list[Total]:
    """Find an end row that is near the sum of the rest in every column: parts may be withheld."""
    used = table.independent_used
    for row, parts in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        if table.row_counts is not None and table.row_counts[row] > 1:
            continue
        own, others = table.amounts[row, used], table.amounts[parts][:, used]
        gaps = np.abs(others.sum(axis=0) / own - 1)
        if not len(used) or not (gaps <= NEAR).all():
            continue
        counts = None if table.row_counts is None else table.row_counts[parts]
        densities = [_tail_density(own[at], others[:, at], counts) for at in range(len(used))]
        widths = 2 * gaps + table.resolutions[used] / np.abs(own)
        # The columns are strongly correlated, so only the smallest p-value counts.
        if (widths * densities).min() < ALPHA_NEAR:
            return [Total(int(row), "near sum", parts)]
    return []


def is_sum_or_mean(value: float, others: Floats) -> bool:
    """Whether a value is the sum or mean of the others, as rounded to the decimals that it has."""
    others = others[np.isfinite(others)]
    if np.count_nonzero(others) < 2:
        return False
    decimals = len(np.format_float_positional(value).partition(".")[2])
    tolerance = 0.5 * 10.0**-decimals + 1e-9 * abs(value)
    # A mean such as 3, among ratings from 1 to 5, could just as well be a player's own number.
    is_mean = abs(value - others.mean()) <= tolerance < MEAN_PRECISION * np.ptp(others)
    return bool(is_mean or abs(value - others.sum()) <= tolerance < others.max())


def _tail_density(largest: float, others: Floats, row_counts: Floats | None) -> float:
    """The probability density of log(largest), if the values have a Pareto tail, as cities do.

    `excess` is the sum in Hill's estimator of the tail index. Averaging over that estimate's
    uncertainty gives a Lomax distribution for the gap between the two largest logarithms.
    """
    if largest < 0 or others.min() < 0:
        return np.inf
    if row_counts is not None:  # only outliers are single rows, too few to fit, so assume index 1
        return float(others[row_counts == 1].max(initial=0) / largest)
    logs = np.log(np.sort(others[others > 0])[::-1])
    count = min(TAIL_ROWS, len(logs) // 2)
    if count < 2:
        return np.inf
    # Without a lower limit, equal values would make any larger row look impossible.
    excess = max((logs[:count] - logs[count]).sum(), 0.1 * count)
    return float(count / excess * (1 + max(np.log(largest) - logs[0], 0) / excess) ** -(count + 1))
