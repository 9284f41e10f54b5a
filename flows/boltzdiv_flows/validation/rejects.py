"""Bad rows: collect them in a table, place each in its file, and word them as one message."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_errors import SHOWN_PROBLEMS, InputError, counted, listing
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.remedies import marks_advice
from boltzdiv_sql.database import literal, scalar

LONGEST_VALUE = 200
NO_NUMBER = "this is not a finite number written as the rest of its column is"
NEVER_CALCULATED = (
    "this formula was never calculated. Open the workbook in a spreadsheet program and save it"
)
ERRORS = r"#(N/A|NV|N/B|N/D|ERROR|UNCALCULATED|DIV/0!|[A-Z]{3,7}[!?])"


class Check(NamedTuple):
    """A way for a row to be bad. The condition and the value are SQL."""

    condition: str
    column: str
    value: str
    reason: str
    alias: str | None = None
    """The cell to blame, which may lie in a joined table."""


def blank_check(alias: str, column: str, remedy: str, matters: str = "true") -> Check:
    reason = f"the value is blank or missing. {remedy}"
    return Check(f"{alias} IS NULL AND {matters}", column, "NULL", reason, alias)


def number_check(cells: Cells, alias: str) -> Check:
    cell = cells.origin(alias)
    return Check(
        f"NOT isfinite({alias})",
        cells.number_columns[alias],
        cell.raw_text,
        f"{NO_NUMBER}. Correct it, or set {cell.source.spec.setting('decimal, flags or missing')}",
        alias,
    )


def is_spreadsheet_error(text: str) -> str:
    """With AND in place of CASE, DuckDB would try the pattern on every row."""
    return f"CASE WHEN starts_with({text}, '#') THEN regexp_full_match({text}, '{ERRORS}') END"


def is_lookup_error(cells: Cells, alias: str) -> str:
    """SQL for a blank that was #N/A, unless `missing` says that this is one."""
    cell = cells.origin(alias)
    if "#n/a" in (mark.strip().lower() for mark in cell.source.spec.missing):
        return "false"
    return f"{alias} IS NULL AND upper(trim({cell.raw_text})) = '#N/A'"


def any_of(checks: list[Check]) -> str:
    return f"coalesce({' OR '.join(f'({check.condition})' for check in checks) or 'false'}, false)"


def shown(number: str) -> str:
    """SQL for a float as a user would have typed it."""
    return rf"regexp_replace(({number})::VARCHAR, '\.0$', '')"


class Rejects:
    """The table `bad_cells`, with one row per bad cell, and the source's broken lines."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.con = cells, cells.con
        self.tables = [table for source in cells.sources for table in source.tables]
        self.broken_lines = sum(len(table.broken) for table in cells.main.tables)
        self.con.execute(
            "CREATE OR REPLACE TABLE bad_cells "
            "(row BIGINT, column_name VARCHAR, value VARCHAR, reason VARCHAR, source INTEGER, source_row BIGINT)"
        )

    def find(self, relation: str, checks: list[Check]) -> int:
        """Record what the checks find among a relation's rows, and return how many cells."""
        if not checks or not scalar(
            self.con, f"SELECT true FROM {relation} WHERE {any_of(checks)} LIMIT 1"
        ):
            return 0
        self.con.execute(f"CREATE OR REPLACE TABLE bad AS FROM {relation} WHERE {any_of(checks)}")
        return sum(map(self._add_found, checks))

    def _add_found(self, check: Check) -> int:
        reason, place = literal(check.reason), "0, row"
        if check.alias and (cell := self.cells.origin(check.alias)).source is not self.cells.main:
            # Where the join found no row, the player's own line is all there is to name.
            number = self.cells.sources.index(cell.source)
            place = f"if({cell.row} IS NULL, 0, {number}), coalesce({cell.row}, row)"
            reason += " || coalesce(' (player ' || player_id || ')', '')"
        return self._insert(
            f"SELECT row, {literal(check.column)}, {check.value}, {reason}, {place} FROM bad WHERE {check.condition}"
        )

    def add(self, query: str) -> int:
        """Record the (row, column, value, reason) of a query about the players' own table."""
        return self._insert(f"SELECT *, 0, row FROM ({query}) found(row)")

    def _insert(self, query: str) -> int:
        """A cell is reported once."""
        count: int = scalar(
            self.con,
            f"""INSERT INTO bad_cells SELECT * REPLACE (left(value::VARCHAR, {LONGEST_VALUE}) AS value,
                    if(value::VARCHAR = '#UNCALCULATED', {literal(NEVER_CALCULATED)}, reason) AS reason)
                FROM ({query}) found(row, column_name, value, reason, source, source_row)
                ANTI JOIN bad_cells USING (row, column_name)""",
        )
        return count

    @property
    def rows(self) -> int:
        return self.broken_lines + int(
            scalar(self.con, "SELECT count(DISTINCT row) FROM bad_cells")
        )

    def frame(self, limit: int | None = None) -> pl.DataFrame:
        """As the `rejects` view has them, in file order."""
        query = "FROM bad_cells ORDER BY row, rowid" + (f" LIMIT {limit}" if limit else "")
        faults = self.con.sql(query).pl()
        files, lines = np.zeros((2, len(faults)), dtype=np.int64)
        for number, source in enumerate(self.cells.sources):
            own = (faults["source"] == number).to_numpy()
            files[own], lines[own] = source.locate(faults["source_row"].to_numpy()[own])
            files[own] += sum(len(earlier.tables) for earlier in self.cells.sources[:number])
        placed = faults.select(
            pl.Series("file", files), pl.Series("line", lines), "column_name", "value", "reason"
        )
        broken = [
            (at, row.line, None, row.text[:LONGEST_VALUE], row.reason)
            for at, table in enumerate(self.cells.main.tables)
            for row in table.broken[:limit]
        ]
        both = pl.concat([placed, pl.DataFrame(broken, placed.schema, orient="row")])
        both = both.sort("file", "line", maintain_order=True)[:limit]
        labels = pl.Series("source", [table.label for table in self.tables])
        return both.select(labels.gather(both["file"]), pl.exclude("file"))

    @property
    def advice(self) -> str:
        """How to make unreadable cells readable, if marks are what spoils them."""
        query = f"""SELECT value FROM bad_cells WHERE source = ? AND starts_with(reason, {literal(NO_NUMBER)})
                    AND value IS NOT NULL GROUP BY value ORDER BY min(row), value LIMIT 5000"""
        texts = (
            marks_advice(
                (value for (value,) in self.con.execute(query, [at]).fetchall()), source.spec
            )
            for at, source in enumerate(self.cells.sources)
        )
        return " ".join(filter(None, texts))

    def error(self, remedy: str) -> InputError:
        tables = {table.label: table for table in self.tables}
        problems = [
            tables[label].place(line)
            + (f", column {column!r}" if column else "")
            + ("" if value is None else f", value {value[:60]!r}")
            + f": {reason}."
            for label, line, column, value, reason in self.frame(SHOWN_PROBLEMS).iter_rows()
        ]
        total = self.broken_lines + scalar(self.con, "SELECT count(*) FROM bad_cells")
        heading = f"{counted(total, 'problem')} in {counted(self.rows, 'bad row')}:"
        return InputError(listing(heading, problems, total, f"{self.advice} {remedy}".strip()))
