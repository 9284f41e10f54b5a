"""Parse JSON, and load its rows into a table. Both JSON readers use this."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from boltzdiv_flows.reading.cell_text import Record
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.loading import load_rows
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, line_lookup, normalize_name
from boltzdiv_sql.database import scalar


def parse_json(text: str) -> Any:
    """json.loads, but an unpaired surrogate also raises ValueError, since it cannot be stored."""
    value = json.loads(text)
    if "\\ud" in text or "\\uD" in text:
        json.dumps(value, ensure_ascii=False).encode()
    return value


def as_cell(value: Any) -> Any:
    """Null becomes a blank, and a nested object or array becomes its JSON text."""
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else value


def load_table(text: TextFile, format_name: str, names: list[str], rows: Iterable[Record]) -> Table:
    request, facts = text.request, {"format": format_name, "encoding": text.encoding}
    columns, line_numbers = load_rows(request, names, rows, typed=True)
    lines = line_lookup(line_numbers)
    return Table(request.label, request.relation, columns, facts, lines, warnings=text.warnings)


def merge_key_spellings(request: ReadRequest, table: Table) -> None:
    """Merge keys that differ only in case or spacing into one column, with a warning.

    They stay separate if the scenario does not use them, or if any object gives them different values.
    """
    spellings: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        spellings[normalize_name(column.name)].append(column)
    for name, columns in spellings.items():
        if len(columns) == 1 or name not in request.wanted:
            continue
        texts = ", ".join(f"nullif({column.text}, '')" for column in columns)
        any_differ = f"SELECT bool_or(least({texts}) <> greatest({texts})) FROM {table.relation}"
        if scalar(request.con, any_differ):
            continue
        text = f"coalesce({texts}, '')"
        number = f"coalesce({', '.join(str(column.number) for column in columns)})"
        first, number_text = columns[0], f"CASE WHEN {number} IS NULL THEN {text} END"
        table.columns[table.columns.index(first)] = Column(first.name, text, number_text, number)
        table.columns = [column for column in table.columns if column not in columns[1:]]
        table.warnings.append(
            f"{table.label}: the keys {' and '.join(repr(column.name) for column in columns)} were "
            "read as one column. Spell them the same, or rename one if they mean different things."
        )
