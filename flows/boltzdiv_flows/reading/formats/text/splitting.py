"""Split lines of delimited text into cells, recovering from stray quotes."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator

from boltzdiv_flows.reading.cell_text import NUMBER_LIKE, Record, used_width
from boltzdiv_flows.reading.layout.rows import UnclosedQuote
from boltzdiv_flows.scenario import limits

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def split_lines(lines: Iterable[str], delimiter: str, width: int | None = None) -> Iterator[Record]:
    """Yield each record with the number of its first line. `width` is the header's, if known.

    A stray quote makes Python's CSV reader swallow the lines after it. When that happens, the line
    with the quote is split on its own, and the swallowed lines are read again.
    """
    unread = iter(lines)
    pushed_back: deque[str] = deque()
    consumed: list[str] = []  # the lines of the current record

    def feed() -> Iterator[str]:
        while line := (pushed_back.popleft() if pushed_back else next(unread, "")):
            consumed.append(line)
            yield line

    reader, line_number = csv.reader(feed(), delimiter=delimiter, strict=True), 1
    while True:
        consumed.clear()
        try:
            cells = next(reader)
            is_valid = len(consumed) == 1 or _is_one_record(cells, consumed, delimiter, width)
        except StopIteration:
            return
        except csv.Error:
            is_valid = False
        if not is_valid:
            pushed_back.extendleft(reversed(consumed[1:]))
            del consumed[1:]
            reader = csv.reader(feed(), delimiter=delimiter, strict=True)
        if not is_valid or (
            ' "' in consumed[0] and len(consumed) == 1 and _has_padded_quote(cells)
        ):
            cells = _split_leniently(consumed[0], delimiter)
        yield line_number, cells
        line_number += len(consumed)


def _is_one_record(cells: list[str], lines: list[str], delimiter: str, width: int | None) -> bool:
    """True if a quoted cell really spans these lines, false if two stray quotes have joined rows."""
    if width is None:
        return True
    rows = [line.split(delimiter) for line in lines]
    look_like_rows = all(len(row) == width for row in rows) and any(
        all(NUMBER_LIKE.fullmatch(cell.strip('"\r\n')) for cell in column)
        for column in zip(*rows, strict=True)
    )
    return used_width(cells) <= width <= len(cells) and not look_like_rows


def _has_padded_quote(cells: list[str]) -> bool:
    return any(cell.startswith(" ") and cell.lstrip().startswith('"') for cell in cells)


def _split_leniently(line: str, delimiter: str) -> list[str]:
    """Split one line on its own, allowing spaces around its quoted cells."""
    line = line.rstrip("\r\n")
    if line.count('"') % 2:
        return UnclosedQuote(line.split(delimiter))
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
