"""Read a JSON document that holds an array of objects, or an array of arrays with a header."""

import json
from collections.abc import Iterator
from typing import Any

from boltzdiv_errors import InputError, counted
from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.json import values
from boltzdiv_flows.reading.formats.json.row_arrays import find_row_array
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.table import BrokenRow, ReadRequest, Table, check_width
from boltzdiv_flows.scenario import limits


def read_json_document(request: ReadRequest, text: TextFile) -> Table | None:
    """None if the file is not one JSON document, but may be JSON Lines."""
    document = _parse_document(request, text)
    if document is None:
        return None
    array = find_row_array(request, document)
    names, row_type, broken = array.names, type(array.items[0]), []
    check_width(request.label, len(names))

    def rows() -> Iterator[Record]:
        for number, item in enumerate(array.items, 1):
            if item == []:
                continue
            if type(item) is not row_type:
                reason = "this item does not have the same shape as the first. Fix or remove it"
                broken.append(BrokenRow(number, json.dumps(item), reason))
            elif row_type is list and len(item) != len(names):
                problem = f"this item has {counted(len(item), 'value')} and the header {len(names)}"
                reason = f"{problem}. Fix it, and write null for a blank"
                broken.append(BrokenRow(number, json.dumps(item), reason))
            elif row_type is dict:
                yield number, [values.as_cell(item.get(name)) for name in names]
            elif number > 1:  # the first array is the header
                yield number, list(map(values.as_cell, item))

    table = values.load_table(text, "JSON", names, rows())
    table.line_word, table.broken = "item", broken
    if array.path:
        table.facts["array"] = array.path
    if row_type is dict:
        values.merge_key_spellings(request, table)
    return table


def _parse_document(request: ReadRequest, text: TextFile) -> Any:
    """None for a file that starts with an object but is too large or is not one document."""
    start = text.start().lstrip()
    may_be_json_lines = start.startswith("{")
    if may_be_json_lines and "}\n{" in start.replace("\r", "").replace(" ", ""):
        return None
    if request.path.stat().st_size > limits.JSON_BYTES:
        problem = f"is a JSON array of more than {limits.JSON_BYTES:,} bytes, the limit"
        remedy = "Save it as JSON Lines, with one object on each line"
    else:
        try:
            return values.parse_json(request.path.read_text(text.encoding).removeprefix("\ufeff"))
        except (ValueError, RecursionError) as error:
            problem = f"starts as a JSON array, but is not valid JSON ({error})"
            remedy = "Fix the file at that place"
    if may_be_json_lines:
        return None
    raise InputError(f"{request.label} {problem}. {remedy}.")
