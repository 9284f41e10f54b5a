"""Warn about cells whose formatting suggests that they mean something other than their value."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import Record, as_text
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Format
from boltzdiv_flows.reading.formats.workbooks.sheet import Sheet
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import cell_name
from boltzdiv_flows.reading.table import ReadRequest

# Each follows the name of a cell, and is filled in with its value.
STRUCK = "is struck through, but was read as {!r}. If it no longer counts, clear it"
PARTLY_STRUCK = "was read as {!r}, without the part that is struck through. Delete that part"
FOOTNOTED = "was read as {!r}, including its superscript. If that is a footnote mark, delete it"
SUPERSCRIPT = "is in superscript, but was read as {}. If it is a footnote mark, clear it"
PERCENT = "is shown as a percentage, unlike its column, and was read as {}. Write it like the rest"
NOT_PERCENT = (
    "is not a percentage, unlike its column, and was read as {} (1 is 100%). Write it like the rest"
)


class Cell(NamedTuple):
    row: int
    value: Any
    format: Format


class FormatChecker:
    """Checks the columns that the scenario uses. Pass the rows through `collect` first."""

    def __init__(self, request: ReadRequest, sheet: Sheet, names: list[str]) -> None:
        self.request, self.first_column = request, sheet.first_column
        self.formats = sheet.metadata.formats
        self.cells_by_column: dict[int, list[Cell]] = {
            column: []
            for column, name in enumerate(names, self.first_column)
            if request.wants(name) and column in self.formats
        }

    def collect(self, rows: Iterable[Record]) -> Iterator[Record]:
        """Yield the rows unchanged, remembering the cells of the columns that have any formats."""
        for line, values in rows:
            for column, cells in self.cells_by_column.items():
                cell_format = self.formats[column].get(line - 1, Format.PLAIN)
                cells.append(Cell(line - 1, values[column - self.first_column], cell_format))
            yield line, values

    def warnings(self) -> Iterator[str]:
        """One warning for each column and kind of problem, naming the first cell that has it."""
        for column, all_cells in self.cells_by_column.items():
            for message, cells in self._find_problems(all_cells):
                if cells:
                    place = f"{self.request.label}: {cell_name(cells[0].row, column)}"
                    others = f" (like {counted(len(cells) - 1, 'other cell')})" if cells[1:] else ""
                    yield f"{place}{others} {message.format(as_text(cells[0].value))}."

    def _find_problems(self, cells: list[Cell]) -> Iterator[tuple[str, list[Cell]]]:
        filled = [cell for cell in cells if as_text(cell.value).strip()]
        yield STRUCK, [cell for cell in filled if Format.STRUCK in cell.format]
        yield PARTLY_STRUCK, [cell for cell in filled if Format.PARTLY_STRUCK in cell.format]
        footnoted = [cell for cell in filled if Format.FOOTNOTED in cell.format]
        yield FOOTNOTED, [cell for cell in footnoted if not self._has_listed_flag(cell.value)]
        superscripts = [cell for cell in filled if Format.SUPERSCRIPT in cell.format]
        if len(superscripts) < len(cells):  # if every row has it, it is just the column's style
            yield SUPERSCRIPT, [c for c in superscripts if as_text(c.value).strip().isdigit()]
        numbers = [cell for cell in filled if type(cell.value) in (int, float) and cell.value]
        percentages = [cell for cell in numbers if Format.PERCENT in cell.format]
        # A plain 0.25 beside 50% is harmless, but a plain 25 probably means 25%.
        above_one = [c for c in numbers if Format.PERCENT not in c.format and abs(c.value) > 1]
        if percentages and above_one:
            mostly_percentages = 2 * len(percentages) > len(numbers)
            yield (NOT_PERCENT, above_one) if mostly_percentages else (PERCENT, percentages)

    def _has_listed_flag(self, value: Any) -> bool:
        """Whether the cell is a number with a mark that the key `flags` removes."""
        text, flags = as_text(value).strip(), self.request.spec.flags
        return any(map(str.isdecimal, text)) and (text.endswith(flags) or text.startswith(flags))
