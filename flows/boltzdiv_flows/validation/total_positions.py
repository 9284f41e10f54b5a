"""Totals that their numbers alone do not prove, but that stand where totals stand."""

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_flows.validation.false_match_probability import (
    FALSE_ALARM_OF_ALL,
    Claims,
    Numbers,
    Total,
    believed,
    chances_of,
)

LONGEST_RUN, MOST_BLOCKS = 500, 25
NEAR, FALSE_ALARM_NEAR = 0.1, 3e-4
TAIL = 20  # the greatest parts, which tell how far the next greater may lie


def tiling(numbers: Numbers, way: int) -> list[Total]:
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
    return sections if chances_of(numbers, claims).prod() < FALSE_ALARM_OF_ALL else []


def means_of_runs(numbers: Numbers, rows: Ints) -> list[Total]:
    """Run after run from the first of `rows`, each closed by its mean."""
    used = numbers.telling[numbers.telling < numbers.used]
    runs: list[Ints] = []
    sums, start = [], 0
    while len(run := rows[start : start + LONGEST_RUN]) > 2:
        before = numbers.moments[run[:-1]].cumsum(axis=0)
        missed = numbers.amounts[run[1:]] - before[:, 0] / before[:, 3]
        ends = np.flatnonzero(~(np.abs(missed[1:, used]) > 0.5).any(axis=1)) + 2
        if len(ends):
            tried = Claims(run[ends], before[ends - 1], np.arange, 1, "mean")
            # In a long enough run, some row meets the mean by chance.
            ends = ends[ends * chances_of(numbers, tried) < 0.5]
        if not len(ends):
            break
        runs.append(run[: ends[0] + 1])
        sums.append(before[ends[0] - 1])
        start += ends[0] + 1
    if len(runs) < 2:
        return []
    means = np.array([run[-1] for run in runs])
    return believed(numbers, Claims(means, np.stack(sums), lambda at: runs[at][:-1], start, "mean"))


def block_of_sums(numbers: Numbers, rows: Ints) -> list[Total]:
    """The same rows in several blocks, of which one adds up the others: men, women, persons."""
    for lead in numbers.leads[:1]:
        amounts = numbers.amounts[rows, lead]
        for count in range(3, min(MOST_BLOCKS, len(rows) // 2) + 1):
            if len(rows) % count:
                continue
            sizes = amounts.reshape(count, -1).sum(axis=1)
            if abs(2 * sizes.max() - sizes.sum()) < 1e-3 * sizes.max():
                blocks = rows.reshape(count, -1)
                parts = np.delete(blocks, sizes.argmax(), axis=0).T
                sums = numbers.moments[parts].sum(axis=1)
                claims = Claims(blocks[sizes.argmax()], sums, parts.__getitem__, len(rows))
                if found := believed(numbers, claims):
                    return found
    return []


def near_total(numbers: Numbers, rows: Ints) -> list[Total]:
    """A first or last row near the sum of the rest in every column, as when parts are withheld."""
    used = numbers.telling[numbers.telling < numbers.used]
    for row, parts in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        if numbers.counts is not None and numbers.counts[row] > 1:
            continue
        own, others = numbers.amounts[row, used], numbers.amounts[parts][:, used]
        missed = np.abs(others.sum(axis=0) / own - 1)
        if not len(used) or not (missed <= NEAR).all():
            continue
        counts = None if numbers.counts is None else numbers.counts[parts]
        densities = [_density(own[at], others[:, at], counts) for at in range(len(used))]
        # Columns grow together, so the best of them is all the evidence there is.
        if ((2 * missed + numbers.steps[used] / np.abs(own)) * densities).min() < FALSE_ALARM_NEAR:
            return [Total(int(row), "near sum", parts)]
    return []


def _density(top: float, others: Floats, counts: Floats | None) -> float:
    """Of the greatest row's logarithm, if sizes fall off by a power law, as those of cities do."""
    if top < 0 or others.min() < 0:
        return np.inf
    if counts is not None:  # only the giants stand alone, too few to show a law
        return float(others[counts == 1].max(initial=0) / top)
    logs = np.log(np.sort(others[others > 0])[::-1])
    if (count := min(TAIL, len(logs) // 2)) < 2:
        return np.inf
    # Equal parts would make any greater row look impossible.
    spread = max((logs[:count] - logs[count]).sum(), 0.1 * count)
    return float(count / spread * (1 + max(np.log(top) - logs[0], 0) / spread) ** -(count + 1))
