"""Collect bad rows in a table, find each one's line in its file, and report them in one message."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_errors import SHOWN_PROBLEMS, InputError, counted, listing
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.remedies import labels_advice, marks_advice
from boltzdiv_sql.database import literal, scalar

MAX_VALUE_LENGTH = 200
NOT_A_NUMBER = "this is not a finite number written as the rest of its column is"
TEXT_COLUMN = "this is not a finite number, and nor is most of its column"
NEVER_CALCULATED = (
    "this formula was never calculated. Open the workbook in a spreadsheet program and save it"
)
SPREADSHEET_ERRORS = r"#(N/A|NV|N/B|N/D|ERROR|UNCALCULATED|DIV/0!|[A-Z]{3,7}[!?])"


class Check(NamedTuple):
    """A condition that makes a row bad, and what the view `rejects` then says of it."""

    condition: str
    """SQL."""
    column: str
    value: str
    """SQL."""
    reason: str
    alias: str | None = None
    """The staged column at fault. If it is a joined table's, the message names that table's line."""


def blank_check(alias: str, column: str, remedy: str, matters: str = "true") -> Check:
    reason = f"the value is blank or missing. {remedy}"
    return Check(f"{alias} IS NULL AND {matters}", column, "NULL", reason, alias)


def number_check(cells: Cells, alias: str) -> Check:
    origin, column = cells.origin(alias), cells.number_columns[alias]
    setting = origin.source.spec.setting("decimal, flags or missing")
    reason = f"{NOT_A_NUMBER}. Correct it, or set {setting}"
    if not cells.owners[alias].is_numeric(column, count_codes=True):
        reason = TEXT_COLUMN
    return Check(f"NOT isfinite({alias})", column, origin.raw_text, reason, alias)


def is_spreadsheet_error(text: str) -> str:
    """SQL for text such as #REF!. With AND for CASE, DuckDB would try the pattern on every row."""
    is_error = f"regexp_full_match({text}, '{SPREADSHEET_ERRORS}')"
    return f"CASE WHEN starts_with({text}, '#') THEN {is_error} END"


def is_lookup_error(cells: Cells, alias: str) -> str:
    """SQL for #N/A that was read as a blank, unless `missing` says that it is one."""
    origin = cells.origin(alias)
    if "#n/a" in (mark.strip().lower() for mark in origin.source.spec.missing):
        return "false"
    return f"{alias} IS NULL AND upper(trim({origin.raw_text})) = '#N/A'"


def any_of(checks: list[Check]) -> str:
    """SQL that is true if a row fails any of the checks, and is never NULL."""
    return f"coalesce({' OR '.join(f'({check.condition})' for check in checks) or 'false'}, false)"


def as_typed(number: str) -> str:
    """SQL for a float's text as a user would have typed it: 7, and not 7.0."""
    return rf"regexp_replace(({number})::VARCHAR, '\.0$', '')"


class Rejects:
    """The bad rows: those in the table `bad_cells`, and the lines that could not be split.

    `bad_cells` has one row for each problem. Its `row` is the player's. `source` (an index into
    `cells.sources`) and `source_row` say where the cell is.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells, self.con = cells, cells.con
        self.tables = [table for source in cells.sources for table in source.tables]
        self.broken_lines = sum(len(table.broken) for table in cells.main.tables)
        self.con.execute(
            "CREATE OR REPLACE TABLE bad_cells (row BIGINT, column_name VARCHAR, value VARCHAR, "
            "reason VARCHAR, source INTEGER, source_row BIGINT)"
        )

    def run_checks(self, relation: str, checks: list[Check]) -> int:
        """Record the problems that the checks find in a relation, and return their number."""
        failing = f"FROM {relation} WHERE {any_of(checks)}"
        if not checks or not scalar(self.con, f"SELECT true {failing} LIMIT 1"):
            return 0
        self.con.execute(f"CREATE OR REPLACE TABLE failing AS {failing}")
        return sum(map(self._record_failures, checks))

    def add(self, query: str) -> int:
        """Record a query's (row, column, value, reason), which are in the players' own table."""
        return self._insert(f"SELECT *, 0, row FROM ({query}) found(row)")

    def count_rows(self) -> int:
        rows: int = scalar(self.con, "SELECT count(DISTINCT row) FROM bad_cells")
        return self.broken_lines + rows

    def frame(self, limit: int | None = None) -> pl.DataFrame:
        """The problems in file order, with the columns of the view `rejects`."""
        problems = self.con.sql(f"FROM bad_cells ORDER BY row, rowid LIMIT {limit or 'ALL'}").pl()
        files, lines = np.zeros((2, len(problems)), dtype=np.int64)
        for number, source in enumerate(self.cells.sources):
            own = (problems["source"] == number).to_numpy()
            files[own], lines[own] = source.locate(problems["source_row"].to_numpy()[own])
            files[own] += sum(len(earlier.tables) for earlier in self.cells.sources[:number])
        located = problems.select(
            pl.Series("file", files), pl.Series("line", lines), "column_name", "value", "reason"
        )
        broken = [
            (file, row.line, None, row.text[:MAX_VALUE_LENGTH], row.reason)
            for file, table in enumerate(self.cells.main.tables)
            for row in table.broken[:limit]
        ]
        both = pl.concat([located, pl.DataFrame(broken, located.schema, orient="row")])
        both = both.sort("file", "line", maintain_order=True)[:limit]
        labels = pl.Series("source", [table.label for table in self.tables])
        return both.select(labels.gather(both["file"]), pl.exclude("file"))

    def advice(self) -> str:
        """How to make unreadable cells numbers: by dropping footnote marks, or by mapping labels."""
        query = """SELECT value, column_name FROM bad_cells WHERE source = ? AND starts_with(reason, ?)
                   AND value IS NOT NULL GROUP BY ALL ORDER BY min(row), 1, 2 LIMIT 5000"""
        texts = []
        for number, source in enumerate(self.cells.sources):
            marked = self.con.execute(query, [number, NOT_A_NUMBER]).fetchall()
            in_text_columns = self.con.execute(query, [number, TEXT_COLUMN]).fetchall()
            for column in dict.fromkeys(name for _, name in in_text_columns):
                own = [cell for cell in in_text_columns if cell[1] == column]
                texts.append(labels_advice(column, [value for value, _ in own]))
                marked += [] if texts[-1] else own
            texts.append(marks_advice((value for value, _ in marked), source.spec))
        return " ".join(filter(None, texts))

    def error(self, remedy: str) -> InputError:
        """An error that lists the first problems, and counts them all."""
        tables, problems = {table.label: table for table in self.tables}, []
        for label, line, column, value, reason in self.frame(SHOWN_PROBLEMS).iter_rows():
            place = tables[label].place(line)
            if column:
                place += f", column {column!r}"
            if value is not None:
                place += f", value {value[:60]!r}"
            problems.append(f"{place}: {reason}.")
        total = self.broken_lines + scalar(self.con, "SELECT count(*) FROM bad_cells")
        heading = f"{counted(total, 'problem')} in {counted(self.count_rows(), 'bad row')}:"
        return InputError(listing(heading, problems, total, f"{self.advice()} {remedy}".strip()))

    def _record_failures(self, check: Check) -> int:
        reason, place = literal(check.reason), "0, row"
        origin = self.cells.origin(check.alias) if check.alias else None
        if origin and origin.source is not self.cells.main:
            # If the join found no row, the message can only name the player's own line.
            number = self.cells.sources.index(origin.source)
            place = f"if({origin.row} IS NULL, 0, {number}), coalesce({origin.row}, row)"
            reason += " || coalesce(' (player ' || player_id || ')', '')"
        columns = f"row, {literal(check.column)}, {check.value}, {reason}, {place}"
        return self._insert(f"SELECT {columns} FROM failing WHERE {check.condition}")

    def _insert(self, query: str) -> int:
        """Add a query's rows to `bad_cells`, except for cells that have a problem already."""
        count: int = scalar(
            self.con,
            f"""INSERT INTO bad_cells SELECT * REPLACE (left(value::VARCHAR, {MAX_VALUE_LENGTH}) AS value,
                    if(value::VARCHAR = '#UNCALCULATED', {literal(NEVER_CALCULATED)}, reason) AS reason)
                FROM ({query}) found(row, column_name, value, reason, source, source_row)
                ANTI JOIN bad_cells USING (row, column_name)""",
        )
        return count
