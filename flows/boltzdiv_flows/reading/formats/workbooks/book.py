"""xlsx, xls and ods: find the sheet that has the table, and read it."""

import zipfile
import zlib
from itertools import islice
from xml.etree import ElementTree
from xml.parsers import expat

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.cell_text import extent
from boltzdiv_flows.reading.formats.workbooks.format_warnings import OddLooks
from boltzdiv_flows.reading.formats.workbooks.ods import ods_marks
from boltzdiv_flows.reading.formats.workbooks.sheet import Sheet
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import Marks
from boltzdiv_flows.reading.formats.workbooks.xlsx import xlsx_marks
from boltzdiv_flows.reading.layout import SAMPLE_ROWS, Layout, find_layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import ReadRequest, Table, lines_from
from boltzdiv_flows.scenario import limits

DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError),
    *(ElementTree.ParseError, expat.ExpatError, KeyError, ValueError),
)


def read_workbook(request: ReadRequest) -> Table:
    label = request.label
    try:
        marks = _marks(request)
        with request.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet, layout = _choose_sheet(request, book, marks or {})
    except InputError:
        raise
    except PasswordError:
        raise InputError(f"{label} is locked with a password. Save it without one.") from None
    except DAMAGE as error:
        raise InputError(
            f"{label} is a damaged workbook ({error}). Save the table again as xlsx or CSV."
        ) from None
    odd = OddLooks(request, sheet, layout.names)
    rows = odd.watch(layout.rows(sheet.table(layout.first_line, len(layout.names))))
    columns, lines = load_rows(request, layout.names, rows, typed=True)
    facts, warnings = layout.describe("row")
    if marks is None:
        warnings.append(
            f"{label}: in this kind of workbook, error cells and merged cells read as blanks. "
            "Save it as xlsx to have them checked."
        )
    if request.spec.sheet is None and sheet.name in _hidden(book):
        warnings.append(
            f"{label}: the hidden sheet {sheet.name!r} was read, as no visible one has as many of "
            f"the columns. Check that it is up to date, and confirm it with {request.spec.setting('sheet')}."
        )
    return Table(
        label,
        request.relation,
        columns,
        lines_from(lines),
        line_word="row",
        broken=layout.broken,
        facts={"format": "workbook", "sheet": sheet.name, **facts},
        warnings=warnings + sheet.warnings(label, lines) + odd.warnings(),
        column_warnings=sheet.remarks(label),
        points_are_decimal=False,
    )


def _hidden(book: CalamineWorkbook) -> set[str]:
    return {data.name for data in book.sheets_metadata if data.visible != SheetVisibleEnum.Visible}


def _sheet_names(request: ReadRequest, book: CalamineWorkbook) -> list[str]:
    spec, names = request.spec, book.sheet_names
    if spec.sheet is None:
        return [data.name for data in book.sheets_metadata if data.typ == SheetTypeEnum.WorkSheet]
    if isinstance(spec.sheet, int) and spec.sheet <= len(names):
        return [names[spec.sheet - 1]]
    if str(spec.sheet) in names:
        return [str(spec.sheet)]
    raise InputError(
        f"{request.label} has no sheet {spec.sheet!r}; correct {spec.setting('sheet')}. "
        + suggestion(str(spec.sheet), names)
    )


def _choose_sheet(
    request: ReadRequest, book: CalamineWorkbook, marks: dict[str, Marks]
) -> tuple[Sheet, Layout]:
    found, refusals, hidden = [], [], _hidden(book)
    for name in _sheet_names(request, book):
        _check_span(request, own := marks.get(name, Marks()))
        sheet = Sheet(book.get_sheet_by_name(name), own)
        sample = list(islice(sheet.records(), SAMPLE_ROWS + (request.spec.header_row or 0)))
        try:
            if any(extent(cells) for _, cells in sample):
                found.append((sheet, find_layout(request, sample, sheet.merged)))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        empty = InputError(f"{request.label} is empty. Give a table with a header and some rows.")
        raise refusals[0] if refusals else empty

    def merit(pair: tuple[Sheet, Layout]) -> tuple[int, bool]:
        return pair[1].hits, pair[0].name not in hidden

    best = max(found, key=lambda pair: (merit(pair), pair[0].values.height * pair[0].values.width))
    alike = [pair[0].name for pair in found if merit(pair) == merit(best)]
    if len(alike) > 1 and best[1].hits:
        raise InputError(
            f"{request.label} has the columns on several sheets: {', '.join(map(repr, alike))}. "
            f"Set {request.spec.setting('sheet')}."
        )
    return best


def _marks(request: ReadRequest) -> dict[str, Marks] | None:
    """Each sheet's; None for a kind that we cannot look into."""
    with request.path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if not is_archive:
        from boltzdiv_flows.reading.formats.workbooks.xls import xls_marks

        return xls_marks(request.path)
    with zipfile.ZipFile(request.path) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{request.label} unpacks to {size:,} bytes, and the limit is "
                f"{limits.WORKBOOK_BYTES:,}. Save the table as CSV or Parquet."
            )
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        if "xl/workbook.xml" in names:
            return xlsx_marks(archive)
        return ods_marks(archive) if "content.xml" in names else None


def _check_span(request: ReadRequest, marks: Marks) -> None:
    """calamine holds the whole rectangle of a sheet, however few of its cells are filled."""
    if marks.height * marks.width > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{request.label} has a sheet of {marks.height:,} rows by {marks.width:,} columns, and "
            f"the limit is {limits.WORKBOOK_CELLS:,} cells. Clear stray cells, or save the table as CSV."
        )
