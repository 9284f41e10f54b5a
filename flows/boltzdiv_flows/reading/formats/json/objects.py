"""One key of JSON objects that some of them spell in another case or spacing."""

from collections import defaultdict

from boltzdiv_flows.reading.table import Column, ReadRequest, normalize_name
from boltzdiv_sql.database import scalar


def joined_spellings(request: ReadRequest, columns: list[Column]) -> tuple[list[Column], list[str]]:
    """The columns, and warnings. Keys that differ in value within any one object stay apart."""
    spellings: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        spellings[normalize_name(column.name)].append(column)
    joined, warnings = {column.name: column for column in columns}, []
    for name, alike in spellings.items():
        if len(alike) == 1 or name not in request.wanted:
            continue
        texts = ", ".join(f"nullif({column.text}, '')" for column in alike)
        differ = f"SELECT bool_or(least({texts}) <> greatest({texts})) FROM {request.relation}"
        if scalar(request.con, differ):
            continue
        text = f"coalesce({texts}, '')"
        number = f"coalesce({', '.join(str(column.number) for column in alike)})"
        first, *others = (column.name for column in alike)
        joined[first] = Column(first, text, f"CASE WHEN {number} IS NULL THEN {text} END", number)
        for other in others:
            del joined[other]
        warnings.append(
            f"{request.label}: the keys {' and '.join(map(repr, [first, *others]))} were read as "
            "one column. Spell them alike, or rename one if they mean different things."
        )
    return list(joined.values()), warnings
