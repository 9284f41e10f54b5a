"""Find the header among the first lines of a text file or a sheet."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cell_text import (
    MergedRange,
    Record,
    as_heading,
    as_text,
    has_number,
    non_blank,
    used_width,
)
from boltzdiv_flows.reading.layout import extra_lines
from boltzdiv_flows.reading.layout.column_names import column_names
from boltzdiv_flows.reading.layout.rows import Layout
from boltzdiv_flows.reading.table import ReadRequest, check_width

SAMPLE_ROWS = 300
MAX_MERGED_HEADER_LINES = 5


def find_layout(
    request: ReadRequest, sample: list[Record], merges: Sequence[MergedRange] = ()
) -> Layout:
    """Find the header and the column names in `sample`, the first records of a file.

    `merges` are a sheet's merged cells, given by line number and by position in a record.
    """
    spec, last_row = request.spec, request.spec.last_row or float("inf")
    rows = [(line, cells) for line, cells in sample if used_width(cells) and line <= last_row]
    if not rows:
        raise request.empty_file_error()
    check_width(request.label, max(used_width(cells) for _, cells in rows))

    header_line, header = _main_header_line(request, rows)
    first_line, warnings = header_line + 1, []
    if spec.names and spec.header_row is None and has_number(header):
        warnings.append(
            f"{request.label}: line {header_line} holds numbers, so it was read as a row. "
            f"If it is a header, set {spec.setting(f'header_row = {header_line}')}."
        )
        header_line, first_line, header = 0, header_line, []
    header_lines = _all_header_lines(request, rows, header_line, merges, warnings) if header else []
    first_line = header_lines[-1][0] + 1 if header_lines else first_line
    body = [cells for line, cells in rows if line >= first_line]
    names = list(spec.names) or _names(request, header_lines, header_line, body, merges)
    if names and names[0].startswith("#") and request.wants(names[0][1:]):
        names[0] = names[0][1:].strip()  # the header is written as a comment

    width = len(names)
    share = sum(used_width(cells) <= width <= len(cells) for cells in body) / max(len(body), 1)
    widths = {_most_common(map(len, body), width), len(header)}
    last_may_be_blank = any(len(cells) == width > used_width(cells) > 1 for cells in body)
    return Layout(
        request, header_line, first_line, names, share, widths, last_may_be_blank, warnings
    )


def _main_header_line(request: ReadRequest, rows: list[Record]) -> Record:
    """The line that `header_row` names, or else the likeliest. Line 0 means that there is none."""
    spec = request.spec
    if spec.header_row is None:
        return _likeliest_header(request, rows)
    header = dict(rows).get(spec.header_row, [])
    if spec.header_row and not header and not spec.names:
        raise InputError(
            f"{request.label} has no header on line {spec.header_row}. "
            f"Correct {spec.setting('header_row')}; lines count from 1."
        )
    return spec.header_row, header


def _likeliest_header(request: ReadRequest, rows: list[Record]) -> Record:
    """The line with most of the scenario's names. In a tie, the first that is as wide as the data."""
    data = [cells for _, cells in rows if has_number(cells) and not _is_comment(cells)]
    data_width = _most_common(map(used_width, data or [cells for _, cells in rows]), 1)
    following = {line: rows[index + 1 : index + 3] for index, (line, _) in enumerate(rows)}

    def rank(record: Record) -> tuple[int, bool, bool, int]:
        line, cells = record
        # With `names`, the scenario does not use the file's own headings.
        headings = [] if request.spec.names else [as_heading(cell).lstrip("#") for cell in cells]
        is_wide = used_width(cells) >= data_width and len(non_blank(cells)) >= min(data_width, 2)
        is_title = _is_comment(cells) or all(": " in as_text(cell) for cell in non_blank(cells))
        is_preamble = is_title or _is_numbering_above_header(cells, following[line])
        return len(request.wanted_among(headings)), is_wide and not is_preamble, is_wide, -line

    return max(rows, key=rank)


def _is_numbering_above_header(cells: Sequence[Any], following: list[Record]) -> bool:
    """Whether a line numbers the columns and the next line names them."""
    if not following or has_number(following[0][1]):
        return False
    if extra_lines.has_column_numbers(cells):
        return True
    # Any other label may precede the numbers. But `name,1,2,3` could also be the header itself,
    # so the next line must have a different heading for each column, and numbers must follow it.
    headings = set(map(as_heading, non_blank(following[0][1])))
    is_header_next = len(headings) >= used_width(cells) and has_number(following[-1][1])
    return is_header_next and extra_lines.has_column_numbers(non_blank(cells)[1:])


def _all_header_lines(
    request: ReadRequest,
    rows: list[Record],
    main_line: int,
    merges: Sequence[MergedRange],
    warnings: list[str],
) -> list[Record]:
    """The header's main line, and the lines above and below it that belong to the header."""
    spanning = [merge for merge in merges if merge.top <= main_line <= merge.bottom]
    first = min([main_line, *(merge.top for merge in spanning)])
    last = max([main_line, *(merge.bottom for merge in spanning)])
    if last - first >= MAX_MERGED_HEADER_LINES:  # a cell merged down the side of the whole table
        first = last = main_line
    for _ in range(2):
        above = dict(rows).get(first - 1, [])
        if used_width(above) > 1 and not _is_comment(above):
            first -= 1
    last = _last_header_line(request, rows, request.spec.header_row or last, warnings)
    return [(line, cells) for line, cells in rows if first <= line <= last]


def _last_header_line(
    request: ReadRequest, rows: list[Record], last: int, warnings: list[str]
) -> int:
    """Extend the header below line `last` by up to two lines of units or column numbers."""
    spec = request.spec
    for _ in range(2):
        (line, cells), *below = [row for row in rows if row[0] > last][:50] or [(0, [""])]
        place, is_numbering = (
            f"{request.label}: line {line}",
            extra_lines.is_numbering(cells, below),
        )
        if is_numbering == "maybe" or (is_numbering == "yes" and spec.header_row):
            warnings.append(
                f"{place} may be column numbers, but was read as a row. If it is not a row, "
                f"set {spec.setting(f'header_row = {line}')}."
            )
        if spec.header_row or not (is_numbering == "yes" or extra_lines.is_units(cells, below)):
            break
        remedy = f"If it is a row, set {spec.setting(f'header_row = {last}')}."
        last = line
        if is_numbering != "yes":
            warnings.append(f"{place} was read as part of the header. {remedy}")
            continue
        warnings.append(f"{place} numbers the columns, and was left out. {remedy}")
        if repeats := [later for later, other in rows if later > line and other == cells]:
            warnings.append(
                f"{request.label}: line {repeats[0]} repeats the column numbers, but was read as a "
                "row. Delete each such line, or filter it out with players.where."
            )
    return last


def _names(
    request: ReadRequest,
    header_lines: list[Record],
    main_line: int,
    body: list[Sequence[Any]],
    merges: Sequence[MergedRange],
) -> list[str]:
    """Name the columns, including any at the right that have data but no heading."""
    main = dict(header_lines).get(main_line, [])
    data_width = _most_common(map(used_width, body), 0)
    header_widths = [used_width(cells) for line, cells in header_lines if line >= main_line]
    width = max([*header_widths, min(data_width, len(main) or data_width)])
    is_numbers = extra_lines.has_column_numbers
    headings = [row for row in header_lines if row[0] == main_line or not is_numbers(row[1])]
    # `header_row` may point at the line of column numbers. The names are then in the line above.
    if len(headings) > 1 and is_numbers(main) and not request.wanted_among(map(as_heading, main)):
        headings.pop()
        main_line = headings[-1][0]
    return column_names(request, headings, main_line, merges, width)


def _is_comment(cells: Sequence[Any]) -> bool:
    """A lone # is not a comment, but the heading of a column of row numbers."""
    return bool(cells) and as_text(cells[0]).startswith("#") and len(as_text(cells[0])) > 1


def _most_common(values: Iterable[int], default: int) -> int:
    """The mode, and the largest one if there are several."""
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value), default=default)
