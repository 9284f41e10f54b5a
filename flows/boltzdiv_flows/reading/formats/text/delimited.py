"""Read CSV, TSV and other delimited text.

Normally Python reads the file line by line, and so knows the line number of every row. A large file
with regular rows is left to DuckDB's parallel reader instead: see `fast_path`.
"""

import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from boltzdiv_flows.reading.cell_text import TEXT_FORMULA, has_number
from boltzdiv_flows.reading.formats.text.decoding import TextFile, chunks
from boltzdiv_flows.reading.formats.text.fast_path import has_text_formulas, try_fast_path
from boltzdiv_flows.reading.formats.text.splitting import split_lines
from boltzdiv_flows.reading.formats.unsupported import format_error
from boltzdiv_flows.reading.layout.header import SAMPLE_ROWS, find_layout
from boltzdiv_flows.reading.layout.rows import Layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, line_lookup
from boltzdiv_sql.database import literal

DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
SEP_LINE = re.compile(r'(?i)"?sep=(.)"?[,;\t]*\s*')  # Excel's way to declare the delimiter


def read_delimited(request: ReadRequest, text: TextFile, scratch: Path) -> Table:
    head = list(islice(text.lines(), SAMPLE_ROWS + (request.spec.header_row or 0)))
    delimiter, layout = _choose_delimiter(request, head)
    _refuse_fixed_width(layout, head)
    _detect_row_names(layout, head, delimiter)

    fast = None if request.line_by_line else try_fast_path(text, layout, delimiter, head, scratch)
    if fast is None:
        rows = layout.data_rows(split_lines(text.lines(), delimiter, len(layout.names)), delimiter)
        columns, line_numbers = load_rows(request, layout.names, rows, typed=False)
        lines = line_lookup(line_numbers)
    else:
        request.con.execute(f"CREATE VIEW {request.relation} AS {fast.query}")
        columns = [Column(name, f"c{i}", f"c{i}") for i, name in enumerate(layout.names)]
        lines = partial(np.add, fast.first_line)
    if fast.has_text_formulas if fast else any(map(has_text_formulas, chunks(request.path))):
        columns = list(map(_unwrap_text_formulas, columns))

    layout_facts, warnings = layout.summary("line")
    delimiter_name = DELIMITERS.get(delimiter, repr(delimiter))
    return Table(
        request.label,
        request.relation,
        columns,
        {"format": "text", "encoding": text.encoding, "delimiter": delimiter_name, **layout_facts},
        lines,
        line_word="line",
        broken=layout.broken,
        warnings=text.warnings + warnings,
        points_are_decimal=delimiter == ",",
        expected_rows=fast.rows if fast else None,
        pieces=fast.pieces.copy if fast else None,
    )


def _choose_delimiter(request: ReadRequest, head: list[str]) -> tuple[str, Layout]:
    """Try each possible delimiter on the first lines. A `sep=` line is blanked out in `head`."""
    if sep_line := SEP_LINE.fullmatch(head[0]):
        head[0] = "\n"
    present = [mark for mark in DELIMITERS if any(mark in line for line in head)]
    absent = [mark for mark in ",;\t|" if mark not in present]  # right for a table of one column
    declared = request.spec.delimiter or (sep_line and sep_line[1])
    candidates = [declared] if declared else present + absent[:1]
    layouts = {mark: find_layout(request, list(split_lines(head, mark))) for mark in candidates}
    return max(layouts.items(), key=lambda item: _rank(item[1]))


def _rank(layout: Layout) -> tuple[int, bool, float, int]:
    width, share = len(layout.names), layout.fitting_share
    return layout.wanted_count, width > 1 and share > 0.2, share, width


def _refuse_fixed_width(layout: Layout, head: list[str]) -> None:
    """Splitting such a table at spaces would shift the cells after a blank or a two-word name."""
    request = layout.request
    if request.spec.delimiter == " ":
        splits_badly = layout.fitting_share < 0.9
    else:
        splits_badly = not layout.wanted_count and (bool(request.wanted) or len(layout.names) == 1)
    lines = [line.strip() for line in head if line.strip()]
    aligned = sum("  " in line and not re.search(r"[,;|]\s|\s[,;|]|\t", line) for line in lines)
    if splits_badly and len(lines) > 1 and aligned > 0.6 * len(lines):
        raise format_error(request.label, "a table with columns aligned by spaces (fixed width)")


def _detect_row_names(layout: Layout, head: list[str], delimiter: str) -> None:
    """Handle rows that have one cell more than the header.

    Either each row ends with a delimiter, or R's write.table has put a row name before it, for
    which the header has no heading. In the second case, add a column name to the layout.
    """
    request, width = layout.request, len(layout.names)
    records = dict(split_lines(head, delimiter))
    body = {line: cells for line, cells in records.items() if line >= layout.first_line and cells}
    wider = [line for line, cells in body.items() if len(cells) == width + 1]
    header = records.get(layout.header_line, [])
    if request.spec.names or len(header) != width or not wider or len(wider) < 0.9 * len(body):
        return
    first_cells = [body[line][0] for line in wider]
    start_quoted = all(head[line - 1].startswith('"') for line in [layout.header_line, *wider])
    # R quotes a row name even if it is a number, but never quotes a numeric value.
    has_unquoted_number = has_number(head[wider[0] - 1].split(delimiter))
    are_quoted_like_r = has_unquoted_number and all(map(str.isdigit, first_cells))
    last_is_filled = any(body[line][-1].strip() for line in wider)
    problem = f"{request.label}: from line {wider[0]}, each row has one cell more than the header."
    remedy = f"give each column its name with {request.spec.setting('names')}."
    if start_quoted and (are_quoted_like_r or last_is_filled):
        layout.names.insert(0, "row_name")
        action = "The first cell was read as the row's name, as R writes it. If it is not,"
    elif start_quoted or first_cells == [str(number + 1) for number in range(len(wider))]:
        action = "The last cell was dropped. If it is the first cell that has no heading,"
    else:
        return
    layout.warnings.append(f"{problem} {action} {remedy}")


def _unwrap_text_formulas(column: Column) -> Column:
    text = rf"regexp_replace({column.text}, {literal(TEXT_FORMULA)}, '\1')"
    return column._replace(text=text, number_text=text)
