"""What a sheet shows beyond the values that calamine reads, and a base class for scanning its XML."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import IO, Any
from xml.parsers import expat

from boltzdiv_flows.reading.cell_text import MergedRange
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Format, TextRun, read_rich_text

UNCALCULATED = "#UNCALCULATED"
"""The text for a formula without a stored result. Like #DIV/0!, it makes its row bad."""


@dataclass
class SheetMetadata:
    """Rows and columns count from 0."""

    overrides: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """By row and then column, the text to read instead of a cell's value."""
    formats: dict[int, dict[int, Format]] = field(default_factory=lambda: defaultdict(dict))
    """By column and then row, the format of each cell that is not plain."""
    merges: list[MergedRange] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    suspect_formulas: list[tuple[int, int]] = field(default_factory=list)
    """The row and column of each formula whose stored result may be only a placeholder."""
    placeholder: str = "0"
    """What those formulas store, in the words of the warning."""
    height: int = 0
    width: int = 0

    def add_rich_text(self, row: int, column: int, runs: Sequence[TextRun]) -> None:
        """Record a cell whose text has its own fonts, which override the cell's format."""
        text, cell_format = read_rich_text(runs)
        if text is not None:
            self.overrides[row][column] = text
        if cell_format:
            self.formats[column][row] = cell_format
        elif column in self.formats:
            self.formats[column].pop(row, None)


def cell_name(row: int, column: int) -> str:
    """A name such as D3."""
    return f"{_column_letters(column)}{row + 1}"


def _column_letters(column: int) -> str:
    leading, last = divmod(column, 26)
    return (_column_letters(leading - 1) if leading else "") + chr(ord("A") + last)


class XmlScanner:
    """A streaming (SAX-style) XML parser.

    For an element such as <table:table-row>, `scan` calls the subclass's methods
    `start_table_row(attributes)` and `end_table_row()`, if it has them. Namespaces are ignored.
    """

    def __init__(self) -> None:
        self.text: list[str] = []
        """The character data since this list was last cleared."""

    def scan(self, stream: IO[bytes]) -> None:
        def method(prefix: str, tag: str) -> Any:
            return getattr(self, prefix + local_name(tag).replace("-", "_").lower(), None)

        # A large sheet has millions of elements, so look up each tag's methods only once.
        on_start = cache(lambda tag: method("start_", tag))
        on_end = cache(lambda tag: method("end_", tag))
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler = lambda tag, attrs: (call := on_start(tag)) and call(attrs)
        parser.EndElementHandler = lambda tag: (call := on_end(tag)) and call()
        parser.CharacterDataHandler = self.text.append
        parser.ParseFile(stream)

    def take_text(self) -> str:
        text = "".join(self.text)
        self.text.clear()
        return text


def local_name(name: str) -> str:
    """The name of an element or attribute without its namespace."""
    return name.rpartition(" ")[2]
