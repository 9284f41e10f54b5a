"""Let DuckDB read a large text file in parallel, if every line appears to be one regular row.

Python splits only the first and last lines into cells. For the rest it counts delimiters, and
requires as many as one row on each line would have. If the file is not UTF-8, or has a title or
notes, its rows are first copied to a scratch file.

These checks can pass on an irregular file. The caller therefore compares DuckDB's row count with
`Table.expected_rows`, and reads the file again line by line if they differ or if DuckDB fails.
"""

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boltzdiv_flows.reading.cell_text import Record, used_width
from boltzdiv_flows.reading.formats.text.decoding import TextFile, chunks
from boltzdiv_flows.reading.formats.text.splitting import split_lines
from boltzdiv_flows.reading.layout.rows import Layout
from boltzdiv_flows.reading.pieces import FILE, Piece, stamp_of
from boltzdiv_sql.database import file_literal, literal

MIN_FILE_BYTES = 1 << 19
TAIL_BYTES = 1 << 16  # how much of the file's end is searched for notes
PIECE_BYTES = 1 << 18  # the size of the smallest piece that a worker can read


class FastRead(NamedTuple):
    query: str
    """The DuckDB query that returns all data rows."""
    first_line: int
    rows: int
    pieces: list[Piece]
    has_text_formulas: bool


class TableEnd(NamedTuple):
    offset: int
    """The position of the first byte after the last data row."""
    notes: list[Record]
    """The notes below the table. Their lines are numbered from 1 after the last data row."""


def try_fast_path(
    text: TextFile, layout: Layout, delimiter: str, head: list[str], scratch: Path
) -> FastRead | None:
    """None if the file is small or irregular. On success, this also sets `layout.notes`."""
    request, width = text.request, len(layout.names)
    if request.path.stat().st_size < MIN_FILE_BYTES or request.spec.last_row is not None:
        return None
    if width < 2 or not delimiter.isascii() or not all(line.endswith("\n") for line in head):
        return None
    below_header = [row for row in split_lines(head, delimiter) if row[0] >= layout.first_line]
    first_line = next((line for line, cells in below_header if cells), 0)
    if not first_line or not _are_regular([r for r in below_header if r[0] >= first_line], width):
        return None

    path = request.path.absolute()
    in_place = text.encoding == "utf-8" and layout.header_line == 1 and first_line == 2
    end = _find_end(path, layout, delimiter) if in_place else None
    if not in_place or (end and end.notes):
        path, in_place = scratch.absolute() / f"{request.relation}_rows.csv", False
        end = _find_end(path, layout, delimiter) if _copy_as_utf8(text, first_line, path) else None
        if end:
            os.truncate(path, end.offset)
    if end is None:
        return None

    with path.open("rb") as file:
        start = len(file.readline()) if in_place else 0
    if (scan := _scan_bytes(path, start, end.offset, delimiter)) is None:
        return None
    boundaries, delimiters, has_formulas = scan
    _, rows = boundaries[-1]
    # DuckDB alone would accept a row that is too wide by a blank cell.
    if delimiters != rows * (width - 1):
        return None
    layout.notes = [(line + first_line + rows - 1, cells) for line, cells in end.notes]
    piece_query, stamp = _read_csv_query(width, delimiter, has_header=False), stamp_of(path)
    pieces = [
        Piece(path, stamp, piece_query, True, first_byte, end_byte, end_row - first_row)
        for (first_byte, first_row), (end_byte, end_row) in pairwise(boundaries)
    ]
    query = _read_csv_query(width, delimiter, has_header=in_place).replace(FILE, file_literal(path))
    return FastRead(query, first_line, rows, pieces, has_formulas)


def has_text_formulas(chunk: bytes) -> bool:
    """Whether a cell may be written as ="007". Removing zero bytes makes this work for UTF-16."""
    return b"=" in chunk and b'="' in chunk.replace(b"\0", b"")


def _read_csv_query(width: int, delimiter: str, has_header: bool) -> str:
    types = ", ".join(f"'c{index}': 'VARCHAR'" for index in range(width))
    return f"""FROM read_csv({FILE}, columns = {{{types}}}, header = {has_header}, delim = {literal(delimiter)},
        quote = '"', escape = '"', auto_detect = false, strict_mode = true, compression = 'none',
        hive_partitioning = false)"""


def _are_regular(records: list[Record], width: int) -> bool:
    return all(len(cells) == width and used_width(cells) for _, cells in records)


def _find_end(path: Path, layout: Layout, delimiter: str) -> TableEnd | None:
    """Find the last data row in the file's last lines. None if those lines are irregular."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
        file.readline()  # skip what is probably part of a line
        start, lines = file.tell(), file.readlines()
    width = len(layout.names)
    records = list(split_lines((line.decode(errors="replace") for line in lines), delimiter, width))
    tail = replace(layout, first_line=1, broken=[], notes=[])
    count = len(list(tail.data_rows(records, delimiter)))
    if not count or tail.broken or not _are_regular(records[:count], width):
        return None
    last_line, last_cells = records[count - 1]
    # A cell spans lines, or the notes may have started above the part that was read.
    if last_line != count or layout.is_note(last_cells, after_blank=True, after_note=True):
        return None
    notes = [(line - count, cells) for line, cells in tail.notes]
    return TableEnd(start + sum(map(len, lines[:count])), notes)


def _copy_as_utf8(text: TextFile, first_line: int, target: Path) -> bool:
    """Copy from `first_line` on. False on invalid bytes, whose line the slow path will report."""
    decoder, line = codecs.getincrementaldecoder(text.encoding)(), 1
    try:
        with target.open("wb") as file:
            for chunk in chunks(text.request.path):
                data = decoder.decode(chunk).encode()
                while line < first_line and data:
                    _, newline, data = data.partition(b"\n")
                    line += len(newline)
                file.write(data if file.tell() else data.removeprefix(codecs.BOM_UTF8))
            decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _scan_bytes(
    path: Path, start: int, stop: int, delimiter: str
) -> tuple[list[tuple[int, int]], int, bool] | None:
    """Count lines and delimiters with NumPy.

    Return the boundaries of the pieces as (byte offset, rows before it), the number of delimiters
    outside quotes, and whether there are text formulas.

    Return None where DuckDB would read the file differently from Python: if it has NUL
    characters, byte-order or end-of-file marks inside, or spaces around a quoted cell.
    """
    cell_edge = f"[{re.escape(delimiter)}\\r\\n]"
    padded_quote = re.compile(f'(^|{cell_edge}) +"|" +($|{cell_edge})'.encode())
    boundaries, delimiters, has_formulas, in_quotes = [(start, 0)], 0, False, False
    for chunk in _chunks_of_whole_lines(path, start, stop):
        if b"\0" in chunk or b"\x1a" in chunk or (b"\xef" in chunk and codecs.BOM_UTF8 in chunk):
            return None
        data = np.frombuffer(chunk, np.uint8)
        is_delimiter = data == ord(delimiter)
        if in_quotes or b'"' in chunk:
            is_quote = data == ord('"')
            is_quoted = np.logical_xor.accumulate(is_quote) ^ in_quotes
            is_space = (data == ord(" ")) & ~is_quoted & ~is_delimiter
            touches_quote = (is_space[1:] & is_quote[:-1]) | (is_space[:-1] & is_quote[1:])
            if touches_quote.any() and padded_quote.search(chunk):  # the pattern alone is slow
                return None
            is_delimiter &= ~is_quoted
            in_quotes, has_formulas = bool(is_quoted[-1]), has_formulas or has_text_formulas(chunk)
        rows = int(np.count_nonzero(data == ord("\n"))) + (0 if chunk.endswith(b"\n") else 1)
        boundaries.append((boundaries[-1][0] + len(chunk), boundaries[-1][1] + rows))
        delimiters += int(np.count_nonzero(is_delimiter))
    return boundaries, delimiters, has_formulas


def _chunks_of_whole_lines(path: Path, start: int, stop: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        while chunk := file.read(min(PIECE_BYTES, max(stop - file.tell(), 0))):
            yield chunk if file.tell() >= stop or chunk.endswith(b"\n") else chunk + file.readline()
