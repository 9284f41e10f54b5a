"""Split lines of delimited text into cells."""

import csv
from collections import deque
from collections.abc import Iterator

from boltzdiv_flows.reading.cell_text import NUMERIC, Record, extent
from boltzdiv_flows.reading.layout import UnclosedQuote
from boltzdiv_flows.scenario import limits

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def records_of(lines: Iterator[str], delimiter: str, width: int | None = None) -> Iterator[Record]:
    """Split lines into cells. A stray quote spoils its own line, never those after it."""
    again: deque[str] = deque()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := (again.popleft() if again else next(lines, "")):
            taken.append(line)
            yield line

    reader, number = csv.reader(feed(), delimiter=delimiter, strict=True), 1
    while True:
        taken.clear()
        try:
            cells = next(reader)
            sound = len(taken) == 1 or _is_one_row(cells, taken, delimiter, width)
        except StopIteration:
            return
        except csv.Error:
            sound = False
        if not sound:
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = csv.reader(feed(), delimiter=delimiter, strict=True)
        if not sound or (' "' in taken[0] and len(taken) == 1 and _has_padded_quote(cells)):
            cells = _loosely(taken[0], delimiter)
        yield number, cells
        number += len(taken)


def _is_one_row(cells: list[str], lines: list[str], delimiter: str, width: int | None) -> bool:
    """Whether a quoted cell really spans these lines, or two stray quotes have joined rows."""
    if width is None:
        return True
    pieces = [line.split(delimiter) for line in lines]
    all_rows = all(len(row) == width for row in pieces) and any(
        all(NUMERIC.fullmatch(cell.strip('"\r\n')) for cell in column)
        for column in zip(*pieces, strict=True)
    )
    return extent(cells) <= width <= len(cells) and not all_rows


def _has_padded_quote(cells: list[str]) -> bool:
    return any(cell.startswith(" ") and cell.lstrip().startswith('"') for cell in cells)


def _loosely(line: str, delimiter: str) -> list[str]:
    """One line on its own, with spaces allowed round its quoted cells."""
    line = line.rstrip("\r\n")
    if line.count('"') % 2:
        return UnclosedQuote(line.split(delimiter))
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
