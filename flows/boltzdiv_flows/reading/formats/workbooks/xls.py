"""The marks of an xls workbook's sheets, through xlrd."""

import io
from itertools import pairwise
from pathlib import Path
from typing import Any

import xlrd

from boltzdiv_flows.reading.formats.workbooks.marks import Marks, Merge, with_footnote


def xls_marks(path: Path) -> dict[str, Marks] | None:
    """None if xlrd cannot read the file, which calamine may yet."""
    try:
        book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO())
    except OSError:
        raise
    except Exception:  # xlrd has no one class for a file that it cannot parse
        return None
    return {sheet.name: _marks(book, sheet) for sheet in book.sheets()}


def _marks(book: Any, sheet: Any) -> Marks:
    marks = Marks(height=sheet.nrows, width=sheet.ncols)
    marks.hidden = {row for row, about in sheet.rowinfo_map.items() if about.hidden}
    marks.merges = [
        Merge(top, left, below - 1, beyond - 1) for top, below, left, beyond in sheet.merged_cells
    ]
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                code = sheet.cell_value(row, column)
                marks.texts[row][column] = xlrd.error_text_from_code.get(code, "#ERROR")
    for (row, column), starts in sheet.rich_text_runlist_map.items():
        text = str(sheet.cell_value(row, column))
        own_font = book.xf_list[sheet.cell_xf_index(row, column)].font_index
        runs = (
            (text[start:end], bool(book.font_list[font].escapement))
            for (start, font), (end, _) in pairwise([(0, own_font), *starts, (len(text), 0)])
        )
        if shown := with_footnote(runs):
            marks.texts[row][column] = shown
    return marks
