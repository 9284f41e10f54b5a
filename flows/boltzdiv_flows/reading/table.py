"""What every reader returns: one file as a DuckDB relation."""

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


class Column(NamedTuple):
    """A column's name, and SQL for each way to read it."""

    name: str
    text: str
    number_text: str | None
    """The text of the cells that may spell a number; None if none can."""
    number: str | None = None
    """The cells that the file itself holds as numbers."""
    native: str | None = None
    """The column in its own type, where the file has types."""
    type: str = "VARCHAR"


class BrokenRow(NamedTuple):
    """A line that cannot be split into the table's columns."""

    line: int
    text: str
    reason: str


@dataclass
class Table:
    label: str
    relation: str
    columns: list[Column]
    lines: Callable[[Ints], Ints]
    """From a row's position in the relation to its line in the file."""
    line_word: str = "line"
    broken: list[BrokenRow] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    column_warnings: dict[int, list[str]] = field(default_factory=dict)
    """By a column's position, warnings that matter only if its numbers are used."""
    other_members: list["Table"] = field(default_factory=list)
    """The other tables of its archive."""
    points_are_decimal: bool = True
    """Whether 1.234 is a decimal when nothing else in the file tells."""
    expected_rows: int | None = None
    """Set where the file was taken on trust: it was read right only if it gives so many rows."""
    pieces: Callable[[], list[Piece]] | None = None
    """Cuts it as finely as it can be cut, where it can."""

    def __post_init__(self) -> None:
        check_width(self.label, len(self.columns))

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def place(self, line: int) -> str:
        position = f" (position {line - 1}, from 0)" * (self.facts.get("format") == "data frame")
        return f"{self.label} {self.line_word} {line}{position}"

    def matches(self, name: str) -> list[Column]:
        """The columns of exactly this name, or else of this name in another case or spacing."""
        exact = [column for column in self.columns if column.name == name]
        return exact or [
            column for column in self.columns if normalize_name(column.name) == normalize_name(name)
        ]

    def name_problem(self, name: str, spec: SourceSpec) -> str | None:
        """Why this name does not pick out one column, if it does not."""
        found = self.matches(name)
        if len(found) > 1:
            return (
                f"{self.label} has {len(found)} columns called {name!r}. "
                f"Rename one, or give {spec.setting('names')}."
            )
        if not found and len(self.columns) == 1 and name in self.names[0]:
            return f"{self.label} has the one column {self.names[0]!r}. Set {spec.setting('delimiter')}."
        if not found:
            return f"{self.label} has no column {name!r}. {suggestion(name, self.names)}"
        return None


@dataclass(frozen=True)
class ReadRequest:
    """One file to read."""

    con: Connection
    spec: SourceSpec
    path: Path
    label: str
    relation: str
    """A free name in the database."""
    wanted: frozenset[str]
    """Folded names that the scenario may mean as columns; they help to find the header.

    The text of each expression is among them, since it could be a name.
    """
    careful: bool
    """Read line by line, even a large file that looks clean."""

    @property
    def is_first(self) -> bool:
        """Of its source's files, whose relations are numbered from 0."""
        return self.relation.endswith("_0")


def normalize_name(name: str) -> str:
    """A header without its case and spacing."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "")
    return re.sub(r"[\s_\u200b]+", "", plain)


def normalize_names(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(normalize_name, names))


def check_width(label: str, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, and the limit is {limits.COLUMNS:,}. "
            "Save only the columns that the scenario uses."
        )


def lines_from(numbers: Sequence[int]) -> Callable[[Ints], Ints]:
    return np.asarray(numbers, dtype=np.int64).__getitem__
