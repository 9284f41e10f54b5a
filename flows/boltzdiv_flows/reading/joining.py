"""One further table, matched to the players by a key."""

from collections.abc import Callable

import numpy as np

from boltzdiv_errors import SHOWN_PROBLEMS, InputError, counted, listing
from boltzdiv_flows.reading.pivot import Pivoted
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import normalize_name, normalize_names
from boltzdiv_flows.scenario.spec import Join, SourceSpec


class Joined:
    def __init__(
        self,
        join: Join,
        spec: SourceSpec,
        open_source: Callable[[SourceSpec, frozenset[str]], Source],
    ) -> None:
        self.join = join
        self.theirs = [theirs for _, theirs in join.on]
        own = [*self.theirs, *([join.pivot.names, join.pivot.values] if join.pivot else [])]
        self.source = source = open_source(spec, normalize_names(own))
        if problems := [why for name in own for why in source.absences(name)]:
            raise InputError(listing(f"{join.key} does not fit its table:", problems))
        self.keys = [source.select_column(name, "text", key=True) for name in self.theirs]
        self.table = Pivoted(source, join.pivot, self.keys) if join.pivot else source
        self.ours: list[str] = []
        """SQL for our side of each part of the key."""

    @property
    def row(self) -> str:
        """SQL for the matched row, which is NULL where there is none."""
        return f"{self.source.prefix}row"

    @property
    def lookup(self) -> str:
        """Once staged, the view with one row for each key."""
        return f"{self.source.prefix}lookup"

    def is_key(self, name: str) -> bool:
        return normalize_name(name) in normalize_names(self.theirs)

    def stage(self) -> str:
        """The clause that joins it to the players."""
        source = self.source
        if isinstance(self.table, Pivoted):
            relation, unique = self.table.wide(), [*self.keys, self.table.name_alias]
        else:
            source.stage()
            relation, unique = (
                f"(SELECT *, rowid AS {self.row} FROM {source.prefix}cells)",
                self.keys,
            )
        self._refuse_broken_lines()
        self._refuse_repeats(unique)
        same = " AND ".join(
            f"{ours} = {theirs}" for ours, theirs in zip(self.ours, self.keys, strict=True)
        )
        source.con.execute(f"CREATE VIEW {self.lookup} AS FROM {relation}")
        return f"LEFT JOIN {self.lookup} ON {same}"

    def warnings(self, players: str) -> list[str]:
        """Warn of rows that no row of the relation `players` matches, and of unused pivot names."""
        source, pivoted = (
            self.source,
            self.table.warnings if isinstance(self.table, Pivoted) else [],
        )
        keys = ", ".join(self.keys)
        matched = f"(FROM {source.prefix}cells WHERE rowid IN (SELECT {self.row} FROM {players}))"
        count, first, key = source.con.execute(
            f"""SELECT count(*), min(theirs.rowid), arg_min(concat_ws(', ', {keys}), theirs.rowid)
                FROM {source.prefix}cells theirs ANTI JOIN {matched} USING ({keys})"""
        ).fetchall()[0]
        if not count:
            return pivoted
        example = repr(key) if source.spec.run else f"{key!r} at {self._places([first])}"
        return [
            *pivoted,
            f"{self.join.key}: no player matches {counted(count, 'row')} of {source.spec.title}, such as {example}.",
        ]

    def _refuse_broken_lines(self) -> None:
        problems = [
            f"{t.place(row.line)}: {row.reason}." for t in self.source.tables for row in t.broken
        ]
        if problems:
            remedy = "A broken line of a joined table is never skipped: nothing tells whose it is."
            raise InputError(listing(f"{self.join.key} has broken lines:", problems, 0, remedy))

    def _refuse_repeats(self, aliases: list[str]) -> None:
        repeats = self.source.con.execute(
            f"""SELECT concat_ws(', ', {", ".join(aliases)}), count(*), min(rowid, 3), count(*) OVER ()
                FROM {self.source.prefix}cells WHERE {" AND ".join(f"{alias} IS NOT NULL" for alias in aliases)}
                GROUP BY {", ".join(aliases)} HAVING count(*) > 1 ORDER BY min(rowid) LIMIT {SHOWN_PROBLEMS}"""
        ).fetchall()
        if not repeats:
            return
        is_run = bool(self.source.spec.run)
        problems = [
            f"{key!r} has {count:,} rows"
            + ("." if is_run else f": {self._places(rows)}{', ...' * (count > 3)}.")
            for key, count, rows, _ in repeats
        ]
        remedy = (
            "Drop `on`, to match by group and id."
            if is_run
            else (
                "Remove the extra rows, or add a column to `on`"
                + ("." if self.join.pivot else "; a row for each player and good needs `pivot`.")
            )
        )
        heading = f"{self.join.key}: {self.source.spec.title} repeats a key, so a player would have several matches:"
        raise InputError(listing(heading, problems, repeats[0][3], remedy))

    def _places(self, rows: list[int]) -> str:
        files, lines = self.source.locate(np.array(rows, dtype=np.int64))
        return ", ".join(
            self.source.tables[at].place(line) for at, line in zip(files, lines, strict=True)
        )
