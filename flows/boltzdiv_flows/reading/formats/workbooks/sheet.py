"""A sheet's rows as a person sees them, and what that person should be told."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from python_calamine import CalamineSheet

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import Record, extent, filled
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import Marks, Merge, cell_name
from boltzdiv_flows.reading.headings import Merged


class Sheet:
    def __init__(self, values: CalamineSheet, marks: Marks) -> None:
        self.values, self.marks, self.name = values, marks, values.name
        # Rows come from the sheet's top, columns from the first in use.
        self.margin = values.start[1] if values.start else 0
        self.spread: dict[int, Merge] = {}
        """By column, the first merged cell whose value went to a further row of the table."""

    @property
    def merged(self) -> list[Merged]:
        return [
            Merged(top + 1, bottom + 1, left - self.margin, right - self.margin)
            for top, left, bottom, right in self.marks.merges
        ]

    def records(self) -> Iterator[Record]:
        if self.values.start is None:
            return
        width = self.values.width
        marked = (column for texts in self.marks.texts.values() for column in texts)
        padding = [""] * (max(marked, default=0) + 1 - self.margin - width)
        for row, cells in enumerate(self.values.iter_rows()):
            cells.extend(padding)
            for column, text in self.marks.texts.get(row, {}).items():
                if column >= self.margin:
                    cells[column - self.margin] = text
            yield row + 1, cells

    def table(self, first_line: int, width: int) -> Iterator[Record]:
        """Cells cannot slip sideways in a sheet, so what stands beside the table is no part of it."""
        starting: dict[int, list[Merge]] = defaultdict(list)
        for merge in self.marks.merges:
            if merge.top + 1 >= first_line and 0 <= merge.left - self.margin < width:
                starting[merge.top].append(merge)
        open_merges: list[tuple[Merge, Any]] = []
        for line, whole in self.records():
            cells, row = list(whole[:width]), line - 1
            if open_merges or row in starting:
                open_merges = [pair for pair in open_merges if pair[0].bottom >= row]
                open_merges += [(m, cells[m.left - self.margin]) for m in starting.get(row, ())]
                self._fill(cells, row, open_merges)
            yield line, cells

    def _fill(self, cells: list[Any], row: int, merges: list[tuple[Merge, Any]]) -> None:
        """A note across the sheet stays one cell, and a record two rows high stays one record."""
        own = len(filled(cells))
        for merge, value in merges:
            if own <= (merge.top == row) or not extent([value]):
                continue
            for at in range(
                merge.left - self.margin, min(merge.right - self.margin + 1, len(cells))
            ):
                if (row, at + self.margin) != (merge.top, merge.left):
                    cells[at] = value
                    self.spread.setdefault(at, merge)

    def warnings(self, label: str, lines: Sequence[int]) -> list[str]:
        hidden = [line for line in lines if line - 1 in self.marks.hidden]
        if not hidden:
            return []
        return [
            f"{label}: {counted(len(hidden), 'hidden row')}, from row {hidden[0]:,}, read like any "
            "other. Leave out those that are no players with players.where, or delete them."
        ]

    def remarks(self, label: str) -> dict[int, list[str]]:
        """By column, once the table has been read."""
        remarks: dict[int, list[str]] = defaultdict(list)
        for at, merge in self.spread.items():
            remarks[at].append(
                f"{label}: {cell_name(merge.top, merge.left)}:{cell_name(merge.bottom, merge.right)} "
                "is merged, and each cell that a merged value covers was given all of it. "
                "If they are to share it, unmerge them and give each its part."
            )
        for column, row in {column: row for row, column in reversed(self.marks.doubtful)}.items():
            remarks[column - self.margin].append(
                f"{label}: the formula in {cell_name(row, column)} is stored as "
                f"{self.marks.placeholder}, and may never have been calculated. "
                "Open the workbook in a spreadsheet program and save it."
            )
        return remarks
