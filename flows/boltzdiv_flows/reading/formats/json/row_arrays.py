"""Find the array of rows within a JSON document."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.formats.json.lines import as_cell
from boltzdiv_flows.reading.formats.unsupported import not_read
from boltzdiv_flows.reading.table import ReadRequest, normalize_names

DEPTH = 3
HEADERS, BODIES = ("columns", "fields", "headers"), ("data", "rows", "values", "records")
# Where ArcGIS, GeoJSON, Airtable and Elasticsearch put a row's own values.
WRAPPERS = ("attributes", "properties", "fields", "_source")


class Rows(NamedTuple):
    path: str
    """The keys that lead to it, joined by dots."""
    items: list[Any]
    """Objects, or arrays with the header first."""

    @property
    def names(self) -> list[str]:
        if isinstance(self.items[0], list):
            header = enumerate(self.items[0], 1)
            return [str(as_cell(name)) or f"column_{at}" for at, name in header]
        return _keys(self.items)


def find_rows(request: ReadRequest, document: Any) -> Rows:
    """The array that `table` names, or else the one that has most of the scenario's columns."""
    arrays = [_unwrapped(rows, request.wanted) for rows in _arrays(document, ())]
    hits = {rows.path: len(request.wanted & normalize_names(rows.names)) for rows in arrays}
    is_one_row = isinstance(document, dict) and bool(request.wanted & normalize_names(document))
    if is_one_row and not any(hits.values()):
        if all(
            isinstance(document[key], dict | list)
            for key in document
            if normalize_names([key]) <= request.wanted
        ):
            raise not_read(request.label, "JSON with an entry for each column")
        return Rows("", [document])
    if not arrays:
        raise not_read(request.label, "JSON without an array of rows")
    name, remedy = request.spec.table, f"Set table under [{request.spec.section}]"
    if name and any(hits.keys()):
        if name not in hits:
            raise InputError(
                f"{request.label} has no array of rows {name!r}. {remedy}. {suggestion(name, hits)}"
            )
        return next(rows for rows in arrays if rows.path == name)
    best = max(arrays, key=lambda rows: (hits[rows.path], len(rows.items)))
    alike = [path for path, count in hits.items() if count == hits[best.path] > 0]
    if len(alike) > 1:
        raise InputError(
            f"{request.label} has the columns in several arrays: "
            f"{', '.join(map(repr, alike[:10]))}. {remedy} to one, or save them as one array."
        )
    return best


def _arrays(value: Any, keys: tuple[str, ...]) -> Iterator[Rows]:
    """Those that could be the table, which a web service often wraps beside facts about it."""
    inner: dict[str, Any] = {}
    if isinstance(value, dict):
        inner = _with_header(value)
    elif isinstance(value, list) and value and isinstance(value[0], dict | list) and value[0]:
        yield Rows(".".join(keys), value)
        if isinstance(value[0], dict):
            inner = {str(at): item for at, item in enumerate(value, 1) if isinstance(item, list)}
    if len(keys) < DEPTH:
        for key, item in inner.items():
            yield from _arrays(item, (*keys, key))


def _with_header(wrapper: dict[str, Any]) -> dict[str, Any]:
    """With a header that stands apart put above its rows."""
    body = next((key for key in BODIES if _holds_arrays(wrapper.get(key))), None)
    if body is None:
        return wrapper
    rows = wrapper[body]
    for key in HEADERS:
        if isinstance(header := wrapper.get(key), list) and header:
            names = [one.get("name", one.get("id")) if type(one) is dict else one for one in header]
            # Some describe their columns and still start with the header.
            return wrapper | {key: None, body: rows if rows[0] == names else [names, *rows]}
    if body == "values" and "range" in wrapper:  # Google Sheets drops the blanks that end a row
        width = len(rows[0])
        rows = [
            row and row + [None] * (width - len(row)) if type(row) is list else row for row in rows
        ]
    return wrapper | {body: rows}


def _holds_arrays(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _unwrapped(rows: Rows, wanted: frozenset[str]) -> Rows:
    """Where the columns are one object down in each item. They then replace their namesakes."""
    first = rows.items[0]
    for key in WRAPPERS:
        if not (isinstance(first, dict) and isinstance(first.get(key), dict)):
            continue
        own = _keys([item.get(key) for item in rows.items if isinstance(item, dict)])
        if not wanted or (wanted & normalize_names(own)) - normalize_names(rows.names):
            blanks = dict.fromkeys(own)
            items = [
                item | blanks | item[key]
                if type(item) is dict and type(item.get(key)) is dict
                else item
                for item in rows.items
            ]
            return rows._replace(items=items)
    return rows


def _keys(items: list[Any]) -> list[str]:
    return list({key: None for item in items if isinstance(item, dict) for key in item})
