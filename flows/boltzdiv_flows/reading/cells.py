"""The players' table and its joins, as one set of names and one staged table."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import duckdb

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.joining import Joined
from boltzdiv_flows.reading.pivot import Pivoted
from boltzdiv_flows.reading.source import ColumnOrigin, Form, Source
from boltzdiv_flows.reading.table import Column, normalize_name
from boltzdiv_flows.scenario.spec import Join, SourceSpec
from boltzdiv_sql.database import Connection

Part = Source | Pivoted
OWN_NAME = "players"


class Cells:
    """Ask for each column with `select_column`, then `stage` them all as the table `cells`, as with a Source.

    A name is a column of exactly one table, or `table.column`. Its rowid counts the players' rows.
    """

    def __init__(
        self,
        con: Connection,
        spec: SourceSpec,
        joins: Sequence[tuple[Join, SourceSpec]],
        wanted: frozenset[str],
        scratch: Path,
        careful: bool,
    ) -> None:
        def open_source(prefix: str, spec: SourceSpec, own: frozenset[str]) -> Source:
            return Source(con, spec, wanted | own, scratch, careful, prefix)

        self.con, self.main = con, open_source("", spec, frozenset())
        self.joins = [
            Joined(*join, partial(open_source, f"j{at}_")) for at, join in enumerate(joins)
        ]
        self.sources = [self.main, *(joined.source for joined in self.joins)]
        self.owners: dict[str, Part] = {}
        self.warnings: list[str] = []

    def _candidates(self, name: str) -> list[tuple[Part, str]]:
        """Each table that the name may mean, with the column's name there."""
        own: list[Part] = [self.main] if self.main.has(name) else []
        offering = [joined for joined in self.joins if joined.table.has(name)]
        # A key is the same on both sides, and a run's many columns were not the user's choice.
        rivals: list[Part] = [j.table for j in offering if not (j.is_key(name) or j.join.run)]
        found = (
            own + rivals
            or [j.table for j in offering if not j.is_key(name)]
            or [j.table for j in offering[:1]]
        )
        if found:
            return [(part, name) for part in found]
        table, _, column = name.partition(".")
        named: list[tuple[str | None, Part]] = [
            (OWN_NAME, self.main),
            *((j.join.name, j.table) for j in self.joins),
        ]
        return [
            (part, column)
            for label, part in named
            if column and label and normalize_name(label) == normalize_name(table)
        ]

    def has(self, name: str) -> bool:
        return any(part.has(column) for part, column in self._candidates(name))

    @property
    def names(self) -> list[str]:
        return self.main.names + [name for joined in self.joins for name in joined.table.names]

    def absences(self, name: str) -> list[str]:
        """Why the name does not pick out one column, if it does not."""
        found = self._candidates(name)
        if len(found) == 1:
            return found[0][0].absences(found[0][1])
        if not self.joins:
            return self.main.absences(name)
        if not found:
            titles = ", ".join(source.spec.title for source in self.sources)
            return [f"there is no column {name!r} in {titles}. {suggestion(name, self.names)}"]
        parts = [part for part, _ in found]
        joins = [joined for joined in self.joins if joined.table in parts]
        titles = " and ".join(
            [self.main.spec.title] * (self.main in parts) + [j.source.spec.title for j in joins]
        )
        labels = [OWN_NAME] * (self.main in parts) + [j.join.name or "NAME" for j in joins]
        choices = " or ".join(f"{label}.{name}" for label in dict.fromkeys(labels))
        return [
            f"{name!r} is ambiguous, as it is in {titles}. Write {choices}; a join's `name` gives it one."
        ]

    def column(self, name: str) -> Column:
        """Under its own name, with its table's before it if it was asked for so."""
        part, inner = self._candidates(name)[0]
        column = part.column(inner)
        return column._replace(name=name.removesuffix(inner) + column.name)

    def is_numeric(self, name: str, codes_too: bool = False) -> bool:
        part, inner = self._candidates(name)[0]
        return part.is_numeric(inner, codes_too)

    def sorts_as_text(self, name: str) -> bool:
        part, inner = self._candidates(name)[0]
        return part.sorts_as_text(inner)

    def native_type(self, name: str) -> str | None:
        part, inner = self._candidates(name)[0]
        return part.native_type(inner)

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        part, inner = self._candidates(name)[0]
        alias = part.select_column(inner, form, key=key)
        self.owners[alias] = part
        return alias

    def select_join_key(self, joined: Joined, name: str) -> str:
        """Our side of a join's key: a column of the players' table, or of a join above this one."""
        joins, self.joins = self.joins, self.joins[: self.joins.index(joined)]
        try:
            if problems := self.absences(name):
                raise InputError(f"{joined.join.key}.on: {problems[0]}")
            return self.select_column(name, "text", key=True)
        finally:
            self.joins = joins

    def origin(self, alias: str) -> ColumnOrigin:
        return self.owners[alias].origin(alias)

    @property
    def number_columns(self) -> dict[str, str]:
        parts = [self.main, *(joined.table for joined in self.joins)]
        return {alias: name for part in parts for alias, name in part.number_columns.items()}

    @property
    def raw_texts(self) -> dict[str, str]:
        """For each number column, SQL for the text of its cells that are suspicious or no number."""
        return {alias: self.origin(alias).raw_text for alias in self.number_columns}

    @property
    def facts(self) -> dict[str, dict[str, str]]:
        """How each file was understood. One workbook may serve as several tables."""
        facts: dict[str, dict[str, str]] = {}
        for source in self.sources:
            for label, known in source.facts.items():
                facts[f"{label}, as {source.spec.section}" if label in facts else label] = known
        return facts

    @cached_property
    def join_query(self) -> str:
        """Stages the joins. The query then makes `cells` of the players' `own_cells`."""
        clauses = " ".join(joined.stage() for joined in self.joins)
        return f"FROM own_cells {clauses}"

    def stage(self) -> None:
        """Read the whole table, with its joins, into `cells`."""
        self.main.stage()
        self._join()
        self.collect_warnings("cells")

    def stage_without_rows(self) -> None:
        """Stage the joined tables, and create `cells` with its columns only."""
        self.con.execute(f"CREATE TABLE cells AS {self.main.queries[0]} LIMIT 0")
        self._join()

    def collect_warnings(self, players: str) -> None:
        """Set `warnings`, given a relation with the row that each player matches in each join."""
        self.warnings = [warning for source in self.sources for warning in source.warnings]
        self.warnings += [warning for joined in self.joins for warning in joined.warnings(players)]

    def _join(self) -> None:
        if not self.joins:
            return
        query = self.join_query
        self.con.execute("ALTER TABLE cells RENAME TO own_cells")
        try:
            self.con.execute(f"CREATE TABLE cells AS {query} ORDER BY own_cells.rowid")
        except duckdb.BinderException:
            raise InputError(
                "A run is matched by players.id and players.group, and one of them comes from a "
                "join below it. Move the run's [[players.join]] down."
            ) from None
        self.con.execute("DROP TABLE own_cells")
