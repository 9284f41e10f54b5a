"""Find the table within a text file or a sheet: its header, its rows and the notes below it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.reading.cell_text import NUMERIC, Record, as_text, extent, filled
from boltzdiv_flows.reading.headings import (
    Merged,
    continues_header,
    counts_columns,
    header_span,
    heading,
    is_numbering,
    stacked_names,
)
from boltzdiv_flows.reading.table import (
    BrokenRow,
    ReadRequest,
    check_width,
    normalize_name,
    normalize_names,
)

SAMPLE_ROWS = 300
HEADER_LINES = 5
SPLIT_NUMBER = re.compile(r"(^|\0)\D?[1-9]\d{0,2}\0\d{3}(\.\d+)?\0")
NOTE_LABEL = re.compile(
    r"(?i)\s*((data )?sources?|(foot)?notes?|quellen?|stand|hinweis|fuente|fonte|bron)\s*:"
)
NOTE_MARK = re.compile(
    r"(?i)\s*([#*†‡]+\s*[^\W\d]+\s|[#*†‡]+\s|©|[_=*-]{3}|\(\d+ rows?|[(\[]?\w{1,2}[)\]]\s"
    r"|(generated|exported|printed|created|last updated|end of)\s)"
)


class UnclosedQuote(list[str]):
    """The cells of a line whose quotes do not pair up."""


def _has_number(cells: Sequence[Any]) -> bool:
    return any(NUMERIC.fullmatch(as_text(cell)) for cell in cells)


def _is_comment(cells: Sequence[Any]) -> bool:
    return bool(cells) and as_text(cells[0]).startswith("#") and len(as_text(cells[0])) > 1


def _most_common(values: Iterable[int], default: int) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value), default=default)


@dataclass
class Layout:
    request: ReadRequest
    header_line: int
    """0 where there is none."""
    first_line: int
    names: list[str]
    hits: int
    """How many of the scenario's names the header holds."""
    fit: float
    """The part of the sampled rows that are as wide as the header."""
    usual_widths: set[int]
    last_may_be_blank: bool
    warnings: list[str]
    broken: list[BrokenRow] = field(default_factory=list)
    notes: list[Record] = field(default_factory=list)

    def rows(self, records: Iterable[Record], delimiter: str = " ") -> Iterator[Record]:
        """The data rows, each as wide as the header. Collects broken rows and the notes."""
        width, last_row = len(self.names), self.request.spec.last_row
        pending: list[Record] = []
        after_gap = False
        for record in records:
            line, cells = record
            if line < self.first_line:
                continue
            if last_row is not None and line > last_row:
                break
            whole = type(cells) is list and len(cells) == width
            if whole and not (pending or after_gap) and _is_surely_data(cells):
                yield record
            elif not extent(cells):
                after_gap = True
            elif last_row is None and self.is_note(cells, after_gap, bool(pending)):
                pending.append(record)  # a note only if no data follows
            else:
                yield from self._fitting([*pending, record], delimiter)
                pending, after_gap = [], False
        self.notes = pending

    def is_note(self, cells: Sequence[Any], after_gap: bool, after_note: bool) -> bool:
        """A row that has lost its numbers is a bad row, so a note must read like one."""
        texts = [as_text(cell) for cell in filled(cells)]
        if NOTE_LABEL.match(texts[0]):
            has_data = len(texts) == len(self.names) > 1 and all(map(NUMERIC.fullmatch, texts[1:]))
            return not has_data
        lone = len(texts) == 1 and len(self.names) > 1
        short = not self._fits(cells)
        if not (lone or short):
            return after_note and not _has_number(cells) and len(texts) < len(self.names)
        if _has_number(texts[1:]):
            return bool(NOTE_MARK.match(texts[0])) and short
        words = len(" ".join(texts).split() if lone else texts[0].split())
        prose = words >= (2 if after_gap else 5) or (words >= 3 and texts[-1].endswith("."))
        return after_note or prose or bool(NOTE_MARK.match(texts[0]))

    def _fits(self, cells: Sequence[Any]) -> bool:
        width = len(self.names)
        if isinstance(cells, UnclosedQuote) or len(cells) < width or extent(cells) > width:
            return False
        if len(cells) == width or len(cells) in self.usual_widths:
            return True
        # A blank beyond the last column is harmless, unless an unquoted delimiter pushed it there.
        return not self.last_may_be_blank and not SPLIT_NUMBER.search(
            "\0".join(map(as_text, cells))
        )

    def _fitting(self, records: list[Record], delimiter: str) -> Iterator[Record]:
        width = len(self.names)
        for line, cells in records:
            if self._fits(cells):
                yield line, cells[:width]
                continue
            reason = (
                "a quote is not closed. Close it, or double it within a quoted cell"
                if isinstance(cells, UnclosedQuote)
                else f"the row has {counted(len(cells), 'cell')} and the header {width}. Mend it, "
                "quoting any cell that holds the delimiter; if the table ends above it, "
                f"set {self.request.spec.setting('last_row')}"
            )
            self.broken.append(BrokenRow(line, delimiter.join(map(as_text, cells)), reason))

    def describe(self, word: str) -> tuple[dict[str, str], list[str]]:
        """Facts and warnings, once the rows have been read."""
        facts = {"header": f"{word} {self.header_line}" if self.header_line else "none"}
        if not self.notes:
            return facts, self.warnings
        line, cells = self.notes[0]
        return facts, [
            *self.warnings,
            f"{self.request.label}: {counted(len(self.notes), word)} below the table, from {word} "
            f"{line:,} ({as_text(filled(cells)[0])[:40]!r}), left out as notes. "
            f"To end the table elsewhere, set {self.request.spec.setting('last_row')}.",
        ]


def _is_surely_data(cells: Sequence[Any]) -> bool:
    """The quick test that nearly every row passes."""
    first, last = cells[0], cells[-1]
    if type(first) is not str:
        return bool(last != "")
    return ":" not in first and last != "" and (type(last) is not str or not last.isspace())


def find_layout(
    request: ReadRequest, sample: list[Record], merged: Sequence[Merged] = ()
) -> Layout:
    """Find the header among a file's first records."""
    spec = request.spec
    last = spec.last_row or float("inf")
    rows = [(line, cells) for line, cells in sample if extent(cells) and line <= last]
    if not rows:
        raise InputError(f"{request.label} is empty. Give a table with a header and some rows.")
    check_width(request.label, max(extent(cells) for _, cells in rows))
    warnings = []
    header: Sequence[Any]
    if spec.header_row is not None:
        header_line, first_line = spec.header_row, spec.header_row + 1
        header = dict(rows).get(header_line, [])
        if header_line and not header and not spec.names:
            raise InputError(
                f"{request.label} has no header on line {header_line}. "
                f"Correct {spec.setting('header_row')}; lines count from 1."
            )
    else:
        header_line, header = _likeliest_header(rows, frozenset() if spec.names else request.wanted)
        first_line = header_line + 1
        if spec.names and _has_number(header):
            warnings.append(
                f"{request.label}: line {header_line} holds numbers, so it was read as a row. "
                f"If it is a header, set {spec.setting(f'header_row = {header_line}')}."
            )
            header_line, first_line, header = 0, header_line, []

    lines = _header_lines(request, rows, header_line, merged, warnings) if header else []
    first_line = max(first_line, lines[-1][0] + 1) if lines else first_line
    body = [cells for line, cells in rows if line >= first_line]
    usual_extent = _most_common(map(extent, body), 0)
    below = [extent(cells) for line, cells in lines if line > header_line]
    width = max(extent(header), *below, min(usual_extent, len(header) or usual_extent))
    headings = [
        (line, cells) for line, cells in lines if line == header_line or not counts_columns(cells)
    ]
    main = header_line
    if (
        len(headings) > 1
        and counts_columns(header)
        and not request.wanted & normalize_names(map(heading, header))
    ):
        main = (headings := headings[:-1])[-1][0]
    names = list(spec.names) or stacked_names(headings, main, merged, request.wanted, width)
    if names and names[0].startswith("#") and normalize_name(names[0][1:]) in request.wanted:
        names[0] = names[0][1:].strip()
    width = len(names)
    usual = {_most_common(map(len, body), width), len(header)}
    may_be_blank = any(len(cells) == width > extent(cells) > 1 for cells in body)
    fitting = sum(extent(cells) <= width <= len(cells) for cells in body)
    hits = len(request.wanted & set(map(normalize_name, names)))
    fit = fitting / max(len(body), 1)
    return Layout(request, header_line, first_line, names, hits, fit, usual, may_be_blank, warnings)


def _header_lines(
    request: ReadRequest,
    rows: list[Record],
    line: int,
    merged: Sequence[Merged],
    warnings: list[str],
) -> list[Record]:
    """The header's own line, with those above and below that belong to it."""
    spec, by_line = request.spec, dict(rows)
    first, last = header_span(line, merged)
    # A cell merged down the side of the whole table ties nothing to its header.
    first, last = (first, last) if last - first < HEADER_LINES else (line, line)
    last = line if spec.header_row else last
    for _ in range(2):
        above = by_line.get(first - 1, [])
        first -= extent(above) > 1 and not _is_comment(above)
    for _ in range(2):  # a line of units, and one of numbers
        (number, cells), *body = [row for row in rows if row[0] > last][:50] or [(0, [""])]
        place, numbering = f"{request.label}: line {number}", is_numbering(cells, body)
        if numbering is None or (numbering and spec.header_row):
            warnings.append(
                f"{place} may be the columns' numbers, yet was read as a row. If it is none, "
                f"set {spec.setting(f'header_row = {number}')}."
            )
        if spec.header_row or not (numbering or continues_header(cells, body)):
            break
        warnings.append(
            f"{place} {'numbers the columns, and was left out' if numbering else 'was read as part of the header'}. "
            f"If it is a row, set {spec.setting(f'header_row = {last}')}."
        )
        last = number
        again = (at for at, other in rows if at > number and other == cells)
        if numbering and (repeat := next(again, None)):
            warnings.append(
                f"{request.label}: line {repeat} repeats the columns' numbers, yet was read as a "
                "row. Delete each such line, or filter it out with players.where."
            )
    return [row for row in rows if first <= row[0] <= last]


def _likeliest_header(rows: list[Record], wanted: frozenset[str]) -> Record:
    """The first row with the most of the scenario's names, or else the first of the table."""
    numeric = [cells for _, cells in rows if _has_number(cells) and not _is_comment(cells)]
    usual = _most_common(map(extent, numeric or [cells for _, cells in rows]), 1)

    after = {line: cells for (line, _), (_, cells) in pairwise(rows)}

    def rank(record: Record) -> tuple[int, bool, bool, int]:
        line, cells = record
        hits = len(wanted & {normalize_name(heading(cell).lstrip("#")) for cell in cells})
        spans = extent(cells) >= usual and len(filled(cells)) >= min(usual, 2)
        is_title = _is_comment(cells) or all(": " in as_text(cell) for cell in filled(cells))
        is_title = is_title or (
            counts_columns(cells) and line < rows[-1][0] and not _has_number(after[line])
        )
        return hits, spans and not is_title, spans, -line

    return max(rows, key=rank)
