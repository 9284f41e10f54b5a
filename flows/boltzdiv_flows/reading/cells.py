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

Owner = Source | Pivoted
"""A table that has columns to select."""
PLAYERS = "players"


class Cells:
    """The players' table with its joins. It is used as a Source is, and staged as `cells`.

    A name is either a column of exactly one of the tables, or is written as `table.column`.
    The rowid of `cells` counts the players' rows.
    """

    def __init__(
        self,
        con: Connection,
        spec: SourceSpec,
        joins: Sequence[tuple[Join, SourceSpec]],
        wanted: frozenset[str],
        scratch: Path,
        line_by_line: bool,
    ) -> None:
        def open_source(prefix: str, spec: SourceSpec, keys: frozenset[str]) -> Source:
            return Source(con, spec, wanted | keys, scratch, line_by_line, prefix)

        self.con, self.main = con, open_source("", spec, frozenset())
        self.joins = [
            Joined(*join, partial(open_source, f"j{at}_")) for at, join in enumerate(joins)
        ]
        self.sources = [self.main, *(joined.source for joined in self.joins)]
        self.owners: dict[str, Owner] = {}
        """The table of each selected column, by its alias."""
        self.warnings: list[str] = []

    def _candidates(self, name: str) -> list[tuple[Owner, str]]:
        """Each table whose column the name may mean, with the column's name there.

        A join's key is equal on both sides, and the user did not choose the many columns of an
        earlier run. So these count only if no other table has the name.
        """
        joins = [joined for joined in self.joins if joined.table.has(name)]
        not_keys = [joined for joined in joins if not joined.is_key(name)]
        owners: list[Owner] = [self.main] if self.main.has(name) else []
        owners += [joined.table for joined in not_keys if not joined.join.run]
        owners = owners or [joined.table for joined in not_keys or joins[:1]]
        if owners:
            return [(owner, name) for owner in owners]
        prefix, _, column = name.partition(".")
        named: list[tuple[str, Owner]] = [(PLAYERS, self.main)]
        named += [(joined.join.name, joined.table) for joined in self.joins if joined.join.name]
        return [
            (owner, column)
            for label, owner in named
            if column and normalize_name(label) == normalize_name(prefix)
        ]

    def has(self, name: str) -> bool:
        return any(owner.has(column) for owner, column in self._candidates(name))

    @property
    def names(self) -> list[str]:
        return self.main.names + [name for joined in self.joins for name in joined.table.names]

    def name_problems(self, name: str) -> list[str]:
        """Why the name does not match exactly one column. Empty if it does."""
        found = self._candidates(name)
        if len(found) == 1:
            return found[0][0].name_problems(found[0][1])
        if not self.joins:
            return self.main.name_problems(name)
        if not found:
            titles = ", ".join(source.spec.title for source in self.sources)
            return [f"there is no column {name!r} in {titles}. {suggestion(name, self.names)}"]
        owners = [owner for owner, _ in found]
        joins = [joined for joined in self.joins if joined.table in owners]
        tables = [(PLAYERS, self.main)] if self.main in owners else []
        tables += [(joined.join.name or "NAME", joined.source) for joined in joins]
        titles = " and ".join(source.spec.title for _, source in tables)
        choices = " or ".join(dict.fromkeys(f"{prefix}.{name}" for prefix, _ in tables))
        return [
            f"{name!r} is ambiguous, as it is in {titles}. Write {choices}. A join's `name` key sets its prefix."
        ]

    def column(self, name: str) -> Column:
        """The column, spelled as in its file. It keeps the `table.` prefix if `name` has one."""
        owner, own_name = self._candidates(name)[0]
        column = owner.column(own_name)
        return column._replace(name=name.removesuffix(own_name) + column.name)

    def is_numeric(self, name: str, count_codes: bool = False) -> bool:
        owner, own_name = self._candidates(name)[0]
        return owner.is_numeric(own_name, count_codes)

    def profile(self, names: Sequence[str]) -> None:
        """Prepare `is_numeric` for many columns. One query for each table is quicker than one each."""
        found = [self._candidates(name)[0] for name in names]
        for source in self.sources:
            source.profile([name for owner, name in found if owner is source])

    def sorts_as_text(self, name: str) -> bool:
        owner, own_name = self._candidates(name)[0]
        return owner.sorts_as_text(own_name)

    def categories(self, name: str) -> list[str]:
        owner, own_name = self._candidates(name)[0]
        return owner.categories(own_name)

    def native_type(self, name: str) -> str | None:
        owner, own_name = self._candidates(name)[0]
        return owner.native_type(own_name)

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        owner, own_name = self._candidates(name)[0]
        alias = owner.select_column(own_name, form, key=key)
        self.owners[alias] = owner
        return alias

    def select_join_key(self, joined: Joined, name: str) -> str:
        """Select a join's left key: a column of the players' table, or of an earlier join."""
        joins, self.joins = self.joins, self.joins[: self.joins.index(joined)]
        try:
            if problems := self.name_problems(name):
                raise InputError(f"{joined.join.key}.on: {problems[0]}")
            return self.select_column(name, "text", key=True)
        finally:
            self.joins = joins

    def origin(self, alias: str) -> ColumnOrigin:
        return self.owners[alias].origin(alias)

    @property
    def number_columns(self) -> dict[str, str]:
        owners = [self.main, *(joined.table for joined in self.joins)]
        return {alias: name for owner in owners for alias, name in owner.number_columns.items()}

    @property
    def raw_texts(self) -> dict[str, str]:
        """For each number column, SQL for the text of its cells that are suspicious or unreadable."""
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
        """Stage the joined tables, and return the query that joins them to `own_cells`."""
        clauses = " ".join(joined.stage() for joined in self.joins)
        unmatched = ", ".join(
            f"if({joined.row} IS NULL, {joined.left_key_text}, NULL) AS {joined.unmatched}"
            for joined in self.joins
        )
        return f"SELECT *, {unmatched} FROM own_cells {clauses}"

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
