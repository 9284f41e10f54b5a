"""Scan an OpenDocument spreadsheet for the metadata of its sheets.

One row, column or cell element may stand for many equal ones, by an attribute "number-...-repeated".
"""

import re
import zipfile
from datetime import timedelta
from itertools import product

from boltzdiv_flows.reading.cell_text import MergedRange, duration_text
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Format, TextRun
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import (
    UNCALCULATED,
    SheetMetadata,
    XmlScanner,
    local_name,
)
from boltzdiv_flows.scenario import limits

ERROR_TEXT = re.compile(r"#[A-Z][A-Z/0]+[!?]?|(Err|Fehler):\d{3}")
ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
MAX_ROWS, MAX_COLUMNS = 1 << 20, 1 << 14  # the size of a sheet; any repeats beyond it are padding


def ods_metadata(archive: zipfile.ZipFile) -> dict[str, SheetMetadata]:
    scanner = _OdsScanner()
    for name in ("styles.xml", "content.xml"):
        if name in archive.namelist():
            with archive.open(name) as stream:
                scanner.scan(stream)
    return scanner.sheets


class _OdsScanner(XmlScanner):
    def __init__(self) -> None:
        super().__init__()
        self.sheets: dict[str, SheetMetadata] = {}
        self.styles: dict[str, dict[Format, bool]] = {}
        """By a style's name, the formats that it turns on or off."""
        self.open_style: dict[Format, bool] | None = None
        # The current sheet and row:
        self.sheet = SheetMetadata()
        self.column_styles: list[str] = []
        self.row = self.column = self.row_repeats = 0
        self.row_style, self.row_is_hidden = "", False
        # The current cell:
        self.cell: dict[str, str] = {}
        self.runs: list[TextRun] = []
        self.format_stack = [Format.PLAIN]
        """The format of the cell, and then of each <span> that is open within it."""
        self.has_paragraph = self.has_span = False
        self.runs_before_comment = 0

    def start_style(self, attributes: dict[str, str]) -> None:
        style = _local(attributes)
        self.open_style = dict(self.styles.get(style.get("parent-style-name", ""), {}))
        if name := style.get("name"):
            self.styles[name] = self.open_style

    def end_style(self) -> None:
        self.open_style = None

    def start_text_properties(self, attributes: dict[str, str]) -> None:
        font, style = _local(attributes), {} if self.open_style is None else self.open_style
        if position := font.get("text-position"):
            style[Format.SUBSCRIPT] = position.startswith(("sub", "-"))
            style[Format.SUPERSCRIPT] = not position.startswith(("sub", "-", "0%"))
        if line := font.get("text-line-through-style"):
            style[Format.STRUCK] = line != "none"

    def start_table(self, attributes: dict[str, str]) -> None:
        self.sheet = self.sheets.setdefault(_local(attributes).get("name", ""), SheetMetadata())
        self.row, self.column_styles = 0, []

    def start_table_column(self, attributes: dict[str, str]) -> None:
        column = _local(attributes)
        repeats = min(int(column.get("number-columns-repeated", 1)), MAX_COLUMNS)
        self.column_styles += [column.get("default-cell-style-name", "")] * repeats

    def start_table_row(self, attributes: dict[str, str]) -> None:
        row = _local(attributes)
        self.column, self.row_repeats = 0, min(int(row.get("number-rows-repeated", 1)), MAX_ROWS)
        self.row_is_hidden = row.get("visibility", "visible") != "visible"
        self.row_style = row.get("default-cell-style-name", "")

    def end_table_row(self) -> None:
        if self.row_is_hidden and self.sheet.height > self.row:  # an empty row does not matter
            self.sheet.hidden_rows.update(range(self.row, self.row + self.row_repeats))
        self.row += self.row_repeats

    def start_table_cell(self, attributes: dict[str, str]) -> None:
        self.cell, self.runs = _local(attributes), []
        self.has_paragraph = self.has_span = False
        # Two namespaces have a value-type, and only one of them reports errors.
        if any(key.endswith(" value-type") and kind == "error" for key, kind in attributes.items()):
            self.cell["value-type"] = "error"
        default = self.row_style or "".join(self.column_styles[self.column : self.column + 1])
        self.format_stack = [self._apply_style(Format.PLAIN, self.cell.get("style-name", default))]
        self.text.clear()

    def end_table_cell(self) -> None:
        self._end_run()
        cell, sheet, row, column = self.cell, self.sheet, self.row, self.column
        self.column += min(int(cell.get("number-columns-repeated", 1)), MAX_COLUMNS)
        rows, columns = range(row, row + self.row_repeats), range(column, self.column)
        if cell.keys() & {"value-type", "formula"}:
            sheet.height, sheet.width = rows.stop, max(sheet.width, columns.stop)
        if override := self._error_text() or _long_duration_text(cell):
            for repeated_row in rows:
                sheet.overrides[repeated_row].update(dict.fromkeys(columns, override))
        elif "value-type" in cell and sheet.height * sheet.width <= limits.WORKBOOK_CELLS:
            self._record_format(rows, columns)
        down, across = (int(cell.get(f"number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
        if down * across > 1:
            sheet.merges.append(MergedRange(row, column, row + down - 1, column + across - 1))

    # A cell that a merged cell covers takes up a position like any other.
    start_covered_table_cell, end_covered_table_cell = start_table_cell, end_table_cell

    def end_p(self) -> None:
        self.has_paragraph = True
        self.text.append("\n")

    def start_s(self, _: dict[str, str]) -> None:
        """The element <s> stands for spaces."""
        self.text.append(" ")

    def start_span(self, attributes: dict[str, str]) -> None:
        self._end_run()
        style_name = _local(attributes).get("style-name", "")
        self.format_stack.append(self._apply_style(self.format_stack[-1], style_name))
        self.has_span = True

    def end_span(self) -> None:
        self._end_run()
        self.format_stack.pop()

    def start_annotation(self, _: dict[str, str]) -> None:
        self._end_run()
        self.runs_before_comment = len(self.runs)

    def end_annotation(self) -> None:
        """Drop the text of a comment, which is not part of its cell's text."""
        self.text.clear()
        del self.runs[self.runs_before_comment :]

    def _end_run(self) -> None:
        self.runs.append((self.take_text(), self.format_stack[-1]))

    def _apply_style(self, result: Format, style_name: str) -> Format:
        for flag, is_on in self.styles.get(style_name, {}).items():
            result = result | flag if is_on else result & ~flag
        return result

    def _record_format(self, rows: range, columns: range) -> None:
        value_type = self.cell["value-type"]
        percent = Format.PERCENT if value_type == "percentage" else Format.PLAIN
        if value_type == "string" and self.has_span:
            for row, column in product(rows, columns):
                self.sheet.add_rich_text(row, column, self.runs)
        elif cell_format := self.format_stack[0] | percent:
            for column in columns:
                self.sheet.formats[column].update(dict.fromkeys(rows, cell_format))

    def _error_text(self) -> str | None:
        """The text to read if the current cell is an error or an uncalculated formula."""
        cell, text = self.cell, "".join(text for text, _ in self.runs).strip()
        if cell.get("value-type") == "error" or ("formula" in cell and ERROR_TEXT.fullmatch(text)):
            return text if text.startswith("#") else "#ERROR"
        # A formula whose result is empty text has no type either, but it has an empty paragraph.
        if "formula" in cell and "value-type" not in cell and not self.has_paragraph:
            return UNCALCULATED
        return None


def _long_duration_text(cell: dict[str, str]) -> str | None:
    """The text for a duration that is not a time of day, which calamine leaves as PT37H30M00S."""
    if cell.get("value-type") != "time":
        return None
    if not (match := ISO_DURATION.fullmatch(cell.get("time-value", ""))):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    duration = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if match[1]:
        return duration_text(-duration)
    return duration_text(duration) if duration.days else None


def _local(attributes: dict[str, str]) -> dict[str, str]:
    """The attributes without their namespaces."""
    return {local_name(name): value for name, value in attributes.items()}
