"""Rows that Python has read from a file, and helpers for their cells.

A cell is a string, which is empty for a blank. In a workbook or in JSON it may also be a number,
a boolean, a date or a duration.
"""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

Record = tuple[int, Sequence[Any]]
"""A line number, counted from 1, and the cells of that line."""

# A loose test, for telling data from headings and notes. The module `numbers` does the parsing.
NUMBER_LIKE = re.compile(r"[\s(+\-−$€£¥]*[.,]?\d[\d\s.,'’]*([eE][-+]?\d+)?[\s)%$€£¥]*")
# Some exports write ="007" so that Excel keeps the leading zeros.
TEXT_FORMULA = r'^\s*="([^"]*)"\s*$'


class MergedRange(NamedTuple):
    """A merged cell in a sheet. All four bounds are inclusive."""

    top: int
    left: int
    bottom: int
    right: int


def non_blank(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if not isinstance(cell, str) or cell.strip()]


def used_width(cells: Sequence[Any]) -> int:
    """The number of cells, not counting the blanks at the end. It is 0 for a blank row."""
    width = len(cells)
    while width and isinstance(cells[width - 1], str) and not cells[width - 1].strip():
        width -= 1
    return width


def has_number(cells: Sequence[Any]) -> bool:
    return any(NUMBER_LIKE.fullmatch(as_text(cell)) for cell in cells)


def as_text(cell: Any) -> str:
    """The cell as text. Workbooks store every number as a float, so 7.0 becomes "7"."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return str(cell).lower() if isinstance(cell, bool) else str(cell)


def duration_text(duration: timedelta) -> str:
    """Hours, minutes and seconds, such as 37:30:00 or -1:30:00, which SQL can cast to INTERVAL."""
    hours, rest = divmod(abs(duration), timedelta(hours=1))
    sign = "-" if duration < timedelta(0) else ""
    return f"{sign}{hours}{str(rest).removeprefix('0')}"


def as_heading(cell: Any) -> str:
    """The cell as one line of text with single spaces."""
    text = as_text(cell)
    return " ".join((re.sub(TEXT_FORMULA, r"\1", text) if "=" in text else text).split())
