"""Sort the lines below the header into data rows, broken rows and notes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import Record, as_text, has_number, non_blank, used_width
from boltzdiv_flows.reading.table import BrokenRow, ReadRequest

# In a row's cells joined by NUL: an unquoted 1,234 that was split at its comma.
SPLIT_NUMBER = re.compile(r"(^|\0)\D?[1-9]\d{0,2}\0\d{3}(\.\d+)?\0")
# "Source:", "Notes:" and the like, in several languages.
NOTE_LABEL = re.compile(
    r"(?i)\s*((data )?sources?|(foot)?notes?|quellen?|stand|hinweis|fuente|fonte|bron)\s*:"
)
# Other ways for a note to start: a footnote mark, a rule, a row count or an export's footer.
NOTE_START = re.compile(
    r"(?i)\s*([#*†‡]+\s*[^\W\d]+\s|[#*†‡]+\s|©|[_=*-]{3}|\(\d+ rows?|[(\[]?\w{1,2}[)\]]\s"
    r"|(generated|exported|printed|created|last updated|end of)\s)"
)


class UnclosedQuote(list[str]):
    """The cells of a line whose quotes do not pair up."""


@dataclass
class Layout:
    """Where the table is in a file. `data_rows` fills in `broken` and `notes`."""

    request: ReadRequest
    header_line: int
    """0 if there is no header."""
    first_line: int
    """The first line below the header."""
    names: list[str]
    fitting_share: float
    """The share of the sampled rows that are as wide as the header."""
    usual_widths: set[int]
    """The number of cells in the header and in most rows, counting blanks at the end."""
    last_may_be_blank: bool
    """Whether some sampled row has a blank in the last column."""
    warnings: list[str]
    broken: list[BrokenRow] = field(default_factory=list)
    notes: list[Record] = field(default_factory=list)

    @property
    def wanted_count(self) -> int:
        """How many of the scenario's names the header has."""
        return len(self.request.wanted_among(self.names))

    def data_rows(self, records: Iterable[Record], delimiter: str = " ") -> Iterator[Record]:
        """The data rows among a file's records, each exactly as wide as the header."""
        width, last_row = len(self.names), self.request.spec.last_row
        possible_notes: list[Record] = []  # they are notes only if no data row follows
        after_blank = False
        for record in records:
            line, cells = record
            if line < self.first_line:
                continue
            if last_row is not None and line > last_row:
                break
            is_complete = type(cells) is list and len(cells) == width
            if is_complete and not (possible_notes or after_blank) and _is_clearly_data(cells):
                yield record
            elif not used_width(cells):
                after_blank = True
            elif last_row is None and self.is_note(cells, after_blank, bool(possible_notes)):
                possible_notes.append(record)
            else:
                yield from self._fit_or_reject([*possible_notes, record], delimiter)
                possible_notes, after_blank = [], False
        self.notes = possible_notes

    def is_note(self, cells: Sequence[Any], after_blank: bool, after_note: bool) -> bool:
        """Whether a line reads like a note.

        Having no numbers is not enough: a player whose numbers are missing must be a bad row.
        """
        texts, width = [as_text(cell) for cell in non_blank(cells)], len(self.names)
        if NOTE_LABEL.match(texts[0]):
            are_numbers = all(has_number([text]) for text in texts[1:])
            return not (len(texts) == width > 1 and are_numbers)
        is_single_cell, fits = len(texts) == 1 and width > 1, self._fits(cells)
        if fits and not is_single_cell:
            return after_note and not has_number(cells) and len(texts) < width
        if has_number(texts[1:]):
            return bool(NOTE_START.match(texts[0])) and not fits
        words = len(texts[0].split())
        is_prose = words >= (2 if after_blank else 5) or (words >= 3 and texts[-1].endswith("."))
        return after_note or is_prose or bool(NOTE_START.match(texts[0]))

    def summary(self, line_word: str) -> tuple[dict[str, str], list[str]]:
        """The values for `Table.facts` and `Table.warnings`, once the rows have been read."""
        facts = {"header": f"{line_word} {self.header_line}" if self.header_line else "none"}
        if not self.notes:
            return facts, self.warnings
        line, cells = self.notes[0]
        return facts, [
            *self.warnings,
            f"{self.request.label}: {counted(len(self.notes), line_word)} below the table, from "
            f"{line_word} {line:,} ({as_text(non_blank(cells)[0])[:40]!r}), left out as notes. "
            f"To end the table elsewhere, set {self.request.spec.setting('last_row')}.",
        ]

    def _fits(self, cells: Sequence[Any]) -> bool:
        """Whether the cells line up with the header."""
        width = len(self.names)
        if isinstance(cells, UnclosedQuote) or len(cells) < width or used_width(cells) > width:
            return False
        if len(cells) == width or len(cells) in self.usual_widths:
            return True
        # A blank beyond the last column is harmless, unless an unquoted delimiter pushed it there.
        return not (self.last_may_be_blank or SPLIT_NUMBER.search("\0".join(map(as_text, cells))))

    def _fit_or_reject(self, records: list[Record], delimiter: str) -> Iterator[Record]:
        width = len(self.names)
        for line, cells in records:
            if self._fits(cells):
                yield line, cells[:width]
                continue
            reason = (
                "a quote is not closed. Close it, or double it within a quoted cell"
                if isinstance(cells, UnclosedQuote)
                else f"the row has {counted(len(cells), 'cell')} and the header {width}. Fix the "
                "row, and quote any cell that contains the delimiter. If the table ends above it, "
                f"set {self.request.spec.setting('last_row')}"
            )
            self.broken.append(BrokenRow(line, delimiter.join(map(as_text, cells)), reason))


def _is_clearly_data(cells: Sequence[Any]) -> bool:
    """A cheap test that nearly every row passes: no label such as "Note:", and a filled last cell."""
    first, last = cells[0], cells[-1]
    if type(first) is not str:
        return bool(last != "")
    return ":" not in first and last != "" and (type(last) is not str or not last.isspace())
