"""Choose the types of the kept columns. A column becomes numbers only if that loses nothing.

Each chunk counts how its cells are written, and the counts of all chunks decide.
"""

from collections import Counter, defaultdict
from typing import Any

from boltzdiv_flows.job.records import KeptColumn
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_sql.database import Connection, literal, sql_file

Spellings = Counter[tuple[int, str, int | None, bool | None]]
"""Numbers of cells, by the other columns of kept_spellings.sql."""
# Text that parses as a number but is not written as one: +254700000001, 007, 1_2, 12E3, 3.,
# 612 345 678, or more digits than a float holds.
CODE = r"(\+|[-(]?0\d|-?\d{16}|\d+_).*|\d+([Ee]\d+|\.)|\d{3}( \d{3}){2,}"


def spellings_query(plan: Plan, players: str) -> str:
    """The query for `count_spellings`. It is empty if no kept column's type is open."""
    cells = ", ".join(
        f"{{position: {at}, is_quantity: {kept.is_quantity}, text: kept_{at}, number: number_{at}}}"
        for at, kept in enumerate(plan.kept)
        if kept.number_alias
    )
    template = sql_file("kept_spellings.sql", "boltzdiv_flows.validation") if cells else ""
    return template.format(cells=cells, players=players, code=literal(CODE))


def count_spellings(con: Connection, query: str) -> Spellings:
    return Counter({row[:-1]: row[-1] for row in con.execute(query).fetchall()} if query else {})


def kept_columns(plan: Plan, spellings: Spellings) -> list[KeptColumn]:
    by_column = defaultdict(list)
    for position, *spelling in spellings:
        by_column[position].append(spelling)
    return [
        KeptColumn(kept.name, _narrowest_type(by_column[at]) if kept.number_alias else kept.type)
        for at, kept in enumerate(plan.kept)
    ]


def _narrowest_type(spellings: list[list[Any]]) -> str:
    kinds = {kind for kind, _, _ in spellings}
    # The zero of 1.10 is only formatting beside 2.25, but beside 1.1 or 1.2 it has a meaning.
    fewest = min((decimals for _, decimals, _ in spellings if decimals), default=0)
    needs_zeros = any(is_padded and decimals > fewest for _, decimals, is_padded in spellings)
    if "text" in kinds or kinds == {"missing"} or needs_zeros:
        return "VARCHAR"
    return "DOUBLE" if "fraction" in kinds else "BIGINT"
