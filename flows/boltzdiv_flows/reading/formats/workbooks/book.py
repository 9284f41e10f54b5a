"""Read an xlsx, xls or ods workbook: choose the sheet that has the table, and load its rows."""

import zipfile
from itertools import islice
from xml.etree import ElementTree
from xml.parsers import expat

import python_calamine as calamine

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.cell_text import used_width
from boltzdiv_flows.reading.formats import archives
from boltzdiv_flows.reading.formats.workbooks.format_warnings import FormatChecker
from boltzdiv_flows.reading.formats.workbooks.ods import ods_metadata
from boltzdiv_flows.reading.formats.workbooks.sheet import Sheet
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import SheetMetadata
from boltzdiv_flows.reading.formats.workbooks.xlsx import xlsx_metadata
from boltzdiv_flows.reading.layout.header import SAMPLE_ROWS, find_layout
from boltzdiv_flows.reading.layout.rows import Layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import ReadRequest, Table, line_lookup
from boltzdiv_flows.scenario import limits

XML_ERRORS = (ElementTree.ParseError, expat.ExpatError, KeyError, ValueError, OverflowError)
DAMAGE_ERRORS = (calamine.CalamineError, NotImplementedError, *XML_ERRORS, *archives.DAMAGE_ERRORS)


def read_workbook(request: ReadRequest) -> Table:
    label = request.label
    try:
        metadata = _read_metadata(request)
        with request.path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheet, layout = _choose_sheet(request, book, metadata or {})
    except InputError:
        raise
    except calamine.PasswordError:
        raise InputError(f"{label} is locked with a password. Save it without one.") from None
    except DAMAGE_ERRORS as error:
        raise InputError(
            f"{label} is a damaged workbook ({error}). Save the table again as xlsx or CSV."
        ) from None

    formats = FormatChecker(request, sheet, layout.names)
    rows = layout.data_rows(sheet.table_records(layout.first_line, len(layout.names)))
    columns, line_numbers = load_rows(request, layout.names, formats.collect(rows), typed=True)
    layout_facts, warnings = layout.summary("row")
    if metadata is None:
        warnings.append(
            f"{label}: in this workbook format, error cells and merged cells are read as blanks. "
            "Save it as xlsx to have them checked."
        )
    if request.spec.sheet is None and sheet.name not in _visible_sheets(book):
        warnings.append(
            f"{label}: the hidden sheet {sheet.name!r} was read, as no visible one has as many of "
            f"the columns. Check that it is up to date, and confirm it with {request.spec.setting('sheet')}."
        )
    return Table(
        label,
        request.relation,
        columns,
        {"format": "workbook", "sheet": sheet.name, **layout_facts},
        line_lookup(line_numbers),
        broken=layout.broken,
        warnings=[*warnings, *sheet.hidden_row_warnings(label, line_numbers), *formats.warnings()],
        column_warnings=sheet.column_warnings(label),
        points_are_decimal=False,
    )


def _read_metadata(request: ReadRequest) -> dict[str, SheetMetadata] | None:
    """The metadata of each sheet by name. None for a format that we cannot scan, such as xlsb."""
    with request.path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if not is_zip:
        from boltzdiv_flows.reading.formats.workbooks.xls import xls_metadata  # imports xlrd

        return xls_metadata(request.path)
    with zipfile.ZipFile(request.path) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{request.label} unpacks to {size:,} bytes, and the limit is "
                f"{limits.WORKBOOK_BYTES:,}. Save the table as CSV or Parquet."
            )
        members = archives.member_names(archive)
        if "xl/workbook.xml" in members:
            return xlsx_metadata(archive, members)
        return ods_metadata(archive) if "content.xml" in members else None


def _choose_sheet(
    request: ReadRequest, book: calamine.CalamineWorkbook, metadata: dict[str, SheetMetadata]
) -> tuple[Sheet, Layout]:
    """The sheet with most of the scenario's columns. A visible sheet wins over a hidden one."""
    layouts, errors, visible = {}, [], _visible_sheets(book)
    for name in _candidate_sheets(request, book):
        sheet_metadata = metadata.get(name, SheetMetadata())
        _check_size(request, sheet_metadata)
        sheet = Sheet(book.get_sheet_by_name(name), sheet_metadata)
        sample = list(islice(sheet.records(), SAMPLE_ROWS + (request.spec.header_row or 0)))
        try:
            if any(used_width(cells) for _, cells in sample):
                layouts[sheet] = find_layout(request, sample, sheet.merges_in_records())
        except InputError as error:
            errors.append(error)
    if not layouts:
        raise errors[0] if errors else request.empty_file_error()
    ranks = {sheet: (layouts[sheet].wanted_count, sheet.name in visible) for sheet in layouts}
    best = max(layouts, key=lambda sheet: (ranks[sheet], sheet.values.height * sheet.values.width))
    tied = [sheet.name for sheet in layouts if ranks[sheet] == ranks[best]]
    if len(tied) > 1 and layouts[best].wanted_count:
        raise InputError(
            f"{request.label} has the columns on several sheets: {', '.join(map(repr, tied))}. "
            f"Set {request.spec.setting('sheet')}."
        )
    return best, layouts[best]


def _candidate_sheets(request: ReadRequest, book: calamine.CalamineWorkbook) -> list[str]:
    """The sheet that the scenario names, or else all worksheets, without charts and macros."""
    spec, names = request.spec, book.sheet_names
    if spec.sheet is None:
        return [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    if isinstance(spec.sheet, int) and spec.sheet <= len(names):
        return [names[spec.sheet - 1]]
    if str(spec.sheet) in names:
        return [str(spec.sheet)]
    remedy = f"correct {spec.setting('sheet')}. {suggestion(str(spec.sheet), names)}"
    raise InputError(f"{request.label} has no sheet {spec.sheet!r}; {remedy}")


def _visible_sheets(book: calamine.CalamineWorkbook) -> set[str]:
    return {s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible}


def _check_size(request: ReadRequest, sheet: SheetMetadata) -> None:
    """calamine allocates the whole rectangle of a sheet, however few of its cells are filled."""
    if sheet.height * sheet.width > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{request.label} has a sheet of {sheet.height:,} rows by {sheet.width:,} columns, and "
            f"the limit is {limits.WORKBOOK_CELLS:,} cells. Clear stray cells, or save the table as CSV."
        )
