"""Find the rows of a large text file without reading them one by one, if they look clean.

Only its first and last lines are split into cells. Between them it must have as many delimiters as
one row on each line would. Rows in another encoding, or between a title and notes, are copied out.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boltzdiv_flows.reading.cell_text import Record, extent
from boltzdiv_flows.reading.formats.text.decoding import TextFile, chunks
from boltzdiv_flows.reading.formats.text.splitting import records_of
from boltzdiv_flows.reading.layout import Layout
from boltzdiv_flows.reading.pieces import FILE, Piece, stamp_of
from boltzdiv_sql.database import file_literal, literal

LARGE_BYTES = 1 << 19
TAIL_BYTES = 1 << 16
PIECE_BYTES = 1 << 18  # the finest that a file is cut


class Body(NamedTuple):
    query: str
    first_line: int
    rows: int
    pieces: list[Piece]
    has_formulas: bool


class Ending(NamedTuple):
    stop: int
    """The byte after the last row."""
    notes: list[Record]
    """With their lines counted from that row."""


def has_formulas(chunk: bytes) -> bool:
    """Whether a cell may be wrapped as ="007"."""
    return b"=" in chunk and b'="' in chunk.replace(b"\0", b"")


def clean_body(
    text: TextFile, layout: Layout, delimiter: str, head: list[str], scratch: Path
) -> Body | None:
    """None if the file is small or does not look clean. Otherwise the layout is given its notes."""
    request, width = text.request, len(layout.names)
    if request.path.stat().st_size < LARGE_BYTES or request.spec.last_row is not None:
        return None
    below = [row for row in records_of(iter(head), delimiter) if row[0] >= layout.first_line]
    first_line = next((line for line, cells in below if cells), 0)
    if (
        width < 2
        or not delimiter.isascii()
        or not first_line
        or not _are_whole([row for row in below if row[0] >= first_line], width)
        or not all(line.endswith("\n") for line in head)
    ):
        return None
    path, is_plain = (
        request.path.absolute(),
        text.encoding == "utf-8" and first_line == 2 == layout.header_line + 1,
    )
    ending = _ending(path, layout, delimiter) if is_plain else None
    if not is_plain or (ending and ending.notes):
        path, is_plain = scratch.absolute() / f"{request.relation}_rows.csv", False
        if not _copy_from(text, first_line, path) or not (
            ending := _ending(path, layout, delimiter)
        ):
            return None
        with path.open("r+b") as file:
            file.truncate(ending.stop)
    if ending is None:
        return None
    with path.open("rb") as file:
        start = len(file.readline()) if is_plain else 0
    if not (counted := _count_marks(path, start, ending.stop, delimiter)):
        return None
    marks, delimiters, formulas = counted
    # DuckDB would let a row through that is too wide by a blank cell.
    if delimiters != (rows := marks[-1][1]) * (width - 1):
        return None
    layout.notes = [(line + first_line + rows - 1, cells) for line, cells in ending.notes]
    types = ", ".join(f"'c{at}': 'VARCHAR'" for at in range(width))
    query = f"""FROM read_csv({FILE}, columns = {{{types}}}, delim = {literal(delimiter)}, quote = '"', escape = '"',
        auto_detect = false, strict_mode = true, compression = 'none', hive_partitioning = false, header = """
    each, stamp = f"{query}false)", stamp_of(path)
    pieces = [
        Piece(path, stamp, each, True, a, b, last - first)
        for (a, first), (b, last) in pairwise(marks)
    ]
    return Body(
        f"{query}{is_plain})".replace(FILE, file_literal(path)), first_line, rows, pieces, formulas
    )


def _are_whole(records: list[Record], width: int) -> bool:
    return all(len(cells) == width and extent(cells) for _, cells in records)


def _ending(path: Path, layout: Layout, delimiter: str) -> Ending | None:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
        file.readline()
        start, lines = file.tell(), file.readlines()
    records = list(
        records_of((line.decode(errors="replace") for line in lines), delimiter, len(layout.names))
    )
    trial = replace(layout, first_line=1, broken=[], notes=[])
    count = len(list(trial.rows(records, delimiter)))
    is_each_a_row = count and records[count - 1][0] == count and not trial.broken
    if not is_each_a_row or not _are_whole(records[:count], len(layout.names)):
        return None
    if layout.is_note(records[count - 1][1], True, True):
        return None
    return Ending(
        start + sum(map(len, lines[:count])), [(line - count, cells) for line, cells in trial.notes]
    )


def _copy_from(text: TextFile, first_line: int, target: Path) -> bool:
    """As UTF-8. False if the text is not valid, which reading it line by line will place."""
    decoder, skipped = codecs.getincrementaldecoder(text.encoding)(), 1
    try:
        with target.open("wb") as file:
            for chunk in chunks(text.request.path):
                data = decoder.decode(chunk).encode()
                while skipped < first_line and data:
                    _, end, data = data.partition(b"\n")
                    skipped += len(end)
                file.write(data.removeprefix(codecs.BOM_UTF8) if not file.tell() else data)
            decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _count_marks(
    path: Path, start: int, stop: int, delimiter: str
) -> tuple[list[tuple[int, int]], int, bool] | None:
    """Some line ends, each with the rows before it; the delimiters outside quotes; and has_formulas.

    None where the two readers would differ: at marks left by joining files, or at space round quotes.
    """
    edge = f"[{re.escape(delimiter)}\\r\\n]"
    padding = re.compile(f'(^|{edge}) +"|" +($|{edge})'.encode())
    marks, delimiters, formulas, within_quotes = [(start, 0)], 0, False, False
    for chunk in _whole_lines(path, start, stop):
        data = np.frombuffer(chunk, np.uint8)
        if b"\x1a" in chunk or (b"\xef" in chunk and codecs.BOM_UTF8 in chunk):
            return None
        found = data == ord(delimiter)
        if within_quotes or b'"' in chunk:
            quotes = data == ord('"')
            quoted = np.logical_xor.accumulate(quotes) ^ within_quotes
            spaces = (data == ord(" ")) & ~quoted & ~found
            if ((spaces[1:] & quotes[:-1]) | (spaces[:-1] & quotes[1:])).any() and padding.search(
                chunk
            ):
                return None
            found &= ~quoted
            within_quotes, formulas = bool(quoted[-1]), formulas or has_formulas(chunk)
        rows = int(np.count_nonzero(data == ord("\n"))) + (not chunk.endswith(b"\n"))
        marks.append((marks[-1][0] + len(chunk), marks[-1][1] + rows))
        delimiters += int(np.count_nonzero(found))
    return marks, delimiters, formulas


def _whole_lines(path: Path, start: int, stop: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        while chunk := file.read(min(PIECE_BYTES, max(stop - file.tell(), 0))):
            yield chunk if file.tell() >= stop or chunk.endswith(b"\n") else chunk + file.readline()
