"""Scan an xls workbook for the metadata of its sheets, using xlrd."""

import io
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import xlrd

from boltzdiv_flows.reading.cell_text import MergedRange
from boltzdiv_flows.reading.formats.workbooks.cell_formats import Format, percent_format
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import UNCALCULATED, SheetMetadata

# From the BIFF format: two record types, two stored results of a formula, and two formula tokens.
FORMULA_RECORD, END_OF_SHEET_RECORD = 0x06, 0x0A
EMPTY_RESULT, ZERO_RESULT = b"\3\0\0\0\0\0\xff\xff", bytes(8)
EMPTY_STRING_TOKEN = re.compile(rb"\x17\0[\0\1]")
SHARED_FORMULA_TOKEN = b"\1"
ESCAPEMENTS = {1: Format.SUPERSCRIPT, 2: Format.SUBSCRIPT}


class Formula(NamedTuple):
    row: int
    column: int
    result: bytes
    tokens: bytes


def xls_metadata(path: Path) -> dict[str, SheetMetadata] | None:
    """None if xlrd cannot parse the file. calamine may still be able to read its values."""
    log = io.StringIO()  # xlrd would print its warnings
    try:
        with xlrd.open_workbook(path, formatting_info=True, on_demand=True, logfile=log) as book:
            sheets = book.sheets()
            formulas = {sheet.name: list(_read_formulas(book, sheet.number)) for sheet in sheets}
    except OSError:
        raise
    except Exception:  # xlrd raises many kinds of error for a file that it cannot parse
        return None
    metadata = {sheet.name: _sheet_metadata(book, sheet) for sheet in sheets}
    _mark_uncalculated(metadata, formulas)
    return metadata


def _sheet_metadata(book: Any, sheet: Any) -> SheetMetadata:
    metadata = SheetMetadata(height=sheet.nrows, width=sheet.ncols)
    metadata.hidden_rows = {row for row, info in sheet.rowinfo_map.items() if info.hidden}
    for top, below, left, beyond in sheet.merged_cells:
        metadata.merges.append(MergedRange(top, left, below - 1, beyond - 1))
    percent = {key: percent_format(code.format_str or "") for key, code in book.format_map.items()}
    styles = [
        _font_format(book, style.font_index) | percent.get(style.format_key, Format.PLAIN)
        for style in book.xf_list
    ]
    special = {index: style_format for index, style_format in enumerate(styles) if style_format}
    for row in range(sheet.nrows):
        for column, cell_type in enumerate(sheet.row_types(row)):
            if cell_type == xlrd.XL_CELL_ERROR:
                code = sheet.cell_value(row, column)
                metadata.overrides[row][column] = xlrd.error_text_from_code.get(code, "#ERROR")
            elif special and cell_type and (style := sheet.cell_xf_index(row, column)) in special:
                metadata.formats[column][row] = special[style]
    for (row, column), font_changes in sheet.rich_text_runlist_map.items():
        text = str(sheet.cell_value(row, column))
        cell_font = book.xf_list[sheet.cell_xf_index(row, column)].font_index
        runs = [
            (text[start:end], _font_format(book, font))
            for (start, font), (end, _) in pairwise([(0, cell_font), *font_changes, (len(text), 0)])
        ]
        metadata.add_rich_text(row, column, runs)
    return metadata


def _font_format(book: Any, index: int) -> Format:
    if index >= len(book.font_list):
        return Format.PLAIN
    font = book.font_list[index]
    position = ESCAPEMENTS.get(font.escapement, Format.PLAIN)
    return position | Format.STRUCK if font.struck_out else position


def _read_formulas(book: Any, sheet_number: int) -> Iterator[Formula]:
    """Parse the sheet's raw records, since xlrd does not distinguish a formula from a constant."""
    offset, record_type = book._sh_abs_posn[sheet_number], None
    while record_type != END_OF_SHEET_RECORD:
        record_type, size = struct.unpack_from("<HH", book.mem, offset)
        if record_type == FORMULA_RECORD:
            row, column, result = struct.unpack_from("<HH2x8s", book.mem, offset + 4)
            yield Formula(row, column, result, book.mem[offset + 26 : offset + 4 + size])
        offset += 4 + size


def _mark_uncalculated(
    sheets: dict[str, SheetMetadata], formulas: dict[str, list[Formula]]
) -> None:
    """A library that cannot calculate stores the same result for every formula: empty text, or 0."""
    all_formulas = [formula for of_sheet in formulas.values() for formula in of_sheet]
    results = {formula.result for formula in all_formulas}
    # Only a real spreadsheet program shares one formula among several cells.
    has_shared = any(formula.tokens.startswith(SHARED_FORMULA_TOKEN) for formula in all_formulas)
    if has_shared or results not in ({EMPTY_RESULT}, {ZERO_RESULT}):
        return
    for name, sheet in sheets.items():
        for row, column, result, tokens in formulas[name]:
            if result == ZERO_RESULT or EMPTY_STRING_TOKEN.search(tokens):  # it could be right
                sheet.suspect_formulas.append((row, column))
                sheet.placeholder = "0" if result == ZERO_RESULT else "empty text"
            else:
                sheet.overrides[row][column] = UNCALCULATED
