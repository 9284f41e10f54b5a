"""CSV and its kin.

Python reads a file line by line and knows every line's number. A large file whose rows look clean
goes to DuckDB's parallel reader instead, and comes back here if it turns out not to be.
"""

import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from boltzdiv_flows.reading.cell_text import NUMERIC
from boltzdiv_flows.reading.formats.text.decoding import TextFile, chunks
from boltzdiv_flows.reading.formats.text.fast_path import clean_body, has_formulas
from boltzdiv_flows.reading.formats.text.splitting import records_of
from boltzdiv_flows.reading.formats.unsupported import not_read
from boltzdiv_flows.reading.headings import WRAPPED
from boltzdiv_flows.reading.layout import SAMPLE_ROWS, Layout, find_layout
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, lines_from
from boltzdiv_sql.database import literal

DELIMITERS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar"}
SEP_LINE = re.compile(r'(?i)"?sep=(.)"?[,;\t]*\s*')


def read_delimited(request: ReadRequest, text: TextFile, scratch: Path) -> Table:
    head = list(islice(text.lines(), SAMPLE_ROWS + (request.spec.header_row or 0)))
    declared = SEP_LINE.fullmatch(head[0])
    if declared:
        head[0] = "\n"
    given = request.spec.delimiter or (declared and declared[1])
    layouts = {
        delimiter: find_layout(request, list(records_of(iter(head), delimiter)))
        for delimiter in ([given] if given else _candidates(head))
    }
    delimiter = max(layouts, key=lambda delimiter: _merit(layouts[delimiter]))
    layout = layouts[delimiter]
    _refuse_aligned(layout, head)
    _name_row_names(layout, head, delimiter)
    width = len(layout.names)

    body = None if request.careful else clean_body(text, layout, delimiter, head, scratch)
    if body is None:
        records = records_of(text.lines(), delimiter, width)
        columns, numbers = load_rows(
            request, layout.names, layout.rows(records, delimiter), typed=False
        )
        lines = lines_from(numbers)
    else:
        request.con.execute(f"CREATE VIEW {request.relation} AS {body.query}")
        columns = [Column(name, f"c{at}", f"c{at}") for at, name in enumerate(layout.names)]
        lines = partial(np.add, body.first_line)
    if body.has_formulas if body else any(map(has_formulas, chunks(request.path))):
        columns = list(map(_unwrapped, columns))
    facts, warnings = layout.describe("line")
    return Table(
        request.label,
        request.relation,
        columns,
        lines,
        broken=layout.broken,
        facts={
            "format": "text",
            "encoding": text.encoding,
            "delimiter": DELIMITERS.get(delimiter, repr(delimiter)),
            **facts,
        },
        warnings=text.warnings + warnings,
        points_are_decimal=delimiter == ",",
        expected_rows=body.rows if body else None,
        pieces=body.pieces.copy if body else None,
    )


def _unwrapped(column: Column) -> Column:
    text = rf"regexp_replace({column.text}, {literal(WRAPPED)}, '\1')"
    return column._replace(text=text, number_text=text)


def _refuse_aligned(layout: Layout, head: list[str]) -> None:
    """Cut at its spaces, such a table would shift wherever a cell is blank or has two words."""
    request = layout.request
    if request.spec.delimiter == " ":
        unread = layout.fit < 0.9
    else:
        unread = not layout.hits and (bool(request.wanted) or len(layout.names) == 1)
    lines = [line.strip() for line in head if line.strip()]
    spaced = sum("  " in line and not re.search(r"[,;|]\s|\s[,;|]|\t", line) for line in lines)
    if unread and len(lines) > 1 and spaced > 0.6 * len(lines):
        raise not_read(request.label, "a table with columns aligned by spaces (fixed width)")


def _name_row_names(layout: Layout, head: list[str], delimiter: str) -> None:
    """R starts each row with a name that has no heading, which looks like a trailing delimiter."""
    request, width = layout.request, len(layout.names)
    records = dict(records_of(iter(head), delimiter))
    body = {line: cells for line, cells in records.items() if line >= layout.first_line and cells}
    wider = [line for line, cells in body.items() if len(cells) == width + 1]
    header = records.get(layout.header_line, [])
    if request.spec.names or len(header) != width or not wider or len(wider) < 0.9 * len(body):
        return
    are_quoted = all(head[line - 1].startswith('"') for line in [layout.header_line, *wider])
    count_up = [body[line][0] for line in wider] == [str(at + 1) for at in range(len(wider))]
    are_numbers = all(body[line][0].isdigit() for line in wider)
    # R quotes a row's name even if it is a number, and never a number itself.
    has_bare_number = any(NUMERIC.fullmatch(cell) for cell in head[wider[0] - 1].split(delimiter))
    ends_filled = any(body[line][-1].strip() for line in wider)
    place = f"{request.label}: from line {wider[0]}, each row has one cell more than the header."
    remedy = f"give each column its name with {request.spec.setting('names')}."
    if are_quoted and ((are_numbers and has_bare_number) or ends_filled):
        layout.names.insert(0, "row_name")
        layout.warnings.append(
            f"{place} The first was read as the row's name, as R writes it. If it is not, {remedy}"
        )
    elif are_quoted or count_up:
        layout.warnings.append(
            f"{place} The last was dropped. If it is the first that has no heading, {remedy}"
        )


def _candidates(head: list[str]) -> list[str]:
    """Those that occur, and one that does not, for a table of a single column."""
    present = [mark for mark in DELIMITERS if any(mark in line for line in head)]
    return present + [mark for mark in ",;\t|" if mark not in present][:1]


def _merit(layout: Layout) -> tuple[int, bool, float, int]:
    return layout.hits, len(layout.names) > 1 and layout.fit > 0.2, layout.fit, len(layout.names)
