"""Summary statistics of a table, which are computed for each chunk and then merged."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Self

from boltzdiv_flows.validation.kept_types import Spellings, count_spellings
from boltzdiv_sql.database import Connection, scalar

# Statistical offices write "no answer" as a sentinel value beyond any real one, such as -999.
SENTINEL = re.compile(r"-(1|[789]|(\d)\2+[789]?(\.9+)?)|9{3,}[789](\.9+)?|999|8{5,}|7{5,}")
EXTREME_VALUES = 8  # distinct values at each end of a column, among which sentinels are sought
# An outlier is this many times its column's mean, and may be the total of a long run of rows.
OUTLIER_FACTOR = 1_000
# A chunk's mean may lie above the table's, so a worker flags smaller values too.
CHUNK_OUTLIER_FACTOR = 100
MAX_OUTLIERS = 500


class ColumnStats(NamedTuple):
    """The statistics of one column's finite numbers."""

    lowest: list[float]
    """The minimum, followed by the next distinct values if either extreme may be a sentinel."""
    highest: list[float]
    """Likewise from the maximum down."""
    total: float
    numbers: int
    negatives: int
    has_raw_text: bool
    """Whether the original text was kept for some cell, because its row is suspicious."""

    @classmethod
    def merge(cls, chunks: Sequence[Self]) -> Self:
        lowest, highest, totals, numbers, negatives, has_raw_text = zip(*chunks, strict=True)
        low = sorted(set().union(*lowest))[:EXTREME_VALUES]
        high = sorted(set().union(*highest), reverse=True)[:EXTREME_VALUES]
        return cls(low, high, sum(totals), sum(numbers), sum(negatives), any(has_raw_text))


class TableStats(NamedTuple):
    eligible_rows: int
    columns: dict[str, ColumnStats]
    """By the alias of each number column. These cover the filtered rows too."""
    spellings: Spellings
    """How the kept columns' cells are written in the eligible rows."""

    @classmethod
    def compute(cls, con: Connection, raw_texts: dict[str, str], spellings: str) -> Self:
        eligible_rows = scalar(con, "SELECT count(*) FROM eligible")
        return cls(eligible_rows, column_stats(con, raw_texts), count_spellings(con, spellings))

    @classmethod
    def merge(cls, chunks: Sequence[Self]) -> Self:
        columns = {
            alias: ColumnStats.merge([chunk.columns[alias] for chunk in chunks])
            for alias in chunks[0].columns
        }
        spellings: Spellings = sum((chunk.spellings for chunk in chunks), Counter())
        return cls(sum(chunk.eligible_rows for chunk in chunks), columns, spellings)

    def is_extreme(self) -> str:
        """A condition on a chunk's `cells` for the rows that may hold outliers or sentinels."""
        tests = self.outlier_tests(list(self.columns), CHUNK_OUTLIER_FACTOR)
        for alias, column in self.columns.items():
            if sentinels := list(filter(is_sentinel, column.lowest + column.highest)):
                tests.append(f"{alias} IN ({', '.join(map(format_number, sentinels))})")
        return " OR ".join(tests) or "false"

    def outlier_tests(self, aliases: list[str], factor: float = OUTLIER_FACTOR) -> list[str]:
        """For each of these columns that has outliers, a condition on `cells` for the largest."""
        tests = []
        for alias in aliases:
            column = self.columns[alias]
            limit = factor * (column.total / max(column.numbers, 1))
            if limit > 0 and column.highest[0] > limit:
                tests.append(
                    f"""rowid IN (SELECT rowid FROM cells WHERE {alias} > {limit!r}
                        AND isfinite({alias}) ORDER BY {alias} DESC, rowid LIMIT {MAX_OUTLIERS})"""
                )
        return tests


def format_number(number: float) -> str:
    return f"{number:.15g}"


def is_sentinel(number: float) -> bool:
    return bool(SENTINEL.fullmatch(format_number(number)))


def column_stats(con: Connection, raw_texts: dict[str, str]) -> dict[str, ColumnStats]:
    """The statistics of the number columns of `cells`, given SQL for the raw text of each."""

    def aggregate(clause: str) -> list[list[float]]:
        calls = ", ".join(f"{name}(@){clause}" for name in ("min", "max", "sum", "count"))
        lists = ", ".join(
            f"[{calls.replace('@', alias)}, count({text})]" for alias, text in raw_texts.items()
        )
        return list(con.execute(f"SELECT {lists} FROM cells").fetchall()[0]) if lists else []

    # The filter triples the time, so it is added only if a sum shows that it is needed.
    aggregates = aggregate("")
    if not all(math.isfinite(total or 0) for _, _, total, _, _ in aggregates):
        aggregates = aggregate(" FILTER (isfinite(@))")
    stats = {}
    for alias, (low, high, total, numbers, texts) in zip(raw_texts, aggregates, strict=True):
        lowest, highest = ([low], [high]) if numbers else ([], [])
        if numbers and (is_sentinel(low) or is_sentinel(high)):
            extremes = f"[min({alias}, {EXTREME_VALUES}), max({alias}, {EXTREME_VALUES})]"
            distinct = f"SELECT DISTINCT {alias} FROM cells WHERE isfinite({alias})"
            lowest, highest = scalar(con, f"SELECT {extremes} FROM ({distinct})")
        negatives = 0
        if numbers and low < 0:
            negatives = scalar(con, f"SELECT count(*) FROM cells WHERE {alias} < 0")
        stats[alias] = ColumnStats(
            lowest, highest, total or 0.0, int(numbers), negatives, bool(texts)
        )
    return stats
