"""A JSON document that holds a table: an array of objects, or of arrays with the header first."""

import json
from collections.abc import Iterator
from typing import Any

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.json.lines import as_cell
from boltzdiv_flows.reading.formats.json.objects import joined_spellings
from boltzdiv_flows.reading.formats.json.row_arrays import find_rows
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import BrokenRow, ReadRequest, Table, check_width, lines_from
from boltzdiv_flows.scenario import limits


def read_json_array(request: ReadRequest, text: TextFile) -> Table | None:
    """None if the file may be JSON Lines."""
    document = _document(request, text)
    if document is None:
        return None
    found = find_rows(request, document)
    items, names, broken = found.items, found.names, []
    check_width(request.label, len(names))
    kind = type(items[0])

    def rows() -> Iterator[Record]:
        for number, item in enumerate(items, 1):
            if item == []:
                continue
            if type(item) is not kind:
                reason = "this item is not shaped like the first. Mend or remove it"
                broken.append(BrokenRow(number, json.dumps(item), reason))
            elif kind is list and len(item) != len(names):
                reason = (
                    f"this item has {counted(len(item), 'value')} and the header {len(names)}. "
                    "Mend it, with null for a blank"
                )
                broken.append(BrokenRow(number, json.dumps(item), reason))
            elif kind is dict:
                yield number, [as_cell(item.get(name)) for name in names]
            elif number > 1:
                yield number, list(map(as_cell, item))

    columns, lines = load_rows(request, names, rows(), typed=True)
    columns, warnings = joined_spellings(request, columns) if kind is dict else (columns, [])
    return Table(
        request.label,
        request.relation,
        columns,
        lines_from(lines),
        line_word="item",
        broken=broken,
        facts={"format": "JSON", "encoding": text.encoding}
        | ({"array": found.path} if found.path else {}),
        warnings=text.warnings + warnings,
    )


def _document(request: ReadRequest, text: TextFile) -> Any:
    start = text.start().lstrip()
    if start.startswith("{") and "}\n{" in start.replace("\r", "").replace(" ", ""):
        return None
    if request.path.stat().st_size > limits.JSON_BYTES:
        if start.startswith("{"):
            return None
        raise InputError(
            f"{request.label} is a JSON array of more than {limits.JSON_BYTES:,} bytes, the limit. "
            "Save it as JSON Lines, with one object on each line."
        )
    try:
        whole = request.path.read_text(text.encoding).removeprefix("\ufeff")
        document = json.loads(whole)
        if "\\ud" in whole or "\\uD" in whole:  # half a surrogate pair is not text
            json.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        if start.startswith("{"):
            return None
        raise InputError(
            f"{request.label} starts as a JSON array, but is not one ({error}). Mend it there."
        ) from None
    return document
