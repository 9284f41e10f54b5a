"""Scan an xlsx workbook for the metadata of its sheets.

The elements of SpreadsheetML that matter here:

    c      a cell. Its attributes are r (name), t (type) and s (index of its style)
    v, f   a cell's stored value, and its formula
    si     a string in the table of shared strings. A cell of type "s" holds its index
    is     a string stored in the cell itself
    t, rPr a run of text within a string, and that run's font
"""

import posixpath
import zipfile
from functools import cache
from xml.etree import ElementTree

from boltzdiv_flows.reading.cell_text import MergedRange
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Format, percent_format
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import (
    UNCALCULATED,
    SheetMetadata,
    XmlScanner,
)

XML_TRUE = ("1", "true")
BUILT_IN_NUMBER_FORMATS = {"9": "0%", "10": "0.00%"}
VERTICAL_ALIGNMENTS = {"superscript": Format.SUPERSCRIPT, "subscript": Format.SUBSCRIPT}

RichText = list[tuple[str, Format | None]]
"""Runs of text with their fonts. None means that the run has the cell's font."""


def xlsx_metadata(archive: zipfile.ZipFile, members: dict[str, str]) -> dict[str, SheetMetadata]:
    """`members` is the result of `archives.member_names`."""

    def member(target: str) -> str:
        return members[posixpath.normpath(posixpath.join("xl", target)).lstrip("/").lower()]

    book = ElementTree.fromstring(archive.read(member("workbook.xml")))
    links = ElementTree.fromstring(archive.read(member("_rels/workbook.xml.rels")))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    needs_calculation = any(e.get("fullCalcOnLoad") in XML_TRUE for e in book.iterfind("{*}calcPr"))
    strings = _StringScanner()
    if "xl/sharedstrings.xml" in members:
        with archive.open(member("sharedStrings.xml")) as stream:
            strings.scan(stream)
    styles = _read_styles(archive.read(member("styles.xml"))) if "xl/styles.xml" in members else {}
    sheets = {}
    for element in book.iterfind("{*}sheets/{*}sheet"):
        link_id = next((value for key, value in element.items() if key.endswith("}id")), "")
        if link_id in targets:
            scanner = _SheetScanner(strings.rich_strings, styles)
            with archive.open(member(targets[link_id])) as stream:
                scanner.scan(stream)
            sheets[element.get("name", "")] = scanner.finish(needs_calculation)
    return sheets


def _read_styles(xml: bytes) -> dict[str, Format]:
    """The format of each cell style that is not plain, by the style's index."""
    root = ElementTree.fromstring(xml)
    number_formats = BUILT_IN_NUMBER_FORMATS | {
        element.get("numFmtId", ""): element.get("formatCode", "")
        for element in root.iterfind("{*}numFmts/{*}numFmt")
    }
    fonts = {str(i): _font_format(font) for i, font in enumerate(root.iterfind("{*}fonts/{*}font"))}
    formats = (
        fonts.get(style.get("fontId", ""), Format.PLAIN)
        | percent_format(number_formats.get(style.get("numFmtId", ""), ""))
        for style in root.iterfind("{*}cellXfs/{*}xf")
    )
    return {str(index): style_format for index, style_format in enumerate(formats) if style_format}


def _font_format(font: ElementTree.Element) -> Format:
    result = Format.PLAIN
    for tag, to_format in (("{*}vertAlign", _alignment_format), ("{*}strike", _strike_format)):
        for element in font.iterfind(tag):
            result |= to_format(element.attrib)
    return result


def _alignment_format(attributes: dict[str, str]) -> Format:
    return VERTICAL_ALIGNMENTS.get(attributes.get("val", ""), Format.PLAIN)


def _strike_format(attributes: dict[str, str]) -> Format:
    return Format.PLAIN if attributes.get("val") in ("0", "false") else Format.STRUCK


class _StringScanner(XmlScanner):
    """Collects rich text, from the table of shared strings or from a string within a cell."""

    def __init__(self) -> None:
        super().__init__()
        self.rich_strings: dict[str, RichText] = {}
        """The shared strings that have fonts of their own, by index."""
        self.string_count = 0
        self.runs: RichText = []
        self.run_font: Format | None = None

    def start_rpr(self, _: dict[str, str]) -> None:
        self.run_font = Format.PLAIN

    def start_vertalign(self, attributes: dict[str, str]) -> None:
        self.run_font = (self.run_font or Format.PLAIN) | _alignment_format(attributes)

    def start_strike(self, attributes: dict[str, str]) -> None:
        self.run_font = (self.run_font or Format.PLAIN) | _strike_format(attributes)

    def start_t(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_t(self) -> None:
        self.runs.append((self.take_text(), self.run_font))
        self.run_font = None

    def end_rph(self) -> None:
        """Drop a phonetic guide (furigana), which is not part of the text."""
        del self.runs[-1:]

    def end_si(self) -> None:
        if runs := self.take_rich_text():
            self.rich_strings[str(self.string_count)] = runs
        self.string_count += 1

    def take_rich_text(self) -> RichText:
        """The runs of the string that has just ended, or none if it is all in the cell's font."""
        runs, self.runs = self.runs, []
        return runs if len(runs) > 1 or (runs and runs[0][1] is not None) else []


class _SheetScanner(_StringScanner):
    def __init__(self, rich_strings: dict[str, RichText], styles: dict[str, Format]) -> None:
        super().__init__()
        self.rich_strings, self.styles, self.metadata = rich_strings, styles, SheetMetadata()
        self.zero_formulas: list[tuple[int, int]] = []
        self.has_nonzero_formula = False
        # The current cell:
        self.row = self.column = -1
        self.cell_type, self.value, self.format = "n", "", Format.PLAIN
        self.has_formula = self.has_value = False

    def start_row(self, attributes: dict[str, str]) -> None:
        self.row = int(attributes["r"]) - 1 if "r" in attributes else self.row + 1
        self.column = -1
        if attributes.get("hidden") in XML_TRUE:
            self.metadata.hidden_rows.add(self.row)

    def start_c(self, attributes: dict[str, str]) -> None:
        name = attributes.get("r")
        self.row, self.column = _parse_cell_name(name) if name else (self.row, self.column + 1)
        self.cell_type, self.value = attributes.get("t", "n"), ""
        self.format = self.styles.get(attributes.get("s", "0"), Format.PLAIN)
        self.has_formula = self.has_value = False

    def end_f(self) -> None:
        self.has_formula = True

    def start_v(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_v(self) -> None:
        self.value, self.has_value = self.take_text().strip(), True

    def end_is(self) -> None:
        self.value, self.has_value = "text", True  # it only matters that the value is not "" or 0

    def end_c(self) -> None:
        sheet, row, column = self.metadata, self.row, self.column
        if self.has_value or self.has_formula:
            sheet.height, sheet.width = max(sheet.height, row + 1), max(sheet.width, column + 1)
        if self.format and self.has_value:
            sheet.formats[column][row] = self.format
        inline_runs = self.runs and self.take_rich_text()
        runs = self.rich_strings.get(self.value) if self.cell_type == "s" else inline_runs
        if self.cell_type == "e":
            sheet.overrides[row][column] = self.value or "#ERROR"
        elif runs:
            with_fonts = [(text, self.format if font is None else font) for text, font in runs]
            sheet.add_rich_text(row, column, with_fonts)
        elif not self.has_formula:
            return
        elif not self.value and not (self.cell_type == "str" and self.has_value):
            sheet.overrides[row][column] = UNCALCULATED  # a text result may really be empty
        elif self.value in ("0", "0.0"):
            self.zero_formulas.append((row, column))
        else:
            self.has_nonzero_formula = True

    def start_mergecell(self, attributes: dict[str, str]) -> None:
        first, _, last = attributes["ref"].partition(":")
        merge = MergedRange(*_parse_cell_name(first), *_parse_cell_name(last or first))
        self.metadata.merges.append(merge)

    def finish(self, needs_calculation: bool) -> SheetMetadata:
        """Decide whether the formulas that store 0 were calculated.

        A library that cannot calculate stores 0 for every formula, and asks Excel to calculate on
        loading. With both of these signs the cells are errors. With one, they get a warning.
        """
        if needs_calculation and not self.has_nonzero_formula:
            for row, column in self.zero_formulas:
                self.metadata.overrides[row][column] = UNCALCULATED
        elif needs_calculation or not self.has_nonzero_formula:
            self.metadata.suspect_formulas = self.zero_formulas
        return self.metadata


def _parse_cell_name(name: str) -> tuple[int, int]:
    """The row and column, from 0, of a name such as D3."""
    letters = name.rstrip("0123456789")
    return int(name[len(letters) :]) - 1, _parse_column_letters(letters)


@cache
def _parse_column_letters(letters: str) -> int:
    digits = reversed(letters.replace("$", "").upper())
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(digits)) - 1
