"""A source's files, staged as one DuckDB table of the cells that a scenario uses."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import duckdb
import numpy as np

from boltzdiv_engine.arrays import Ints
from boltzdiv_errors import InputError, listing
from boltzdiv_flows.reading.files import files_with_labels
from boltzdiv_flows.reading.formats.detect import read_tables
from boltzdiv_flows.reading.numbers import (
    NumberStyle,
    NumberStyles,
    null_if_blank,
    number_sql,
    strip_flags,
    suspicious_number_sql,
    trimmed,
)
from boltzdiv_flows.reading.table import Column, ReadRequest, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection, first_line, is_system_error, literal, scalar

Form = Literal["number", "text", "group", "native", "maybe number"]
Result = TypeVar("Result")

MEAN_WORDS = "average|mean|median|durchschnitt|mittelwert|moyenne"
TOTAL_WORDS = (
    r"(sub|grand)?[- ]?tot(al[eist]?|aal|aux)|sum(me|a|ma)?|(ins)?gesamt(summe|ergebnis)?|zusammen"
    rf"|ensemble|razem|overall|итого|всего|合計|合计|{MEAN_WORDS}"
)
# In a row's cells, joined by tabs. Σ and Ø are letters too, so they count only as a whole cell.
_HAS = r"(?i:(^|[^\pL])({})($|[^\pL]))|(^|\t) *[{}] *($|\t)"
LABEL = _HAS.format(f"{TOTAL_WORDS}|all|avg", "Σ∑Ø⌀")
MEAN_LABEL = _HAS.format(f"{MEAN_WORDS}|avg", "Ø⌀")
# A cell that is nothing else.
BARE_LABEL = rf"(?i)[^\pL\d]*({TOTAL_WORDS})[^\pL\d]*"
LABEL_TYPE = "ENUM('total', 'mean', 'bare')"
UNCALCULATED = "never have been calculated"  # the one remark that holds for words as for numbers


class Use(NamedTuple):
    name: str
    form: Form


class ColumnOrigin(NamedTuple):
    """Where a alias's cells come from."""

    source: "Source"
    row: str
    """SQL for the row within that source, as is the next."""
    raw_text: str
    """What stood there, if it is odd or no number."""
    spelling: "Spelling | None" = None


class Spelling(NamedTuple):
    percent: bool
    currency: str | None


class NotCleanError(Exception):
    """A file that was taken on trust needs reading line by line."""


def with_fallback(read: Callable[[bool], Result]) -> Result:
    """Call read(careful=False), and again with care if a file was not as clean as it looked."""
    try:
        return read(False)
    except NotCleanError:
        return read(True)


class Source:
    """Ask for each column with `select_column`, then `stage` them all as the table `cells`.

    `cells` has the aliases, `raw_text` (the text of the number aliases, where one is odd or no number)
    and `label` ("total" or "mean" if a cell of the row has such a word, "bare" if it is
    nothing but that word, and else NULL). Its rowid counts the rows of all files. A joined
    table's names all start with its `prefix`.
    """

    def __init__(
        self,
        con: Connection,
        spec: SourceSpec,
        wanted: frozenset[str],
        scratch: Path,
        careful: bool,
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
                ReadRequest(con, spec, path, label, f"{prefix}file_{at}", wanted, careful), scratch
            )
        for table in self.tables:
            table.columns = [strip_flags(column, spec.flags) for column in table.columns]
            with _reading(table):
                self.styles.append(NumberStyles(con, table, spec))
        self.first = self.tables[0]
        self.aliases: dict[Use, str] = {}
        self.keys: list[str] = []
        self.spellings: dict[str, Spelling] = {}
        """Of each number alias that is read from text."""
        self.ends = np.zeros(0, dtype=np.int64)

    def reading_first(self) -> AbstractContextManager[None]:
        """For one's own queries of the first file's relation."""
        return _reading(self.first)

    def absences(self, name: str) -> list[str]:
        return [why for table in self.tables if (why := table.name_problem(name, self.spec))]

    def has(self, name: str) -> bool:
        return bool(self.first.matches(name))

    @property
    def names(self) -> list[str]:
        return self.first.names

    def origin(self, alias: str) -> ColumnOrigin:
        numbers = list(self.number_columns)
        text = f"{self.prefix}raw_text[{numbers.index(alias) + 1}]" if alias in numbers else alias
        return ColumnOrigin(self, f"{self.prefix}row", text, self.spellings.get(alias))

    def column(self, name: str) -> Column:
        return self.first.matches(name)[0]

    def is_numeric(self, name: str, codes_too: bool = False) -> bool:
        with _reading(self.first):
            return self.styles[0].is_numeric(self.column(name), codes_too)

    def sorts_as_text(self, name: str) -> bool:
        """False where the column holds dates that text order would get wrong."""
        is_date = rf"regexp_matches({self.column(name).text}, '^\s*\d\d?[./-]\d\d?[./-]\d\d')"
        return not scalar(self.con, f"SELECT bool_or({is_date}) FROM {self.styles[0].sample}")

    def numeric_columns(self) -> dict[str, bool]:
        with _reading(self.first):
            self.styles[0].profiles([column for column in self.first.columns if column.number_text])
        return {name: self.is_numeric(name) for name in self.first.names}

    def native_type(self, name: str) -> str | None:
        """The column's own type, where every file gives it the same one."""
        columns = [table.matches(name)[0] for table in self.tables]
        types = {column.type if column.native else None for column in columns}
        return types.pop() if len(types) == 1 else None

    def select_column(self, name: str, form: Form, *, key: bool = False) -> str:
        if key:
            self.keys.append(name)
        return self.aliases.setdefault(
            Use(self.column(name).name, form), f"{self.prefix}s{len(self.aliases)}"
        )

    @property
    def number_columns(self) -> dict[str, str]:
        """Each number alias's column, in the order of `raw_text`."""
        return {alias: use.name for use, alias in self.aliases.items() if use.form == "number"}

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
        """For each table, the query that gives its cells. Slots asked for later are not in it."""
        selects = []
        for table, styles in zip(self.tables, self.styles, strict=True):
            with _reading(table):
                selects.append(self._select(table, styles))
        return selects

    @property
    def is_blank_row(self) -> str:
        """SQL for a row that a file taken on trust must not have."""
        return " AND ".join(f"{alias} IS NULL" for alias in self.aliases.values()) or "true"

    def stage(self) -> None:
        counts, cells = [], f"{self.prefix}cells"
        for at, (table, select) in enumerate(zip(self.tables, self.queries, strict=True)):
            with _reading(table):
                into = f"INSERT INTO {cells}" if at else f"CREATE OR REPLACE TABLE {cells} AS"
                counts.append(scalar(self.con, f"{into} {select}"))
            if table.expected_rows is not None:
                has_blank_row = scalar(
                    self.con, f"SELECT true FROM {cells} WHERE {self.is_blank_row} LIMIT 1"
                )
                if counts[-1] != table.expected_rows or has_blank_row:
                    raise NotCleanError
            is_view = scalar(self.con, "FROM duckdb_views() WHERE view_name = ?", [table.relation])
            self.con.execute(f"DROP {'VIEW' if is_view else 'TABLE'} {table.relation}")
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
            lines[files == at] = self.tables[at].lines(
                rows[files == at] - (at and self.ends[at - 1])
            )
        return files, lines

    def place(self, row: int, brief: bool = False) -> str:
        (at,), (line,) = self.locate(np.array([row], dtype=np.int64))
        table = self.tables[at]
        return f"{table.line_word} {line}" if brief and len(self.tables) == 1 else table.place(line)

    def _select(self, table: Table, styles: NumberStyles) -> str:
        columns = {use: table.matches(use.name)[0] for use in self.aliases}
        keys = [table.matches(name)[0] for name in self.keys]
        numbers = [c for use, c in columns.items() if "number" in use.form]
        styles.profiles([c for c in numbers + table.columns[:6] if c.number_text])  # in one query
        settled = styles.detect(numbers, keys)
        needed = {c: settled[c] for use, c in columns.items() if use.form == "number"}
        if doubts := [str(style) for style in needed.values() if isinstance(style, InputError)]:
            raise InputError(listing(f"The numbers in {table.label} are ambiguous:", doubts))
        for column, style in needed.items():
            table.facts[f"numbers in {column.name}"] = str(style) if column.number_text else "typed"
        for column in dict.fromkeys(columns.values()):
            table.warnings += [
                remark
                for remark in table.column_warnings.get(table.columns.index(column), [])
                if column in needed or UNCALCULATED in remark
            ]

        values = []
        for use, column in columns.items():
            if "number" in use.form:
                style = settled[column]
                value = number_sql(
                    column, style if isinstance(style, NumberStyle) else None, self.spec
                )
            elif use.form == "native":
                value = f"{column.native}::{column.type}"
            elif use.form == "group" and not self._is_padded(column, styles):
                value = null_if_blank(column.text)
            else:
                value = trimmed(column.text)
            values.append(f"{value} AS {self.aliases[use]}")
        texts = ", ".join(table.matches(name)[0].text for name in self.number_columns.values())
        tests = [f"NOT isfinite({alias})" for alias in self.number_columns]
        for use, column in columns.items():
            if (
                use.form == "number"
                and column.number_text
                and isinstance(style := settled[column], NumberStyle)
            ):
                self.spellings[self.aliases[use]] = Spelling(style.percent, styles.currency(column))
                tests.append(
                    suspicious_number_sql(column, style, styles.currency(column), self.aliases[use])
                )
        unreadable = " OR ".join(tests) or "false"
        return f"""
            SELECT {"".join(f"{alias}, " for alias in self.aliases.values())}
                   CASE WHEN {unreadable} THEN [{texts}]::VARCHAR[] END AS {self.prefix}raw_text,
                   {"NULL" if self.prefix else self._labelled(table, styles, keys)} AS {self.prefix}label
            FROM (SELECT {", ".join(["*", *values])} FROM {table.relation})"""

    def _is_padded(self, column: Column, styles: NumberStyles) -> bool:
        """Space round most values is layout. Round a few, it is kept, and flagged later."""
        padded = f"avg(({column.text} <> coalesce({trimmed(column.text)}, ''))::INT) > 0.5"
        return bool(scalar(self.con, f"SELECT {padded} FROM {styles.sample}"))

    @staticmethod
    def _labelled(table: Table, styles: NumberStyles, keys: list[Column]) -> str:
        leading = [column for column in table.columns[:6] if column.number_text]
        texts = [c for c in leading if c is table.columns[0] or not styles.is_numeric(c)]
        cells = [column.text for column in dict.fromkeys(keys + texts) if column.number_text]
        if not cells:
            return f"NULL::{LABEL_TYPE}"
        # A pattern costs by the call, more than by the letter.
        together = f"concat_ws('\t', {', '.join(cells)})" if cells[1:] else cells[0]
        bare = " OR ".join(f"regexp_full_match({cell}, {literal(BARE_LABEL)})" for cell in cells)
        return f"""CASE WHEN regexp_matches({together}, {literal(LABEL)}) THEN CASE
            WHEN {bare} THEN 'bare'
            WHEN regexp_matches({together}, {literal(MEAN_LABEL)}) THEN 'mean'
            ELSE 'total' END END::{LABEL_TYPE}"""


@contextmanager
def _reading(table: Table) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        if table.expected_rows is not None:
            raise NotCleanError from None
        raise InputError(
            f"{table.label} is damaged ({first_line(error)}). Copy or export it again."
        ) from None
