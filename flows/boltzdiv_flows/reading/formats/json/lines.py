"""Read JSON Lines: one object on each line. The keys may differ from line to line."""

from collections.abc import Iterator

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.json import values
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.table import BrokenRow, ReadRequest, Table, check_width


def read_json_lines(request: ReadRequest, text: TextFile) -> Table:
    names: list[str] = []  # grows as new keys appear
    broken: list[BrokenRow] = []

    def rows() -> Iterator[Record]:
        known_keys: set[str] = set()
        for number, line in enumerate(text.lines(), 1):
            try:
                row = values.parse_json(line)
            except (ValueError, RecursionError):
                row = None
            if isinstance(row, dict):
                if not known_keys.issuperset(row):
                    names.extend(key for key in row if key not in known_keys)
                    known_keys.update(row)
                    check_width(request.label, len(names))
                yield number, [values.as_cell(row.get(name)) for name in names]
            elif line.strip():
                reason = "this is not one whole JSON object. Fix or remove the line"
                broken.append(BrokenRow(number, line.strip(), reason))

    table = values.load_table(text, "JSON Lines", names, rows())
    if not names:
        raise InputError(f"{request.label} is not JSON Lines. Save one whole object on each line.")
    table.line_word, table.broken = "line", broken
    values.merge_key_spellings(request, table)
    return table
