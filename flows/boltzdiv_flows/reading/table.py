"""The interface of the format readers: each takes a `ReadRequest` and returns a `Table`."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boltzdiv_engine.arrays import Ints
from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.pieces import Piece
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection

CURRENCY_NAME = re.compile(
    r"(.*(currency|währung|waehrung|devise|moneda|valuta|ccy)|curr?)(code|iso)?"
)
IGNORED_IN_NAMES = re.compile(r"[\s_\u200b\ufeff]+")


@dataclass(frozen=True)
class ReadRequest:
    """One file to read, and the DuckDB connection to read it into."""

    con: Connection
    spec: SourceSpec
    path: Path
    label: str
    """The file's name in messages."""
    relation: str
    """The name of the table or view that the reader must create."""
    wanted: frozenset[str]
    """The normalized names that the scenario may use as columns. They help to find the header.

    The whole text of each expression is included, since it could be a column's name. The set is
    empty when there is no scenario yet, as in `boltzdiv init`.
    """
    line_by_line: bool
    """Do not take the fast path for large text files, because it has failed on this source."""

    @property
    def is_first_file(self) -> bool:
        """Whether this is the first file of its source, whose relations are numbered from 0."""
        return self.relation.endswith("_0")

    def wants(self, name: str) -> bool:
        return normalize_name(name) in self.wanted

    def wanted_among(self, names: Iterable[str]) -> frozenset[str]:
        return self.wanted & normalize_names(names)

    def empty_file_error(self) -> InputError:
        return InputError(f"{self.label} is empty. Give a table with a header and some rows.")


class Column(NamedTuple):
    """A column's name, and a SQL expression for each way to read its cells."""

    name: str
    text: str
    """Every cell as text."""
    number_text: str | None
    """The text cells, from which numbers have to be parsed. None if the column has none."""
    number: str | None = None
    """The cells that the file stores as numbers. None if the column has none."""
    native: str | None = None
    """Every cell in the SQL type `type`. None if the file does not give the column a type."""
    type: str = "VARCHAR"


class BrokenRow(NamedTuple):
    """A line that cannot be split into the table's columns."""

    line: int
    text: str
    reason: str


@dataclass
class Table:
    """One file as a DuckDB table or view, with what its reader found out about it."""

    label: str
    relation: str
    columns: list[Column]
    facts: dict[str, str]
    """How the file was understood, as `boltzdiv check` prints it. It always has "format"."""
    lines: Callable[[Ints], Ints] = lambda positions: positions + 1
    """Maps positions in the relation, from 0, to line numbers in the file."""
    line_word: str = "row"
    """What messages call a line of this file: "line", "row" or "item"."""
    broken: list[BrokenRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    column_warnings: dict[int, list[str]] = field(default_factory=dict)
    """By column position, the warnings to show only if the scenario uses that column's numbers."""
    other_members: list["Table"] = field(default_factory=list)
    """The other tables in the same zip archive."""
    points_are_decimal: bool = True
    """Whether the point in 1.234 is a decimal point, if nothing else in the file decides it."""
    expected_rows: int | None = None
    """Set by the fast path for text. If the relation has another number of rows, it is wrong."""
    pieces: Callable[[], list[Piece]] | None = None
    """Splits the file into the smallest pieces that workers can read. None if it cannot be split."""
    categories: Callable[[Column], list[str]] = lambda _: []
    """Looks up a column's values from lowest to highest, if it is an enum or an ordered category."""

    def __post_init__(self) -> None:
        check_width(self.label, len(self.columns))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def place(self, line: int) -> str:
        """Name a line for a message, as in "staff.csv line 7"."""
        place = f"{self.label} {self.line_word} {line}"
        is_frame = self.facts["format"] == "data frame"
        return f"{place} (position {line - 1}, from 0)" if is_frame else place

    def matches(self, name: str) -> list[Column]:
        """The columns with exactly this name, or else those that match it once normalized."""
        exact = [column for column in self.columns if column.name == name]
        return exact or [c for c in self.columns if normalize_name(c.name) == normalize_name(name)]

    def name_problem(self, name: str, spec: SourceSpec) -> str | None:
        """An error message if the name does not match exactly one column."""
        matches = self.matches(name)
        if len(matches) == 1:
            return None
        if matches:
            return (
                f"{self.label} has {len(matches)} columns called {name!r}. "
                f"Rename one, or give {spec.setting('names')}."
            )
        if len(self.columns) == 1 and name in self.names[0]:
            return f"{self.label} has only one column, {self.names[0]!r}. Set {spec.setting('delimiter')}."
        return f"{self.label} has no column {name!r}. {suggestion(name, self.names)}"


def normalize_name(name: str) -> str:
    """The form in which column names are compared: case-folded, without spaces or underscores."""
    caseless = unicodedata.normalize("NFKC", name).casefold()
    return IGNORED_IN_NAMES.sub("", caseless)


def normalize_names(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(normalize_name, names))


def is_currency_name(name: str) -> bool:
    """Whether a column's name suggests that it gives each row's currency."""
    return bool(CURRENCY_NAME.fullmatch(normalize_name(name)))


def check_width(label: str, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. "
            "Save only the columns that the scenario uses."
        )


def line_lookup(line_numbers: Sequence[int]) -> Callable[[Ints], Ints]:
    """A value for `Table.lines`, given the line number of every row."""
    return np.asarray(line_numbers, dtype=np.int64).__getitem__
