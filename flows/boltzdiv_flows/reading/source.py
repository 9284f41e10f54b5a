"""Open a source's files, and stage the columns that a scenario uses as one DuckDB table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import duckdb
import numpy as np

from boltzdiv_engine.arrays import Ints
from boltzdiv_errors import InputError, listing
from boltzdiv_flows.reading.dates import MONTHS, date_sql
from boltzdiv_flows.reading.files import files_with_labels
from boltzdiv_flows.reading.formats.detect import read_tables
from boltzdiv_flows.reading.keys import canonical_sql
from boltzdiv_flows.reading.numbers import (
    NumberStyle,
    NumberStyles,
    number_sql,
    strip_flags,
    suspicious_number_sql,
    trimmed,
)
from boltzdiv_flows.reading.table import Column, ReadRequest, Table
from boltzdiv_flows.reading.total_labels import LEADING_COLUMNS, label_sql
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection, first_line, is_system_error, scalar

Form = Literal["number", "maybe number", "text", "group", "key", "date", "native"]
"""How a column is read. A "maybe number" is not checked, and "native" is the type that the file
gives it. A "key" is text in the canonical form of `keys.py`. So is a "group", but only if the table
has several files: a single file's own spelling is kept. A "date" is ISO text."""
Result = TypeVar("Result")

# This phrase identifies the warning about uncalculated formulas, the only column warning that
# applies to text as well as to numbers.
UNCALCULATED = "never have been calculated"
# DuckDB is slow to plan an expression for each of more columns than this. See `_apply_in_lists`.
MANY_COLUMNS = 64
CELL = Column("", "cell.text", "cell.number_text", "cell.number")


class Selection(NamedTuple):
    name: str
    form: Form


class Spelling(NamedTuple):
    """How most cells of a number column are written."""

    percent: bool
    currency: str | None


class ColumnOrigin(NamedTuple):
    """Where a staged column's cells come from, for messages about them."""

    source: "Source"
    row: str
    """SQL for the row within that source, if it is a joined one."""
    raw_text: str
    """SQL for the cell's original text. For a number it may be NULL, unless the cell is suspicious."""
    spelling: Spelling | None = None


class FastPathError(Exception):
    """A text file that took the fast path has to be read line by line after all."""


def with_fallback(read: Callable[[bool], Result]) -> Result:
    """Call read(line_by_line=False), and then read(line_by_line=True) if that raises FastPathError."""
    try:
        return read(False)
    except FastPathError:
        return read(True)


class Source:
    """The files of one table. Call `select_column` for each column that is needed, then `stage`.

    The staged table is `cells`, and its rowid counts the rows of all files. Its columns are:

    - s0, s1, ...: the selected columns, under the aliases that `select_column` returned;
    - `raw_text`: the text of all number columns, in a row where one is suspicious, unreadable or long;
    - `label`: whether the row has a word such as "total" (see `total_labels.py`).

    For a joined table, all these names start with its `prefix`.
    """

    def __init__(
        self,
        con: Connection,
        spec: SourceSpec,
        wanted: frozenset[str],
        scratch: Path,
        line_by_line: bool,
        prefix: str = "",
    ) -> None:
        self.con, self.spec, self.prefix = con, spec, prefix
        self.tables: list[Table] = []
        self.styles: list[NumberStyles] = []
        files = (
            [(Path(), spec.title)]
            if spec.is_postgres
            else files_with_labels(spec, scratch / f"{prefix}object_")
        )
        for at, (path, label) in enumerate(files):
            self.tables += read_tables(
                ReadRequest(con, spec, path, label, f"{prefix}file_{at}", wanted, line_by_line),
                scratch,
            )
        for table in self.tables:
            table.columns = [strip_flags(column, spec.flags) for column in table.columns]
            with as_read_error(table):
                self.styles.append(NumberStyles(con, table, spec))
        self.first = self.tables[0]
        self.aliases: dict[Selection, str] = {}
        self.keys: list[str] = []
        """The names of the id, group and join columns, which are no evidence of a number style."""
        self.spellings: dict[str, Spelling] = {}
        """By the alias of each number column that is read from text."""
        self.ends = np.zeros(0, dtype=np.int64)
        """Once staged, the number of rows up to the end of each file."""

    def name_problems(self, name: str) -> list[str]:
        """A message for each file in which the name does not match exactly one column."""
        return [text for table in self.tables if (text := table.name_problem(name, self.spec))]

    def has(self, name: str) -> bool:
        return bool(self.first.matches(name))

    @property
    def names(self) -> list[str]:
        return self.first.names

    def origin(self, alias: str) -> ColumnOrigin:
        """Where a staged column comes from. A text column is its own raw text."""
        numbers = list(self.number_columns)
        text = f"{self.prefix}raw_text[{numbers.index(alias) + 1}]" if alias in numbers else alias
        return ColumnOrigin(self, f"{self.prefix}row", text, self.spellings.get(alias))

    def column(self, name: str) -> Column:
        return self.first.matches(name)[0]

    def is_numeric(self, name: str, count_codes: bool = False) -> bool:
        """Judged by the first rows. With `count_codes`, a code such as 007 is a number too."""
        with as_read_error(self.first):
            return self.styles[0].is_numeric(self.column(name), count_codes)

    def sorts_as_text(self, name: str) -> bool:
        """False where the column holds dates that text order would get wrong."""
        part = rf"(\d\d?|({MONTHS})[a-z]*)"
        start = rf"(?i)^\s*{part}([./-]{part}[./-]| {part},? \d\d)\d\d"
        is_date = f"regexp_matches({self.column(name).text}, '{start}')"
        return not scalar(self.con, f"SELECT bool_or({is_date}) FROM {self.styles[0].sample}")

    def categories(self, name: str) -> list[str]:
        """The column's values from lowest to highest, from the first file that orders them."""
        orders = (table.categories(table.matches(name)[0]) for table in self.tables)
        return [value.strip() for value in next(filter(None, orders), [])]

    def profile(self, names: list[str]) -> None:
        """Examine the first rows of these columns in one query, whose results `is_numeric` reuses."""
        with as_read_error(self.first):
            self.styles[0].profiles([one for one in map(self.column, names) if one.number_text])

    def native_type(self, name: str) -> str | None:
        """The column's own type, where every file gives it the same one."""
        columns = [table.matches(name)[0] for table in self.tables]
        types = {column.type if column.native else None for column in columns}
        return types.pop() if len(types) == 1 else None

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        """Add a column to those that will be staged, and return its alias."""
        if key:
            self.keys.append(name)
        selection = Selection(self.column(name).name, form)
        return self.aliases.setdefault(selection, f"{self.prefix}s{len(self.aliases)}")

    @property
    def number_columns(self) -> dict[str, str]:
        """The alias of each number column, with its name, in the order of `raw_text`."""
        return {alias: name for (name, form), alias in self.aliases.items() if form == "number"}

    @property
    def rows(self) -> int:
        return int(self.ends[-1])

    @property
    def warnings(self) -> list[str]:
        return [warning for table in self.tables for warning in table.warnings]

    @property
    def facts(self) -> dict[str, dict[str, str]]:
        """How each file was understood."""
        return {table.label: table.facts for table in self.tables}

    @cached_property
    def queries(self) -> list[str]:
        """For each file, the query that reads the columns selected up to the first call."""
        queries = []
        for table, styles in zip(self.tables, self.styles, strict=True):
            with as_read_error(table):
                queries.append(self._query(table, styles))
        return queries

    @property
    def is_blank_row(self) -> str:
        """SQL for a row without any value. Only the line-by-line reader can skip such a row."""
        return " AND ".join(f"{alias} IS NULL" for alias in self.aliases.values()) or "true"

    def stage(self) -> None:
        """Read the selected columns of all files into the table `cells`."""
        con, counts, cells = self.con, [], f"{self.prefix}cells"
        find_blank_row = f"SELECT true FROM {cells} WHERE {self.is_blank_row} LIMIT 1"
        for at, (table, query) in enumerate(zip(self.tables, self.queries, strict=True)):
            with as_read_error(table):
                into = f"INSERT INTO {cells}" if at else f"CREATE OR REPLACE TABLE {cells} AS"
                counts.append(scalar(con, f"{into} {query}"))
            expected = table.expected_rows
            if expected is not None and (counts[-1] != expected or scalar(con, find_blank_row)):
                raise FastPathError
            is_view = scalar(con, "FROM duckdb_views() WHERE view_name = ?", [table.relation])
            con.execute(f"DROP {'VIEW' if is_view else 'TABLE'} {table.relation}")
        self.ends = np.cumsum(counts)
        if not self.rows and not any(table.broken for table in self.tables):
            raise InputError(
                f"{self.first.label} has a header but no rows. Add the rows, or correct "
                f"{self.spec.setting('header_row')}."
            )

    def locate(self, rows: Ints) -> tuple[Ints, Ints]:
        """Each row's file, as an index into `tables`, and its line there."""
        files = np.searchsorted(self.ends, rows, side="right")
        lines = np.zeros_like(rows)
        for at in np.unique(files):
            first_row = self.ends[at - 1] if at else 0
            lines[files == at] = self.tables[at].lines(rows[files == at] - first_row)
        return files, lines

    def place(self, row: int, brief: bool = False) -> str:
        """Name a row for a message. If `brief`, the file is named only if there are several."""
        (at,), (line,) = self.locate(np.array([row], dtype=np.int64))
        table = self.tables[at]
        return f"{table.line_word} {line}" if brief and len(self.tables) == 1 else table.place(line)

    def _query(self, table: Table, styles: NumberStyles) -> str:
        columns = {selection: table.matches(selection.name)[0] for selection in self.aliases}
        keys = [table.matches(name)[0] for name in self.keys]
        detected = _detect_styles(table, styles, columns, keys)
        values, raw_texts, suspicious = ["*"], [], []
        in_lists: dict[str, dict[str, Column]] = {}
        for selection, column in columns.items():
            alias, style = self.aliases[selection], detected.get(column)
            if len(columns) > MANY_COLUMNS and selection.form in ("text", "maybe number"):
                in_lists.setdefault(self._value_sql(CELL, selection, style), {})[alias] = column
            elif selection.form == "date":
                values.append(f"{date_sql(column, styles)} AS {alias}")
            else:
                values.append(f"{self._value_sql(column, selection, style)} AS {alias}")
            if selection.form != "number":
                continue
            raw_texts.append(column.text)
            suspicious.append(f"NOT abs({alias}) < 1e15")  # not finite, or too long for a DOUBLE
            if column.number_text and style:
                self.spellings[alias] = Spelling(style.percent, styles.currency(column))
                suspicious.append(
                    suspicious_number_sql(column, style, styles.currency(column), alias)
                )
        is_suspicious = " OR ".join(suspicious) or "false"
        return f"""
            SELECT {"".join(f"{alias}, " for alias in self.aliases.values())}
                   CASE WHEN {is_suspicious} THEN [{", ".join(raw_texts)}]::VARCHAR[] END AS {self.prefix}raw_text,
                   {"NULL" if self.prefix else label_sql(table, styles, keys)} AS {self.prefix}label
            FROM (SELECT {", ".join(values)} FROM {_apply_in_lists(table.relation, in_lists)})"""

    def _value_sql(self, column: Column, selection: Selection, style: NumberStyle | None) -> str:
        name, form = selection
        if "number" in form:
            return number_sql(column, style, self.spec)
        if form == "native":
            return f"{column.native}::{column.type}"
        # An expression that reads a group's column sees the same spelling as the group has.
        text, is_group = trimmed(column.text), Selection(name, "group") in self.aliases
        if form == "key" or (is_group and len(self.tables) > 1):
            return canonical_sql(text)
        return f"nfc_normalize({text})" if is_group else text


@contextmanager
def as_read_error(table: Table) -> Iterator[None]:
    """Report an error of DuckDB's as damage to this file, or as a failure of the fast path."""
    try:
        yield
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        if table.expected_rows is not None:
            raise FastPathError from None
        raise InputError(
            f"{table.label} is damaged ({first_line(error)}). Copy or export it again."
        ) from None


def _apply_in_lists(relation: str, columns_by_sql: dict[str, dict[str, Column]]) -> str:
    """Add columns to a relation, given SQL over `CELL` and the columns, by alias, to apply it to.

    Their cells go into a list, so that the query needs only one copy of that SQL.
    """
    for at, (sql, columns) in enumerate(columns_by_sql.items()):
        cells = ", ".join(
            f"""{{text: {column.text}, number_text: ({column.number_text or "NULL"})::VARCHAR,
                  number: ({column.number or "NULL"})::DOUBLE}}"""
            for column in columns.values()
        )
        values = f"list_transform([{cells}], lambda cell: {sql}) AS list_{at}"
        items = ", ".join(f"list_{at}[{n}] AS {alias}" for n, alias in enumerate(columns, 1))
        relation = f"(SELECT *, {items} FROM (SELECT *, {values} FROM {relation}))"
    return relation


def _detect_styles(
    table: Table, styles: NumberStyles, columns: dict[Selection, Column], keys: list[Column]
) -> dict[Column, NumberStyle]:
    """Find how the number columns are written, and add that to the table's facts and warnings.

    An ambiguous "number" column is an error. An ambiguous "maybe number" is left out.
    """
    numbers = [column for (_, form), column in columns.items() if "number" in form]
    profiled = numbers + table.columns[:LEADING_COLUMNS]
    styles.profiles([column for column in profiled if column.number_text])  # all in one query
    detected = styles.detect(numbers, keys)
    required = {one: detected[one] for (_, form), one in columns.items() if form == "number"}
    if problems := [str(style) for style in required.values() if isinstance(style, InputError)]:
        raise InputError(listing(f"The numbers in {table.label} are ambiguous:", problems))
    for column, style in required.items():
        table.facts[f"numbers in {column.name}"] = str(style) if column.number_text else "typed"
    for column in dict.fromkeys(columns.values()):
        warnings = table.column_warnings.get(table.columns.index(column), [])
        table.warnings += [text for text in warnings if column in required or UNCALCULATED in text]
    return {column: style for column, style in detected.items() if isinstance(style, NumberStyle)}
