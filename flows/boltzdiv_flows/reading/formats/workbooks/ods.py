"""The marks of an ods workbook's sheets."""

import re
import zipfile
from itertools import product

from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look, Run
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import (
    UNCALCULATED,
    Marks,
    Merge,
    Walker,
    plain,
)
from boltzdiv_flows.scenario import limits

ERROR = re.compile(r"#[A-Z][A-Z/0]+[!?]?|(Err|Fehler):\d{3}")
ROWS = 1 << 20  # the most that a sheet has; a repeat past it is padding
COLUMNS = 1 << 14


def ods_marks(archive: zipfile.ZipFile) -> dict[str, Marks]:
    content = _Content()
    for name in ("styles.xml", "content.xml"):
        if name in archive.namelist():
            with archive.open(name) as stream:
                content.walk(stream)
    return content.sheets


class _Content(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.sheets: dict[str, Marks] = {}
        self.marks, self.style = Marks(), ""
        self.styles: dict[str, dict[Look, bool]] = {}
        """What each turns on or off."""
        self.column_styles: list[str] = []
        self.row_style = ""
        self.row = self.column = self.repeats = 0
        self.is_hidden = self.has_paragraph = self.has_span = False
        self.cell: dict[str, str] = {}
        self.runs: list[Run] = []
        self.spans = [Look.PLAIN]
        self.before_comment = 0

    def start_style(self, given: dict[str, str]) -> None:
        style = plain(given)
        self.style = style.get("name", "")
        self.styles[self.style] = dict(self.styles.get(style.get("parent-style-name", ""), {}))

    def end_style(self) -> None:
        self.style = ""

    def start_text_properties(self, given: dict[str, str]) -> None:
        font, style = plain(given), self.styles[self.style] if self.style else {}
        if position := font.get("text-position"):
            style[Look.LOWERED] = position.startswith(("sub", "-"))
            style[Look.RAISED] = not position.startswith(("sub", "-", "0%"))
        if line := font.get("text-line-through-style"):
            style[Look.STRUCK] = line != "none"

    def _styled(self, look: Look, name: str) -> Look:
        for part, is_on in self.styles.get(name, {}).items():
            look = look | part if is_on else look & ~part
        return look

    def start_table(self, given: dict[str, str]) -> None:
        self.marks, self.row = self.sheets.setdefault(plain(given).get("name", ""), Marks()), 0
        self.column_styles = []

    def start_table_column(self, given: dict[str, str]) -> None:
        column = plain(given)
        repeats = min(int(column.get("number-columns-repeated", 1)), COLUMNS)
        self.column_styles += [column.get("default-cell-style-name", "")] * repeats

    def start_table_row(self, given: dict[str, str]) -> None:
        row = plain(given)
        self.column, self.repeats = 0, min(int(row.get("number-rows-repeated", 1)), ROWS)
        self.is_hidden = row.get("visibility", "visible") != "visible"
        self.row_style = row.get("default-cell-style-name", "")

    def end_table_row(self) -> None:
        if self.is_hidden and self.marks.height > self.row:
            self.marks.hidden.update(range(self.row, self.row + self.repeats))
        self.row += self.repeats

    def start_table_cell(self, given: dict[str, str]) -> None:
        self.cell, self.runs, self.has_paragraph = plain(given), [], False
        # Two namespaces have a value-type, and only one of them tells of errors.
        if any(key.endswith(" value-type") and kind == "error" for key, kind in given.items()):
            self.cell["value-type"] = "error"
        inherited = self.row_style or "".join(self.column_styles[self.column : self.column + 1])
        self.spans = [self._styled(Look.PLAIN, self.cell.get("style-name", inherited))]
        self.has_span = False
        self.text.clear()

    def end_p(self) -> None:
        """A formula that gives empty text has no type, but an empty paragraph."""
        self.has_paragraph = True
        self.text.append("\n")

    def start_s(self, _: dict[str, str]) -> None:
        self.text.append(" ")

    def start_span(self, given: dict[str, str]) -> None:
        self._end_run()
        self.spans.append(self._styled(self.spans[-1], plain(given).get("style-name", "")))
        self.has_span = True

    def end_span(self) -> None:
        self._end_run()
        self.spans.pop()

    def start_annotation(self, _: dict[str, str]) -> None:
        self._end_run()
        self.before_comment = len(self.runs)

    def end_annotation(self) -> None:
        self.text.clear()
        del self.runs[self.before_comment :]

    def _end_run(self) -> None:
        self.runs.append((self.take_text(), self.spans[-1]))

    def end_table_cell(self) -> None:
        self._end_run()
        cell, marks, row, column = self.cell, self.marks, self.row, self.column
        self.column += min(int(cell.get("number-columns-repeated", 1)), COLUMNS)
        if cell.keys() & {"value-type", "formula"}:
            marks.height, marks.width = row + self.repeats, max(marks.width, self.column)
        if text := self._shown():
            for each in range(row, row + self.repeats):
                marks.texts[each].update(dict.fromkeys(range(column, self.column), text))
        elif "value-type" in cell and marks.height * marks.width <= limits.WORKBOOK_CELLS:
            self._add_looks(range(row, row + self.repeats), range(column, self.column))
        down, across = (int(cell.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
        if down * across > 1:
            marks.merges.append(Merge(row, column, row + down - 1, column + across - 1))

    start_covered_table_cell, end_covered_table_cell = start_table_cell, end_table_cell

    def _add_looks(self, rows: range, columns: range) -> None:
        kind = self.cell["value-type"]
        if kind == "string" and self.has_span:
            for row, column in product(rows, columns):
                self.marks.add_runs(row, column, self.runs)
        elif look := self.spans[0] | Look.PERCENT if kind == "percentage" else self.spans[0]:
            for column in columns:
                self.marks.looks[column].update(dict.fromkeys(rows, look))

    def _shown(self) -> str | None:
        cell, text = self.cell, "".join(text for text, _ in self.runs).strip()
        if cell.get("value-type") == "error" or ("formula" in cell and ERROR.fullmatch(text)):
            return text if text.startswith("#") else "#ERROR"
        if "formula" in cell and "value-type" not in cell and not self.has_paragraph:
            return UNCALCULATED
        return None
