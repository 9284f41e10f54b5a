"""A long table, with a row for each player and name, as a wide one with a column for each name."""

from boltzdiv_errors import counted, suggestion
from boltzdiv_flows.reading.source import ColumnOrigin, Form, Source
from boltzdiv_flows.reading.table import Column, check_width, normalize_name
from boltzdiv_flows.scenario.keys import PivotKeys
from boltzdiv_sql.database import literal


class Pivoted:
    """Offers what a Source does. The long table is staged at once, since its rows name the columns."""

    def __init__(self, long: Source, pivot: PivotKeys, keys: list[str]) -> None:
        self.long, self.pivot, self.keys = long, pivot, keys
        self.is_of_numbers = long.is_numeric(pivot.values)
        self.name_alias = long.select_column(pivot.names, "text")
        self.text_alias = long.select_column(pivot.values, "text")
        self.value_alias = long.select_column(
            pivot.values, "number" if self.is_of_numbers else "maybe number"
        )
        long.stage()
        counts = f"SELECT {self.name_alias}, count(*) FROM {long.prefix}cells GROUP BY 1 ORDER BY 1"
        self.counts: dict[str | None, int] = dict(long.con.execute(counts).fetchall())
        self.names = [name for name in self.counts if name is not None]
        check_width(f"{long.first.label}, pivoted by {pivot.names},", len(self.names))
        self.aliases: dict[tuple[str, Form], str] = {}

    def _matches(self, name: str) -> list[str]:
        return (
            [name]
            if name in self.names
            else [own for own in self.names if normalize_name(own) == normalize_name(name)]
        )

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def absences(self, name: str) -> list[str]:
        label, found = self.long.first.label, self._matches(name)
        if len(found) > 1:
            return [
                f"{label} spells {name!r} as {' and '.join(map(repr, found))}. Spell them alike."
            ]
        return (
            []
            if found
            else [f"{label} has no {self.pivot.names} {name!r}. {suggestion(name, self.names)}"]
        )

    def column(self, name: str) -> Column:
        return Column(self._matches(name)[0], self.text_alias, self.text_alias)

    def is_numeric(self, name: str, codes_too: bool = False) -> bool:
        return self.is_of_numbers

    def sorts_as_text(self, name: str) -> bool:
        return self.long.sorts_as_text(self.pivot.values)

    def native_type(self, name: str) -> str | None:
        return None

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        return self.aliases.setdefault(
            (self._matches(name)[0], form), f"{self.long.prefix}p{len(self.aliases)}"
        )

    @property
    def number_columns(self) -> dict[str, str]:
        return {alias: name for (name, form), alias in self.aliases.items() if form == "number"}

    def origin(self, alias: str) -> ColumnOrigin:
        return ColumnOrigin(
            self.long, f"{alias}_row", f"{alias}_text", self.long.spellings.get(self.value_alias)
        )

    def wide(self) -> str:
        """SQL for one row for each key."""
        columns = [*self.keys, f"min(rowid) AS {self.long.prefix}row"]
        for (name, form), alias in self.aliases.items():
            own = f"FILTER ({self.name_alias} = {literal(name)})"
            value = self.value_alias if "number" in form else self.text_alias
            columns += [
                f"max({value}) {own} AS {alias}",
                f"max({self.text_alias}) {own} AS {alias}_text",
            ]
            columns.append(f"max(rowid) {own} AS {alias}_row")
        return f"(SELECT {', '.join(columns)} FROM {self.long.prefix}cells GROUP BY ALL)"

    @property
    def warnings(self) -> list[str]:
        """A misspelt name would otherwise drop its value in silence."""
        used = {name for name, _ in self.aliases}
        if not (idle := [name for name in self.counts if name not in used]):
            return []
        listed = ", ".join(
            "a blank" if name is None else repr(name) for name in idle[:5]
        ) + ", ..." * (len(idle) > 5)
        return [
            f"{self.long.first.label}: the scenario does not use the {self.pivot.names} of "
            f"{counted(sum(self.counts[name] for name in idle), 'row')} ({listed}). Check the spelling."
        ]
