"""A table that is joined to the players by a key, as one [[players.join]] describes it."""

from collections.abc import Callable

import polars as pl

from boltzdiv_errors import SHOWN_PROBLEMS, InputError, counted, listing
from boltzdiv_flows.reading.keys import SPELL_ALIKE, canonical_sql, simplified
from boltzdiv_flows.reading.pivot import Pivoted
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import normalize_name, normalize_names
from boltzdiv_flows.scenario.spec import Join, SourceSpec
from boltzdiv_sql.database import frame


class Joined:
    """The right side of a left join, in which a key may have at most one row."""

    def __init__(
        self,
        join: Join,
        spec: SourceSpec,
        open_source: Callable[[SourceSpec, frozenset[str]], Source],
    ) -> None:
        self.join, self.key_names = join, [name for _, name in join.on]
        required = [*self.key_names, *([join.pivot.names, join.pivot.values] if join.pivot else [])]
        self.source = source = open_source(spec, normalize_names(required))
        if problems := [problem for name in required for problem in source.name_problems(name)]:
            raise InputError(listing(f"{join.key} does not fit its table:", problems))
        self.keys = [source.select_column(name, "key", key=True) for name in self.key_names]
        self.table = Pivoted(source, join.pivot, self.keys) if join.pivot else source
        self.left_keys: list[str] = []
        """SQL for the players' side of each key column. The plan sets it."""
        self.is_by_id = False
        """Whether that side is the players' id, so that a row belongs to one player only."""
        self.row = f"{source.prefix}row"
        """The column with the number of the matched row, or NULL if there is no match."""
        self.unmatched = f"{source.prefix}unmatched"
        """The column with the player's key if there is no match, and otherwise NULL."""
        self.lookup = f"{source.prefix}lookup"
        """The view that `stage` creates, with one row for each key."""

    def is_key(self, name: str) -> bool:
        return normalize_name(name) in normalize_names(self.key_names)

    @property
    def left_key_text(self) -> str:
        """SQL for the player's key, as messages show it."""
        return f"concat_ws(', ', {', '.join(self.left_keys)})"

    def stage(self) -> str:
        """Read and check the table, and return the clause that joins it to the players."""
        if isinstance(self.table, Pivoted):
            query, unique = self.table.wide_query(), [*self.keys, self.table.name_alias]
        else:
            self.source.stage()
            query = f"SELECT *, rowid AS {self.row} FROM {self.source.prefix}cells"
            unique = self.keys
        self._refuse_broken_lines()
        self._refuse_repeats(unique)
        self.source.con.execute(f"CREATE VIEW {self.lookup} AS {query}")
        pairs = zip(map(canonical_sql, self.left_keys), self.keys, strict=True)
        return f"LEFT JOIN {self.lookup} ON {' AND '.join(map(' = '.join, pairs))}"

    def near_matches(self, players: str) -> pl.DataFrame:
        """Each unmatched key in `players` that nearly matches a row, as `ours`, `theirs`, `position`."""
        con, unmatched = self.source.con, f"FROM {players} WHERE {self.unmatched} NOTNULL"
        rows = f"""SELECT concat_ws(', ', {", ".join(self.keys)}) AS theirs, {self.row} AS position
                   FROM {self.lookup} WHERE EXISTS ({unmatched})"""
        if self.is_by_id:
            rows += (
                f" AND position NOT IN (SELECT {self.row} FROM {players} WHERE {self.row} NOTNULL)"
            )
        ours, theirs = (
            frame(con, query).with_columns(key=simplified(pl.first()))
            for query in (f"SELECT DISTINCT {self.unmatched} AS ours {unmatched}", rows)
        )
        pairs = ours.join(theirs.sort("position").unique("key", keep="first"), on="key")
        return pairs.drop("key").sort("position", "ours")

    def warnings(self, players: str) -> list[str]:
        """Warn of unused pivot names, of near matches, and of rows that no row of `players` matches."""
        source, keys = self.source, ", ".join(self.keys)
        warnings = self.table.warnings if isinstance(self.table, Pivoted) else []
        matched = f"(FROM {source.prefix}cells WHERE rowid IN (SELECT {self.row} FROM {players}))"
        count, first, key = source.con.execute(
            f"""SELECT count(*), min(joined.rowid), arg_min(concat_ws(', ', {keys}), joined.rowid)
                FROM {source.prefix}cells joined ANTI JOIN {matched} USING ({keys})"""
        ).fetchall()[0]
        if count:
            example = repr(key) if source.spec.run else f"{key!r} at {source.place(first)}"
            rows = f"{counted(count, 'row')} of {source.spec.title}"
            warnings.append(f"{self.join.key}: no player matches {rows}, such as {example}.")
        may_be_near = self.join.optional and (count or not self.is_by_id)
        if may_be_near and len(near := self.near_matches(players)):
            ours, theirs, _ = near.row(0)
            warnings.append(
                f"{self.join.key}: {source.spec.title} has only a near match for {counted(len(near), 'key')}, "
                f"such as {theirs!r} for {ours!r}, so those players got blanks. {SPELL_ALIKE}."
            )
        return warnings

    def _refuse_broken_lines(self) -> None:
        problems = [
            f"{table.place(row.line)}: {row.reason}."
            for table in self.source.tables
            for row in table.broken
        ]
        if problems:
            remedy = "Fix them. They are never skipped, because it is not known whose they are."
            raise InputError(listing(f"{self.join.key} has broken lines:", problems, 0, remedy))

    def _refuse_repeats(self, aliases: list[str]) -> None:
        source, keys = self.source, ", ".join(aliases)
        repeats = source.con.execute(
            f"""SELECT concat_ws(', ', {keys}), count(*), min(rowid, 3), count(*) OVER ()
                FROM {source.prefix}cells WHERE {" AND ".join(f"{alias} IS NOT NULL" for alias in aliases)}
                GROUP BY {keys} HAVING count(*) > 1 ORDER BY min(rowid) LIMIT {SHOWN_PROBLEMS}"""
        ).fetchall()
        if not repeats:
            return
        problems = []
        for key, count, rows, _ in repeats:
            places = ", ".join(map(source.place, rows)) + (", ..." if count > len(rows) else "")
            problem = f"{key!r} has {count:,} rows"
            problems.append(f"{problem}." if source.spec.run else f"{problem}: {places}.")
        remedy = "Remove the extra rows, or add a column to `on`."
        if source.spec.run:
            remedy = "Drop `on`, to match by group and id."
        elif not self.join.pivot:
            remedy += " A table with a row for each player and good needs `pivot`."
        heading = f"{self.join.key}: {source.spec.title} repeats a key, so a player would have several matches:"
        raise InputError(listing(heading, problems, repeats[0][3], remedy))
