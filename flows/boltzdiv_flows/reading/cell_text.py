"""A row's cells as Python has read them: text, or in a workbook also numbers and dates."""

import re
from collections.abc import Sequence
from typing import Any

Record = tuple[int, Sequence[Any]]
"""A line number and its cells."""

NUMERIC = re.compile(r"[\s(+\-−$€£¥]*[.,]?\d[\d\s.,'’]*([eE][-+]?\d+)?[\s)%$€£¥]*")


def filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if not isinstance(cell, str) or cell.strip()]


def extent(cells: Sequence[Any]) -> int:
    """The number of cells up to the last that holds something."""
    end = len(cells)
    while end and isinstance(cells[end - 1], str) and not cells[end - 1].strip():
        end -= 1
    return end


def as_text(cell: Any) -> str:
    """A workbook's 7 is 7, not 7.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return str(cell).lower() if isinstance(cell, bool) else str(cell)
