"""JSON Lines: one object on each line, whose keys may differ from line to line."""

import json
from collections.abc import Iterator
from typing import Any

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.json.objects import joined_spellings
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import BrokenRow, ReadRequest, Table, check_width, lines_from


def read_json_lines(request: ReadRequest, text: TextFile) -> Table:
    names: list[str] = []
    broken: list[BrokenRow] = []

    def rows() -> Iterator[Record]:
        known: set[str] = set()
        for number, line in enumerate(text.lines(), 1):
            if (row := _object(line)) is None:
                if line.strip():
                    reason = "this is not one whole JSON object. Mend or remove the line"
                    broken.append(BrokenRow(number, line.strip(), reason))
                continue
            if not known.issuperset(row):
                names.extend(key for key in row if key not in known)
                known.update(row)
                check_width(request.label, len(names))
            yield number, [as_cell(row.get(name)) for name in names]

    columns, lines = load_rows(request, names, rows(), typed=True)
    if not names:
        raise InputError(f"{request.label} is not JSON Lines. Save one whole object on each line.")
    columns, warnings = joined_spellings(request, columns)
    return Table(
        request.label,
        request.relation,
        columns,
        lines_from(lines),
        broken=broken,
        facts={"format": "JSON Lines", "encoding": text.encoding},
        warnings=text.warnings + warnings,
    )


def _object(line: str) -> dict[str, Any] | None:
    try:
        row = json.loads(line)
        if "\\ud" in line.lower():
            json.dumps(row, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except (ValueError, RecursionError):
        return None
    return row if isinstance(row, dict) else None


def as_cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else value
