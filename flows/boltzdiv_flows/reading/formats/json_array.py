"""A JSON document that holds a table: an array of objects, or of arrays with the header first."""

import json
from collections.abc import Iterator
from typing import Any

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.json_lines import as_cell
from boltzdiv_flows.reading.formats.kinds import not_read
from boltzdiv_flows.reading.formats.text import TextFile
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import BrokenRow, Request, Table, check_width, folded, lines_from
from boltzdiv_flows.scenario import limits


def read_json_array(request: Request, text: TextFile) -> Table | None:
    """None if the file may be JSON Lines."""
    document = _document(request, text)
    if document is None:
        return None
    arrays = list(_arrays(document))
    is_one_row = isinstance(document, dict) and bool(request.wanted & folded(document))
    if is_one_row and not any(request.wanted & folded(_names(items)) for items in arrays):
        if any(isinstance(value, dict | list) for value in document.values()) and all(
            isinstance(document[key], dict | list)
            for key in document
            if folded([key]) <= request.wanted
        ):
            raise not_read(request.label, "JSON with an entry for each column")
        arrays = [[document]]
    if not arrays:
        raise not_read(request.label, "JSON without an array of rows")
    items = max(arrays, key=lambda items: (len(request.wanted & folded(_names(items))), len(items)))
    names, broken = _names(items), []
    check_width(request.label, len(names))
    kind = type(items[0])

    def rows() -> Iterator[Record]:
        for number, item in enumerate(items, 1):
            if type(item) is not kind or (kind is list and len(item) != len(names)):
                reason = "this item is not shaped like the first. Mend or remove it"
                broken.append(BrokenRow(number, json.dumps(item), reason))
            elif kind is dict:
                yield number, [as_cell(item.get(name)) for name in names]
            elif number > 1:
                yield number, list(map(as_cell, item))

    columns, lines = load_rows(request, names, rows(), typed=True)
    return Table(
        request.label,
        request.relation,
        columns,
        lines_from(lines),
        line_word="item",
        broken=broken,
        facts={"format": "JSON", "encoding": text.encoding},
        warnings=text.warnings,
    )


def _document(request: Request, text: TextFile) -> Any:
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


def _arrays(value: Any, depth: int = 0) -> Iterator[list[Any]]:
    """Those that could be the table, which a web service often wraps beside facts about it."""
    if isinstance(value, dict) and depth < 3:
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield [value["columns"], *value["data"]]
        for inner in value.values():
            yield from _arrays(inner, depth + 1)
    elif isinstance(value, list) and value and isinstance(value[0], dict | list) and value[0]:
        yield value
        if isinstance(value[0], dict) and isinstance(value[-1], list) and depth < 3:
            yield from _arrays(value[-1], depth + 1)


def _names(items: list[Any]) -> list[str]:
    if isinstance(items[0], list):
        return [str(as_cell(name)) or f"column_{at}" for at, name in enumerate(items[0], 1)]
    return list({key: None for item in items if isinstance(item, dict) for key in item})
