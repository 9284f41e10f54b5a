"""What a sheet shows that its values do not tell. Rows and columns count from 0."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look, Run, read_runs

UNCALCULATED = "#UNCALCULATED"


class Merge(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Marks:
    texts: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """By row and column, the text to read in place of a cell's value."""
    looks: dict[int, dict[int, Look]] = field(default_factory=lambda: defaultdict(dict))
    """By column and row, for the cells that are not plain."""
    merges: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    doubtful: list[tuple[int, int]] = field(default_factory=list)
    """Formulas whose stored result may be just the `placeholder`."""
    placeholder: str = "0"
    height: int = 0
    width: int = 0

    def add_runs(self, row: int, column: int, runs: Sequence[Run]) -> None:
        """The fonts within a cell's text overrule the cell's own."""
        text, look = read_runs(runs)
        if text is not None:
            self.texts[row][column] = text
        if look:
            self.looks[column][row] = look
        elif column in self.looks:
            self.looks[column].pop(row, None)


def cell_name(row: int, column: int) -> str:
    return f"{column_letters(column)}{row + 1}"


def column_letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(65 + last)


class Walker:
    """Calls start_TAG(attributes) and end_TAG() along a stream of XML, whatever its prefixes."""

    def __init__(self) -> None:
        self.text: list[str] = []
        """Since it was last cleared."""

    def walk(self, stream: IO[bytes]) -> None:
        starts, ends = _Handlers(self, "start_"), _Handlers(self, "end_")
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler = lambda tag, given: (call := starts[tag]) and call(given)
        parser.EndElementHandler = lambda tag: (call := ends[tag]) and call()
        parser.CharacterDataHandler = self.text.append
        parser.ParseFile(stream)

    def take_text(self) -> str:
        text = "".join(self.text)
        self.text.clear()
        return text


class _Handlers(dict[str, Any]):
    def __init__(self, walker: Walker, prefix: str) -> None:
        self.walker, self.prefix = walker, prefix

    def __missing__(self, tag: str) -> Any:
        name = self.prefix + tag.rpartition(" ")[2].replace("-", "_").lower()
        return self.setdefault(tag, getattr(self.walker, name, None))


def plain(attributes: dict[str, str]) -> dict[str, str]:
    """Without their namespaces."""
    return {name.rpartition(" ")[2]: value for name, value in attributes.items()}
