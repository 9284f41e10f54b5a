"""CSV and its kin.

Python reads a file line by line and knows every line's number. A large file that looks clean
goes to DuckDB's parallel reader instead, and comes back here if it turns out not to be.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from boltzdiv_flows.reading.cell_text import NUMERIC, Record, extent
from boltzdiv_flows.reading.formats.kinds import not_read
from boltzdiv_flows.reading.formats.text import TextFile, chunks
from boltzdiv_flows.reading.headings import WRAPPED
from boltzdiv_flows.reading.layout import SAMPLE_ROWS, Layout, UnclosedQuote, find_layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import Column, Request, Table, lines_from
from boltzdiv_flows.scenario import limits
from boltzdiv_sql.database import file_literal, literal

DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
SEP_LINE = re.compile(r'(?i)"?sep=(.)"?[,;\t]*\s*')
LARGE_BYTES = 1 << 19

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))


def read_delimited(request: Request, text: TextFile) -> Table:
    head = list(islice(text.lines(), SAMPLE_ROWS + (request.spec.header_row or 0)))
    declared = SEP_LINE.fullmatch(head[0])
    if declared:
        head[0] = "\n"
    given = request.spec.delimiter or (declared and declared[1])
    layouts = {
        delimiter: find_layout(request, list(_records(iter(head), delimiter)))
        for delimiter in ([given] if given else _candidates(head))
    }
    delimiter = max(layouts, key=lambda delimiter: _merit(layouts[delimiter]))
    layout = layouts[delimiter]
    _refuse_aligned(layout, head)
    _name_row_names(layout, head, delimiter)
    width = len(layout.names)

    expected = None if request.careful else _clean_rows(text, layout, delimiter, head)
    if expected is None:
        records = _records(text.lines(), delimiter, width)
        columns, numbers = load_rows(
            request, layout.names, layout.rows(records, delimiter), typed=False
        )
        lines = lines_from(numbers)
    else:
        types = ", ".join(f"'c{at}': 'VARCHAR'" for at in range(width))
        request.con.execute(
            f"""CREATE VIEW {request.relation} AS FROM read_csv(
                {file_literal(request.path)}, columns = {{{types}}}, delim = {literal(delimiter)},
                quote = '"', escape = '"', header = true, auto_detect = false, strict_mode = true,
                compression = 'none', hive_partitioning = false)"""
        )
        columns = [Column(name, f"c{at}", f"c{at}") for at, name in enumerate(layout.names)]
        lines = partial(np.add, 2)
    if any(b'="' in chunk.replace(b"\0", b"") for chunk in chunks(request.path) if b"=" in chunk):
        columns = list(map(_unwrapped, columns))
    facts, warnings = layout.describe("line")
    return Table(
        request.label,
        request.relation,
        columns,
        lines,
        broken=layout.broken,
        facts={
            "format": "text",
            "encoding": text.encoding,
            "delimiter": DELIMITERS.get(delimiter, repr(delimiter)),
            **facts,
        },
        warnings=text.warnings + warnings,
        points_are_decimal=delimiter == ",",
        expected_rows=expected,
    )


def _unwrapped(column: Column) -> Column:
    text = rf"regexp_replace({column.text}, {literal(WRAPPED)}, '\1')"
    return column._replace(text=text, spelled=text)


def _refuse_aligned(layout: Layout, head: list[str]) -> None:
    """Cut at its spaces, such a table would shift wherever a cell is blank or has two words."""
    request = layout.request
    if request.spec.delimiter == " ":
        unread = layout.fit < 0.9
    else:
        unread = not layout.hits and (bool(request.wanted) or len(layout.names) == 1)
    lines = [line.strip() for line in head if line.strip()]
    spaced = sum("  " in line and not re.search(r"[,;|]\s|\s[,;|]|\t", line) for line in lines)
    if unread and len(lines) > 1 and spaced > 0.6 * len(lines):
        raise not_read(request.label, "a table with columns aligned by spaces (fixed width)")


def _name_row_names(layout: Layout, head: list[str], delimiter: str) -> None:
    """R starts each row with a name that has no heading, which looks like a trailing delimiter."""
    request, width = layout.request, len(layout.names)
    records = dict(_records(iter(head), delimiter))
    body = {line: cells for line, cells in records.items() if line >= layout.first_line and cells}
    wider = [line for line, cells in body.items() if len(cells) == width + 1]
    header = records.get(layout.header_line, [])
    if request.spec.names or len(header) != width or not wider or len(wider) < 0.9 * len(body):
        return
    are_quoted = all(head[line - 1].startswith('"') for line in [layout.header_line, *wider])
    count_up = [body[line][0] for line in wider] == [str(at + 1) for at in range(len(wider))]
    are_numbers = all(body[line][0].isdigit() for line in wider)
    # R quotes a row's name even if it is a number, and never a number itself.
    has_bare_number = any(NUMERIC.fullmatch(cell) for cell in head[wider[0] - 1].split(delimiter))
    ends_filled = any(body[line][-1].strip() for line in wider)
    place = f"{request.label}: from line {wider[0]}, each row has one cell more than the header."
    remedy = f"give each column its name with {request.spec.setting('names')}."
    if are_quoted and ((are_numbers and has_bare_number) or ends_filled):
        layout.names.insert(0, "row_name")
        layout.warnings.append(
            f"{place} The first was read as the row's name, as R writes it. If it is not, {remedy}"
        )
    elif are_quoted or count_up:
        layout.warnings.append(
            f"{place} The last was dropped. If it is the first that has no heading, {remedy}"
        )


def _candidates(head: list[str]) -> list[str]:
    """Those that occur, and one that does not, for a table of a single column."""
    present = [mark for mark in DELIMITERS if any(mark in line for line in head)]
    return present + [mark for mark in ",;\t|" if mark not in present][:1]


def _merit(layout: Layout) -> tuple[int, bool, float, int]:
    return layout.hits, len(layout.names) > 1 and layout.fit > 0.2, layout.fit, len(layout.names)


def _records(lines: Iterator[str], delimiter: str, width: int | None = None) -> Iterator[Record]:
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


def _clean_rows(text: TextFile, layout: Layout, delimiter: str, head: list[str]) -> int | None:
    """The number of rows that a large, clean file must have; None if it does not look so."""
    request, width = text.request, len(layout.names)
    size = request.path.stat().st_size
    plain = (
        (layout.header_line, layout.first_line) == (1, 2)
        and request.spec.last_row is None
        and width > 1
    )
    if size < LARGE_BYTES or text.encoding != "utf-8" or not plain or not delimiter.isascii():
        return None
    with request.path.open("rb") as file:
        file.seek(size - (1 << 16))
        tail = file.read()
    ending = tail.rstrip(b"\r\n").decode(errors="replace").split("\n")[1:]
    records = [*_records(iter(head), delimiter), *_records(iter(ending), delimiter)]
    if not ending or any(len(cells) != width or not extent(cells) for _, cells in records):
        return None
    if layout.is_note(records[-1][1], True, True) or f'{delimiter} "' in "".join(head):
        return None
    breaks, delimiters = _count_marks(request.path, ord(delimiter))
    rows = breaks - tail.count(b"\n", len(tail.rstrip(b"\r\n")))
    # DuckDB would let a row through that is too wide by a blank cell.
    return rows if delimiters == (rows + 1) * (width - 1) else None


def _count_marks(path: Path, delimiter: int) -> tuple[int, int]:
    """Line breaks, and delimiters outside quotes."""
    breaks = delimiters = 0
    within_quotes = False
    for chunk in chunks(path):
        data = np.frombuffer(chunk, np.uint8)
        marks = data == delimiter
        if within_quotes or b'"' in chunk:
            quoted = np.logical_xor.accumulate(data == ord('"')) ^ within_quotes
            marks &= ~quoted
            within_quotes = bool(quoted[-1])
        breaks += int(np.count_nonzero(data == ord("\n")))
        delimiters += int(np.count_nonzero(marks))
    return breaks, delimiters
