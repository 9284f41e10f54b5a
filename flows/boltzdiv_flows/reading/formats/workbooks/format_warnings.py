"""Warn of the cells in use whose formatting says more than their value."""

from collections.abc import Iterable, Iterator
from typing import Any

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import Record, as_text
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look
from boltzdiv_flows.reading.formats.workbooks.sheet import Sheet
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import cell_name
from boltzdiv_flows.reading.table import ReadRequest, normalize_name

Seen = tuple[int, Any, Look]
"""A cell's row, value and look."""

TOLD = {
    Look.STRUCK: "is struck out, yet was read as {!r}. Clear what no longer counts",
    Look.AMENDED: "was read as {!r}, without the part that is struck out. Delete that part",
    Look.FOOTNOTED: "was read as {!r}, with its raised mark. If that is a footnote, delete it",
}
RAISED = "is raised like a footnote mark, yet was read as {}. If it is a mark, clear it"
PERCENT = (
    "is shown as a percentage, unlike its column, and was read as {}. Write it as the others are"
)
BARE = "is no percentage, unlike its column, and was read as {} (1 is 100%). Write it as the others are"


class OddLooks:
    def __init__(self, request: ReadRequest, sheet: Sheet, names: list[str]) -> None:
        self.request, self.looks, self.margin = request, sheet.marks.looks, sheet.margin
        self.columns: dict[int, list[Seen]] = {
            at: []
            for at, name in enumerate(names)
            if normalize_name(name) in request.wanted and at + self.margin in self.looks
        }

    def watch(self, rows: Iterable[Record]) -> Iterator[Record]:
        for line, cells in rows:
            for at, seen in self.columns.items():
                look = self.looks[at + self.margin].get(line - 1, Look.PLAIN)
                seen.append((line - 1, cells[at], look))
            yield line, cells

    def warnings(self) -> list[str]:
        """Once the rows have passed."""
        return [
            warning for at, seen in self.columns.items() for warning in self._of_column(at, seen)
        ]

    def _of_column(self, at: int, seen: list[Seen]) -> Iterator[str]:
        filled = [cell for cell in seen if as_text(cell[1]).strip()]
        found = {what: [cell for cell in filled if look in cell[2]] for look, what in TOLD.items()}
        footnoted = TOLD[Look.FOOTNOTED]
        found[footnoted] = [cell for cell in found[footnoted] if not self._is_flagged(cell[1])]
        raised = [cell for cell in filled if Look.RAISED in cell[2]]
        # A whole column of raised cells is a style, unless its other rows are blank.
        if len(raised) < len(seen):
            found[RAISED] = [cell for cell in raised if as_text(cell[1]).strip().isdigit()]
        numbers = [cell for cell in filled if type(cell[1]) in (int, float) and cell[1]]
        percents = [cell for cell in numbers if Look.PERCENT in cell[2]]
        # A fraction beside a percentage is the same thing in another format.
        bare = [cell for cell in numbers if Look.PERCENT not in cell[2] and abs(cell[1]) > 1]
        if percents and bare:
            found |= {BARE: bare} if 2 * len(percents) > len(numbers) else {PERCENT: percents}
        for what, cells in found.items():
            if cells:
                row, value, _ = cells[0]
                others = f" (like {counted(len(cells) - 1, 'other cell')})" * (len(cells) > 1)
                place = f"{self.request.label}: {cell_name(row, at + self.margin)}{others}"
                yield f"{place} {what.format(as_text(value))}."

    def _is_flagged(self, value: Any) -> bool:
        text, flags = as_text(value).strip(), self.request.spec.flags
        is_number = any(map(str.isdecimal, text))
        return is_number and (text.endswith(flags) or text.startswith(flags))
