"""Pivot a long table, with a row for each key and name, into a wide one with a column for each name."""

from boltzdiv_errors import counted, suggestion
from boltzdiv_flows.reading.dates import date_sql
from boltzdiv_flows.reading.source import ColumnOrigin, Form, Source
from boltzdiv_flows.reading.table import Column, check_width, normalize_name
from boltzdiv_flows.scenario.keys import PivotKeys
from boltzdiv_sql.database import literal


class Pivoted:
    """The wide table, with the methods of a Source.

    The long table is staged at once, because its rows give the names of the columns.
    """

    def __init__(self, long: Source, pivot: PivotKeys, keys: list[str]) -> None:
        self.long, self.pivot, self.keys = long, pivot, keys
        self.has_numbers = long.is_numeric(pivot.values)
        self.name_alias = long.select_column(pivot.names, "text")
        self.text_alias = long.select_column(pivot.values, "text")
        form: Form = "number" if self.has_numbers else "maybe number"
        self.value_alias = long.select_column(pivot.values, form)
        long.stage()
        counts = f"SELECT {self.name_alias}, count(*) FROM {long.prefix}cells GROUP BY 1 ORDER BY 1"
        self.counts: dict[str | None, int] = dict(long.con.execute(counts).fetchall())
        self.names = [name for name in self.counts if name is not None]
        check_width(f"{long.first.label}, pivoted by {pivot.names},", len(self.names))
        self.aliases: dict[tuple[str, Form], str] = {}

    def _matches(self, name: str) -> list[str]:
        if name in self.names:
            return [name]
        return [own for own in self.names if normalize_name(own) == normalize_name(name)]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def name_problems(self, name: str) -> list[str]:
        label, found = self.long.first.label, self._matches(name)
        if not found:
            return [f"{label} has no {self.pivot.names} {name!r}. {suggestion(name, self.names)}"]
        if len(found) > 1:
            spellings = " and ".join(map(repr, found))
            return [f"{label} spells {name!r} as {spellings}. Spell them the same."]
        return []

    def column(self, name: str) -> Column:
        return Column(self._matches(name)[0], self.text_alias, self.text_alias)

    def is_numeric(self, name: str, count_codes: bool = False) -> bool:
        return self.has_numbers

    def sorts_as_text(self, name: str) -> bool:
        return self.long.sorts_as_text(self.pivot.values)

    def categories(self, name: str) -> list[str]:
        return self.long.categories(self.pivot.values)

    def native_type(self, name: str) -> str | None:
        return None

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        alias = f"{self.long.prefix}p{len(self.aliases)}"
        return self.aliases.setdefault((self._matches(name)[0], form), alias)

    @property
    def number_columns(self) -> dict[str, str]:
        return {alias: name for (name, form), alias in self.aliases.items() if form == "number"}

    def origin(self, alias: str) -> ColumnOrigin:
        spelling = self.long.spellings.get(self.value_alias)
        return ColumnOrigin(self.long, f"{alias}_row", f"{alias}_text", spelling)

    def wide_query(self) -> str:
        """The query of one row for each key, with each selected cell, its text and its row."""
        columns = [*self.keys, f"min(rowid) AS {self.long.prefix}row"]
        for (name, form), alias in self.aliases.items():
            of_name = f"FILTER ({self.name_alias} = {literal(name)})"
            value = self.value_alias if "number" in form else self.text_alias
            if form == "date":
                cell = f"CASE WHEN {self.name_alias} = {literal(name)} THEN {value} END"
                staged = f"{self.long.prefix}cells"
                value = date_sql(Column(name, cell, cell), self.long.styles[0], staged)
            columns.append(f"max({value}) {of_name} AS {alias}")
            columns.append(f"max({self.text_alias}) {of_name} AS {alias}_text")
            columns.append(f"max(rowid) {of_name} AS {alias}_row")
        return f"SELECT {', '.join(columns)} FROM {self.long.prefix}cells GROUP BY ALL"

    @property
    def warnings(self) -> list[str]:
        """Warn of names that the scenario does not use: a misspelt one would lose its value."""
        used = {name for name, _ in self.aliases}
        unused = [name for name in self.counts if name not in used]
        if not unused:
            return []
        listed = ", ".join("a blank" if name is None else repr(name) for name in unused[:5])
        if len(unused) > 5:
            listed += ", ..."
        return [
            f"{self.long.first.label}: the scenario does not use the {self.pivot.names} of "
            f"{counted(sum(self.counts[name] for name in unused), 'row')} ({listed}). Check the spelling."
        ]
