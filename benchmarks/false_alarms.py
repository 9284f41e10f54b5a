"""How often clean tables are said to hold a total, and how often a real one is found.

python benchmarks/false_alarms.py [TABLES]
"""

import sys
from collections.abc import Callable

import numpy as np

from boltzdiv_engine.arrays import Floats
from boltzdiv_flows.validation.totals.search import find_totals, find_totals_by_code
from boltzdiv_flows.validation.totals.significance import NumberTable

Maker = Callable[[np.random.Generator, int], Floats]
KINDS: dict[str, Maker] = {
    "digits, 1 to 9": lambda rng, n: rng.integers(1, 10, (n, 2)) * 1.0,
    "ratings and round pay": lambda rng, n: np.c_[
        rng.integers(1, 6, n), 100.0 * rng.integers(3, 30, n)
    ],
    "whole, 1 to 1,000": lambda rng, n: rng.integers(1, 1001, (n, 2)) * 1.0,
    "populations and a part of them": lambda rng, n: np.rint(
        rng.lognormal(9, 1.5, (n, 1)) * np.c_[np.ones(n), rng.uniform(0.1, 0.3, n)]
    ),
    "one column of cents": lambda rng, n: rng.lognormal(10, 0.5, (n, 1)).round(2),
    "cities, the greatest first": lambda rng, n: np.rint(
        -np.sort(-1e4 / rng.uniform(size=(n, 1)), axis=0)
    ),
}
SIZES = (3, 4, 5, 8, 12, 30, 200)


def flagged(values: Floats, groups: int = 1) -> set[int]:
    rows = np.arange(len(values))
    numbers = NumberTable(values, values.shape[1], rows * groups // len(values))
    found = find_totals(numbers) + find_totals_by_code(numbers, [str(row + 1) for row in rows])
    return {total.row for total in found}


def main(tables: int) -> None:
    print(
        "| Numbers | False alarms | Total found: first or last | Among the rows | Last, 3% over |"
        "\n|---|---|---|---|---|"
    )
    for name, make in KINDS.items():
        rng, alarms, at_ends, within, over = np.random.default_rng(1), 0, 0, 0, 0
        for at in range(tables):
            values = make(rng, size := SIZES[at % len(SIZES)])
            alarms += bool(flagged(values, 1 + at % 2 * (size // 4)))
            end, middle = at % 2 * size, int(rng.integers(1, size))
            at_ends += end in flagged(np.insert(values, end, values.sum(axis=0), axis=0))
            within += middle in flagged(np.insert(values, middle, values.sum(axis=0), axis=0))
            over += size in flagged(np.vstack([values, np.rint(1.03 * values.sum(axis=0))]))
        shares = " | ".join(f"{found / tables:.0%}" for found in (at_ends, within, over))
        print(f"| {name} | {alarms} of {tables:,} | {shares} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2_000)
