"""What screening must know of all rows. It can be taken piece by piece, and added up."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_sql.database import Connection, scalar

# Offices write "no answer" as a run of one digit, beyond any real value.
CODE = re.compile(r"-(1|[789]|(\d)\2+[789]?(\.9+)?)|9{3,}[789](\.9+)?|999|8{5,}|7{5,}")
ENDS = 8  # distinct values at each end of a column, among which codes are sought
# A row may be the total of a long stretch if it is this many times its column's mean.
GIANT, GIANTS = 1_000, 500
# A piece's own mean may lie above the table's, so it takes note of lesser rows too.
TALL = 100


class Range(NamedTuple):
    """Of one column's finite numbers."""

    lowest: list[float]
    """Only the least, unless that looks like a code. Likewise the next."""
    highest: list[float]
    total: float
    given: int
    negative: int
    has_odd_cells: bool

    @property
    def mean(self) -> float:
        return self.total / self.given if self.given else 0.0

    def exceeds(self, times: float) -> bool:
        """Whether some value is so many times the mean."""
        return bool(self.highest) and self.highest[0] > times * self.mean > 0

    @classmethod
    def merged(cls, ranges: Sequence["Range"]) -> "Range":
        lowest, highest, totals, given, negative, odd = zip(*ranges, strict=True)
        low, high = (sorted(set().union(*ends)) for ends in (lowest, highest))
        return cls(low[:ENDS], high[::-1][:ENDS], sum(totals), sum(given), sum(negative), any(odd))


class Outline(NamedTuple):
    """The table with its tallest rows as they are, and the rows between two of them added up."""

    starts: Ints
    sums: Floats
    """(stretches, the players' own number aliases)"""
    tall: Ints


class Subjects(NamedTuple):
    """What a census counts, as SQL over `cells` and `wanted`."""

    odd: dict[str, str]
    """For each number alias, its text where that is odd."""
    own: list[str]
    """The number aliases of the players' own table."""
    kept: list[tuple[str, str]]
    """For each kept column, whether a cell is no plain number, and whether it is no whole one."""


class Census(NamedTuple):
    wanted: int
    ranges: dict[str, Range]
    outline: Outline
    kept: list[list[int]]
    """How many rows meet each test of Subjects.kept."""

    @classmethod
    def take(cls, con: Connection, subjects: Subjects, players: str, first: int = 0) -> "Census":
        """`players` is the relation of rows that are used, and `first` the first rowid."""
        ranges = ranges_of(con, subjects.odd)
        tests = ", ".join(
            f"[count_if({text}), count_if({fraction})]" for text, fraction in subjects.kept
        )
        kept = con.execute(f"SELECT {tests} FROM {players}").fetchall()[0] if tests else ()
        return cls(
            scalar(con, "SELECT count(*) FROM wanted"),
            ranges,
            _outline(con, {alias: ranges[alias] for alias in subjects.own}, first),
            [[count or 0 for count in pair] for pair in kept],
        )

    @classmethod
    def merged(cls, parts: Sequence["Census"]) -> "Census":
        """Of pieces in their order."""
        outlines = zip(*(part.outline for part in parts), strict=True)
        return cls(
            sum(part.wanted for part in parts),
            {
                alias: Range.merged([part.ranges[alias] for part in parts])
                for alias in parts[0].ranges
            },
            Outline(*map(np.concatenate, outlines)),
            np.sum([part.kept for part in parts], axis=0).tolist(),
        )

    def notable(self) -> str:
        """SQL for the rows that a warning may come to name."""
        tests = [f"rowid IN ({', '.join(map(str, self.outline.tall))})"] * bool(
            len(self.outline.tall)
        )
        for alias, span in self.ranges.items():
            if codes := [plain(end) for end in span.lowest + span.highest if is_code(end)]:
                tests.append(f"{alias} IN ({', '.join(codes)})")
        return " OR ".join(tests) or "false"


def plain(number: float) -> str:
    return f"{number:.15g}"


def is_code(number: float) -> bool:
    return bool(CODE.fullmatch(plain(number)))


def ranges_of(con: Connection, odd: dict[str, str]) -> dict[str, Range]:
    def measured(only: str) -> list[list[float]]:
        each = f"[min(@){only}, max(@){only}, sum(@){only}, count(@){only}"
        parts = ", ".join(
            f"{each.replace('@', alias)}, count({text})]" for alias, text in odd.items()
        )
        return list(con.execute(f"SELECT {parts} FROM cells").fetchall()[0]) if parts else []

    found = measured("")
    if not all(math.isfinite(row[2] or 0) for row in found):  # filtering takes three times as long
        found = measured(" FILTER (isfinite(@))")
    ranges = {}
    for alias, (low, high, total, given, odd_cells) in zip(odd, found, strict=True):
        ends = [[low], [high]] if given else [[], []]
        if given and (is_code(low) or is_code(high)):
            distinct = f"SELECT DISTINCT {alias} FROM cells WHERE isfinite({alias})"
            ends = scalar(
                con, f"SELECT [min({alias}, {ENDS}), max({alias}, {ENDS})] FROM ({distinct})"
            )
        negative = (
            scalar(con, f"SELECT count(*) FROM cells WHERE {alias} < 0") if (low or 0) < 0 else 0
        )
        ranges[alias] = Range(ends[0], ends[1], total or 0.0, int(given), negative, bool(odd_cells))
    return ranges


def _outline(con: Connection, ranges: dict[str, Range], first: int) -> Outline:
    tall = [
        row
        for alias, span in ranges.items()
        if span.exceeds(TALL)
        for (row,) in con.execute(
            f"""SELECT rowid FROM cells WHERE {alias} > {TALL * span.mean!r} AND isfinite({alias})
                ORDER BY {alias} DESC, rowid LIMIT {GIANTS}"""
        ).fetchall()
    ]
    if not tall:
        return Outline(
            np.array([first]),
            np.array([[span.total for span in ranges.values()]]),
            np.zeros(0, np.int64),
        )
    rows = np.unique(tall)
    starts = np.unique(np.concatenate([[first], rows, rows + 1]))
    starts = starts[starts <= scalar(con, "SELECT max(rowid) FROM cells")]
    sums = np.zeros((len(starts), len(ranges)))
    # Without NULLs the columns need no `to_numpy`, which imports pandas where that is installed.
    finite = ", ".join(f"if(isfinite({alias}), {alias}, 0)" for alias in ranges)
    for piece in con.sql(f"SELECT rowid, {finite} FROM cells").to_arrow_reader():
        stretch = np.searchsorted(starts, np.from_dlpack(piece[0]), "right") - 1
        for at, column in enumerate(piece.columns[1:]):
            sums[:, at] += np.bincount(stretch, np.from_dlpack(column), len(starts))
    return Outline(starts, sums, rows)
