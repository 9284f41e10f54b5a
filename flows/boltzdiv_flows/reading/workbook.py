"""xlsx, xls and ods, through calamine."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.layout import SAMPLE_ROWS, Layout, Record, extent, find_layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import Request, Table, lines_from
from boltzdiv_flows.scenario import limits

# calamine gives an error such as #DIV/0!, or a formula that was never calculated, as a blank.
FAILED_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>/]* t="e"[^>/]*>|(?![^>]* t="str")[^>/]*>'
    rb"<f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>)"
)
FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})(\d+)"[^>/]*>|<c r="([A-Z])(\d{6,})"[^>/]*>')

Failed = dict[int, list[int]]


def read_workbook(request: Request) -> Table:
    try:
        failed = _inspect_archive(request) if zipfile.is_zipfile(request.path) else {}
        with request.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet, layout = _choose_sheet(request, book)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(
            f"{request.label} is damaged, locked with a password, or not a workbook ({error}). "
            "Save the table again as xlsx or CSV; unpack it if it is a zip archive."
        ) from None
    # Cells cannot slip sideways in a sheet, so whatever stands beside the table is no part of it.
    records, width = _records(sheet, failed.get(sheet.name, {})), len(layout.names)
    rows = layout.rows((line, cells[:width]) for line, cells in records)
    columns, lines = load_rows(request, layout.names, rows, typed=True)
    facts, warnings = layout.describe("row")
    return Table(
        request.label,
        request.relation,
        columns,
        lines_from(lines),
        line_word="row",
        broken=layout.broken,
        facts={"format": "workbook", "sheet": sheet.name, **facts},
        warnings=warnings,
        points_are_decimal=False,
    )


def _records(sheet: CalamineSheet, failed: Failed) -> Iterator[Record]:
    if sheet.start is None:
        return
    margin = sheet.start[1]  # rows come from the sheet's top, columns from the first in use
    for line, cells in enumerate(sheet.iter_rows(), 1):
        for column in failed.get(line, ()):
            if 0 <= column - margin < len(cells):
                cells[column - margin] = "#ERROR"
        yield line, cells


def _choose_sheet(request: Request, book: CalamineWorkbook) -> tuple[CalamineSheet, Layout]:
    spec, names = request.spec, book.sheet_names
    if isinstance(spec.sheet, int) and spec.sheet <= len(names):
        names = [names[spec.sheet - 1]]
    elif str(spec.sheet) in names:
        names = [str(spec.sheet)]
    elif spec.sheet is not None:
        raise InputError(
            f"{request.label} has no sheet {spec.sheet!r}; correct {spec.setting('sheet')}. "
            + suggestion(str(spec.sheet), names)
        )
    else:
        names = [data.name for data in book.sheets_metadata if data.typ == SheetTypeEnum.WorkSheet]

    found, refusals = [], []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        sample = list(islice(_records(sheet, {}), SAMPLE_ROWS + (spec.header_row or 0)))
        try:
            if any(extent(cells) for _, cells in sample):
                found.append((sheet, find_layout(request, sample)))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        empty = InputError(f"{request.label} is empty. Give a table with a header and some rows.")
        raise refusals[0] if refusals else empty
    best = max(found, key=lambda pair: (pair[1].hits, pair[0].height * pair[0].width))
    alike = [sheet.name for sheet, layout in found if layout.hits == best[1].hits > 0]
    if len(alike) > 1:
        raise InputError(
            f"{request.label} has the columns on several sheets: {', '.join(map(repr, alike))}. "
            f"Set {spec.setting('sheet')}."
        )
    return best


def _inspect_archive(request: Request) -> dict[str, Failed]:
    """Refuse a workbook that would fill the memory, and find each xlsx sheet's failed cells."""
    with zipfile.ZipFile(request.path) as archive:
        if (size := sum(entry.file_size for entry in archive.infolist())) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{request.label} unpacks to {size:,} bytes, and the limit is "
                f"{limits.WORKBOOK_BYTES:,}. Save the table as CSV or Parquet."
            )
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        failed: dict[str, Failed] = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
            xml = archive.read(posixpath.join("xl", targets[link]).lstrip("/"))
            _check_span(request, xml)
            cells = failed[sheet.get("name", "")] = {}
            for letters, row in FAILED_CELL.findall(xml):
                cells.setdefault(int(row), []).append(_column_number(letters) - 1)
        return failed


def _check_span(request: Request, xml: bytes) -> None:
    """calamine holds the whole rectangle of a sheet, however few of its cells are filled."""
    columns = rows = 1
    for match in FAR_CELL.finditer(xml):
        columns = max(columns, _column_number(match[1] or match[3]))
        rows = max(rows, int(match[2] or match[4]))
    if columns * rows > limits.WORKBOOK_CELLS:
        raise InputError(
            f"{request.label} has a sheet of {rows:,} rows by {columns:,} columns, and the limit "
            f"is {limits.WORKBOOK_CELLS:,} cells. Clear stray cells, or save the table as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
