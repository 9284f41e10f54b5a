"""Find the array of rows within a JSON document, which web services often wrap in metadata."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.formats.json.values import as_cell
from boltzdiv_flows.reading.formats.unsupported import format_error
from boltzdiv_flows.reading.table import ReadRequest

MAX_DEPTH = 3
# The usual keys in a document such as {"columns": ["id", "pay"], "data": [["a", 1]]}.
HEADER_KEYS = ("columns", "fields", "headers")
BODY_KEYS = ("data", "rows", "values", "records")
# The keys under which ArcGIS, GeoJSON, Airtable and Elasticsearch nest a row's values.
NESTED_VALUE_KEYS = ("attributes", "properties", "fields", "_source")


class RowArray(NamedTuple):
    path: str
    """The keys that lead to the array, joined by dots. Empty if it is the whole document."""
    items: list[Any]
    """Objects, or arrays of which the first is the header."""

    @property
    def names(self) -> list[str]:
        if isinstance(self.items[0], list):
            header = enumerate(self.items[0], 1)
            return [str(as_cell(name)) or f"column_{number}" for number, name in header]
        return _all_keys(self.items)


def find_row_array(request: ReadRequest, document: Any) -> RowArray:
    """The array that the key `table` names, or else the one with most of the scenario's columns."""
    arrays = [_lift_nested_values(request, array) for array in _candidate_arrays(document, ())]
    counts = {array.path: len(request.wanted_among(array.names)) for array in arrays}
    top_level = list(filter(request.wants, document)) if isinstance(document, dict) else []
    if top_level and not any(counts.values()):  # the columns are keys of the document itself
        if all(isinstance(document[key], dict | list) for key in top_level):
            raise format_error(request.label, "JSON with an entry for each column")
        return RowArray("", [document])
    if not arrays:
        raise format_error(request.label, "JSON without an array of rows")
    path, remedy = request.spec.table, f"Set table under [{request.spec.section}]"
    if path and any(array.path for array in arrays):
        if path not in counts:
            hint = suggestion(path, counts)
            raise InputError(f"{request.label} has no array of rows {path!r}. {remedy}. {hint}")
        return next(array for array in arrays if array.path == path)
    best = max(arrays, key=lambda array: (counts[array.path], len(array.items)))
    tied = [path for path, count in counts.items() if count == counts[best.path] > 0]
    if len(tied) > 1:
        raise InputError(
            f"{request.label} has the columns in several arrays: "
            f"{', '.join(map(repr, tied[:10]))}. {remedy} to one, or save them as one array."
        )
    return best


def _candidate_arrays(value: Any, keys: tuple[str, ...]) -> Iterator[RowArray]:
    """Every array of objects or of arrays within `value`, which is reached by `keys`."""
    children: dict[str, Any] = {}
    if isinstance(value, dict):
        children = _attach_header(value)
    elif isinstance(value, list) and value and isinstance(value[0], dict | list) and value[0]:
        yield RowArray(".".join(keys), value)
        if isinstance(value[0], dict):  # as in [{"page": 1}, [the rows]]
            children = {str(n): item for n, item in enumerate(value, 1) if isinstance(item, list)}
    if len(keys) < MAX_DEPTH:
        for key, child in children.items():
            yield from _candidate_arrays(child, (*keys, key))


def _attach_header(wrapper: dict[str, Any]) -> dict[str, Any]:
    """If the object has the header and the rows under separate keys, put the header into the rows."""
    body_key = next((key for key in BODY_KEYS if _is_array_of_arrays(wrapper.get(key))), None)
    if body_key is None:
        return wrapper
    rows = wrapper[body_key]
    for key in HEADER_KEYS:
        if isinstance(header := wrapper.get(key), list) and header:
            names = [col.get("name", col.get("id")) if type(col) is dict else col for col in header]
            # Some services list the columns and also start the rows with a header.
            return wrapper | {key: None, body_key: rows if rows[0] == names else [names, *rows]}
    if body_key == "values" and "range" in wrapper:  # Google Sheets omits the blanks that end a row
        for row in rows:
            if type(row) is list and row:
                row.extend([None] * (len(rows[0]) - len(row)))
    return wrapper


def _is_array_of_arrays(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _lift_nested_values(request: ReadRequest, array: RowArray) -> RowArray:
    """If the wanted columns are in an object nested in each item, copy them into the item itself.

    A nested key replaces an outer key of the same name, even in an item that lacks the nested key.
    """
    first = array.items[0]
    for key in NESTED_VALUE_KEYS:
        if not (isinstance(first, dict) and isinstance(first.get(key), dict)):
            continue
        nested = _all_keys([item.get(key) for item in array.items if isinstance(item, dict)])
        if not request.wanted or request.wanted_among(nested) - request.wanted_among(array.names):
            blanks = dict.fromkeys(nested)
            items = [
                item | blanks | item[key]
                if type(item) is dict and type(item.get(key)) is dict
                else item
                for item in array.items
            ]
            return array._replace(items=items)
    return array


def _all_keys(items: list[Any]) -> list[str]:
    return list({key: None for item in items if isinstance(item, dict) for key in item})
