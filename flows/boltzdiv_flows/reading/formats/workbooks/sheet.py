"""Combine a sheet's values with its metadata, to give the rows as a person sees them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from python_calamine import CalamineSheet

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import MergedRange, Record, non_blank
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import SheetMetadata, cell_name


class Sheet:
    """`row` and `column` count from 0 in the sheet, `line` from 1, and `index` within a record."""

    def __init__(self, values: CalamineSheet, metadata: SheetMetadata) -> None:
        self.values, self.metadata, self.name = values, metadata, values.name
        self.first_column = values.start[1] if values.start else 0
        """calamine's rows start at the top of the sheet, but omit the empty columns at its left."""
        self._copied_merges: dict[int, MergedRange] = {}
        """By index, the first merged range whose value was copied to another cell of the table."""

    def records(self) -> Iterator[Record]:
        """Every row, with errors and rich text in place of what calamine reads for them."""
        if self.values.start is None:
            return
        overrides = self.metadata.overrides
        last_column = max((column for texts in overrides.values() for column in texts), default=0)
        padding = [""] * (last_column + 1 - self.first_column - self.values.width)
        for row, cells in enumerate(self.values.iter_rows()):
            cells.extend(padding)
            for column, text in overrides.get(row, {}).items():
                if column >= self.first_column:
                    cells[column - self.first_column] = text
            yield row + 1, cells

    def merges_in_records(self) -> list[MergedRange]:
        """The merged ranges by line and index, to match `records`."""
        return [
            MergedRange(top + 1, left - self.first_column, bottom + 1, right - self.first_column)
            for top, left, bottom, right in self.metadata.merges
        ]

    def table_records(self, first_line: int, width: int) -> Iterator[Record]:
        """`records` cut to the table's width, with merged values copied from `first_line` on.

        Unlike in a CSV file, cells cannot shift sideways, so anything further right is a remark.
        """
        merges_by_top: dict[int, list[MergedRange]] = defaultdict(list)
        for merge in self.merges_in_records():
            if merge.top >= first_line and 0 <= merge.left < width:
                merges_by_top[merge.top].append(merge)
        active: list[tuple[MergedRange, Any]] = []  # the merges that cover this line, with values
        for line, all_cells in self.records():
            cells = list(all_cells[:width])
            if active or line in merges_by_top:
                active = [(merge, value) for merge, value in active if merge.bottom >= line]
                active += [(merge, cells[merge.left]) for merge in merges_by_top.get(line, ())]
                self._copy_merged_values(cells, line, active)
            yield line, cells

    def _copy_merged_values(
        self, cells: list[Any], line: int, merges: list[tuple[MergedRange, Any]]
    ) -> None:
        """Copy only into a line that has other values.

        So a note across the sheet stays one cell, and a record two rows high stays one record.
        """
        filled_count = len(non_blank(cells))
        for merge, value in merges:
            other_values = filled_count - 1 if merge.top == line else filled_count
            if other_values <= 0 or not non_blank([value]):
                continue
            for index in range(merge.left, min(merge.right + 1, len(cells))):
                if (line, index) != (merge.top, merge.left):
                    cells[index] = value
                    self._copied_merges.setdefault(index, merge)

    def hidden_row_warnings(self, label: str, lines_read: Sequence[int]) -> Iterator[str]:
        if hidden := [line for line in lines_read if line - 1 in self.metadata.hidden_rows]:
            yield (
                f"{label}: {counted(len(hidden), 'hidden row')}, from row {hidden[0]:,}, read like any "
                "other. If they are not players, filter them out with players.where, or delete them."
            )

    def column_warnings(self, label: str) -> dict[int, list[str]]:
        """The value for `Table.column_warnings`, once the table has been read."""
        warnings: dict[int, list[str]] = defaultdict(list)
        for index, merge in self._copied_merges.items():
            first = cell_name(merge.top - 1, merge.left + self.first_column)
            last = cell_name(merge.bottom - 1, merge.right + self.first_column)
            warnings[index].append(
                f"{label}: {first}:{last} is merged, and each cell in it was given the whole value. "
                "If the cells should share the value, unmerge them and give each its part."
            )
        first_rows = {column: row for row, column in reversed(self.metadata.suspect_formulas)}
        for column, row in first_rows.items():
            warnings[column - self.first_column].append(
                f"{label}: the formula in {cell_name(row, column)} is stored as "
                f"{self.metadata.placeholder}, and may never have been calculated. "
                "Open the workbook in a spreadsheet program and save it."
            )
        return warnings
