"""The marks of an xls workbook's sheets, through xlrd."""

import io
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import xlrd

from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look, format_look
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import UNCALCULATED, Marks, Merge

FORMULA, END_OF_SHEET = 0x06, 0x0A
EMPTY, ZERO = b"\3\0\0\0\0\0\xff\xff", bytes(8)  # as a formula's stored result
EMPTY_TEXT = re.compile(rb"\x17\0[\0\1]")  # the token "", with which it may truly be empty
SHARED = b"\1"  # only a spreadsheet program shares a formula among cells
POSITIONS = {1: Look.RAISED, 2: Look.LOWERED}


class Formula(NamedTuple):
    row: int
    column: int
    result: bytes
    tokens: bytes


def xls_marks(path: Path) -> dict[str, Marks] | None:
    """None if xlrd cannot read the file, which calamine may yet."""
    try:
        with xlrd.open_workbook(
            path, formatting_info=True, on_demand=True, logfile=io.StringIO()
        ) as book:
            sheets = book.sheets()
            formulas = {sheet.name: list(_formulas(book, sheet.number)) for sheet in sheets}
    except OSError:
        raise
    except Exception:  # xlrd has no one class for a file that it cannot parse
        return None
    marks = {sheet.name: _marks(book, sheet) for sheet in sheets}
    _mark_placeholders(marks, formulas)
    return marks


def _formulas(book: Any, number: int) -> Iterator[Formula]:
    """From the sheet's records, since xlrd does not tell a formula's result from a constant."""
    at, kind = book._sh_abs_posn[number], None
    while kind != END_OF_SHEET:
        kind, size = struct.unpack_from("<HH", book.mem, at)
        if kind == FORMULA:
            row, column, result = struct.unpack_from("<HH2x8s", book.mem, at + 4)
            yield Formula(row, column, result, book.mem[at + 26 : at + 4 + size])
        at += 4 + size


def _mark_placeholders(marks: dict[str, Marks], formulas: dict[str, list[Formula]]) -> None:
    """A library that cannot calculate stores one result for every formula: empty text, or 0."""
    every = [formula for own in formulas.values() for formula in own]
    results = {formula.result for formula in every}
    if results not in ({EMPTY}, {ZERO}) or any(f.tokens.startswith(SHARED) for f in every):
        return
    for name, own in formulas.items():
        for row, column, result, tokens in own:
            if result == ZERO or EMPTY_TEXT.search(tokens):
                marks[name].doubtful.append((row, column))
                marks[name].placeholder = "0" if result == ZERO else "empty text"
            else:
                marks[name].texts[row][column] = UNCALCULATED


def _marks(book: Any, sheet: Any) -> Marks:
    marks = Marks(height=sheet.nrows, width=sheet.ncols)
    marks.hidden = {row for row, about in sheet.rowinfo_map.items() if about.hidden}
    marks.merges = [
        Merge(top, left, below - 1, beyond - 1) for top, below, left, beyond in sheet.merged_cells
    ]
    fonts = [
        POSITIONS.get(font.escapement, Look.PLAIN)
        | (Look.STRUCK if font.struck_out else Look.PLAIN)
        for font in book.font_list
    ]
    codes = {key: format_look(code.format_str or "") for key, code in book.format_map.items()}
    styles = {
        at: look
        for at, style in enumerate(book.xf_list)
        if (look := _font(fonts, style.font_index) | codes.get(style.format_key, Look.PLAIN))
    }
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                code = sheet.cell_value(row, column)
                marks.texts[row][column] = xlrd.error_text_from_code.get(code, "#ERROR")
            elif styles and kind and (style := sheet.cell_xf_index(row, column)) in styles:
                marks.looks[column][row] = styles[style]
    for (row, column), starts in sheet.rich_text_runlist_map.items():
        text = str(sheet.cell_value(row, column))
        own_font = book.xf_list[sheet.cell_xf_index(row, column)].font_index
        runs = [
            (text[start:end], _font(fonts, font))
            for (start, font), (end, _) in pairwise([(0, own_font), *starts, (len(text), 0)])
        ]
        marks.add_runs(row, column, runs)
    return marks


def _font(fonts: list[Look], index: int) -> Look:
    return fonts[index] if index < len(fonts) else Look.PLAIN
