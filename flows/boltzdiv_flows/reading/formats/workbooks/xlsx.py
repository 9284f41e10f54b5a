"""The marks of an xlsx workbook's sheets."""

import posixpath
import zipfile
from functools import cache
from xml.etree import ElementTree

from boltzdiv_flows.reading.formats.workbooks.cell_formats import Look
from boltzdiv_flows.reading.formats.workbooks.sheet_metadata import (
    UNCALCULATED,
    Marks,
    Merge,
    Walker,
)
from boltzdiv_flows.reading.formats.workbooks.xlsx_styles import (
    position_look,
    strike_look,
    style_looks,
)

TRUE = ("1", "true")

Runs = list[tuple[str, Look | None]]
"""A run without a font of its own has the cell's."""


def xlsx_marks(archive: zipfile.ZipFile) -> dict[str, Marks]:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def member(target: str) -> str:
        return members[posixpath.normpath(posixpath.join("xl", target)).lstrip("/").lower()]

    book = ElementTree.fromstring(archive.read(member("workbook.xml")))
    links = ElementTree.fromstring(archive.read(member("_rels/workbook.xml.rels")))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    is_uncalculated = any(
        calculation.get("fullCalcOnLoad") in TRUE for calculation in book.iterfind("{*}calcPr")
    )
    strings = _Strings()
    if "xl/sharedstrings.xml" in members:
        with archive.open(member("sharedStrings.xml")) as stream:
            strings.walk(stream)
    styles = style_looks(archive.read(member("styles.xml"))) if "xl/styles.xml" in members else {}
    sheets = {}
    for element in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in element.items() if key.endswith("}id")), "")
        if link in targets:
            with archive.open(member(targets[link])) as stream:
                (sheet := _Sheet(strings.rich, styles)).walk(stream)
            sheets[element.get("name", "")] = sheet.finish(is_uncalculated)
    return sheets


class _Strings(Walker):
    """Rich text, in the table of shared strings or within a cell."""

    def __init__(self) -> None:
        super().__init__()
        self.rich: dict[str, Runs] = {}
        self.runs: Runs = []
        self.font: Look | None = None
        self.count = 0

    def start_rpr(self, _: dict[str, str]) -> None:
        self.font = Look.PLAIN

    def start_vertalign(self, given: dict[str, str]) -> None:
        self.font = (self.font or Look.PLAIN) | position_look(given)

    def start_strike(self, given: dict[str, str]) -> None:
        self.font = (self.font or Look.PLAIN) | strike_look(given)

    def start_t(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_t(self) -> None:
        self.runs.append((self.take_text(), self.font))
        self.font = None

    def end_rph(self) -> None:
        """A guide to pronunciation is no part of the text."""
        del self.runs[-1:]

    def take_rich(self) -> Runs:
        """Empty for text that is all in the cell's font."""
        runs, self.runs = self.runs, []
        return runs if len(runs) > 1 or (runs and runs[0][1] is not None) else []

    def end_si(self) -> None:
        if runs := self.take_rich():
            self.rich[str(self.count)] = runs
        self.count += 1


class _Sheet(_Strings):
    def __init__(self, rich: dict[str, Runs], styles: dict[str, Look]) -> None:
        super().__init__()
        self.rich, self.styles, self.marks = rich, styles, Marks()
        self.look: Look | None = None
        self.row = self.column = -1
        self.kind, self.value = "n", ""
        self.has_formula = self.has_value = False
        self.zeros: list[tuple[int, int]] = []
        self.calculated = 0

    def start_row(self, given: dict[str, str]) -> None:
        self.row, self.column = int(given.get("r", self.row + 2)) - 1, -1
        if given.get("hidden") in TRUE:
            self.marks.hidden.add(self.row)

    def start_c(self, given: dict[str, str]) -> None:
        place = given.get("r")
        self.row, self.column = _place(place) if place else (self.row, self.column + 1)
        self.kind, self.value = given.get("t", "n"), ""
        self.look = self.styles.get(given.get("s", "0"))
        self.has_formula = self.has_value = False

    def end_f(self) -> None:
        self.has_formula = True

    def start_v(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_v(self) -> None:
        self.value, self.has_value = self.take_text().strip(), True

    def end_is(self) -> None:
        self.has_value, self.value = True, "text"

    def end_c(self) -> None:
        marks, row, column = self.marks, self.row, self.column
        if self.has_value or self.has_formula:
            marks.height, marks.width = max(marks.height, row + 1), max(marks.width, column + 1)
        runs = self.rich.get(self.value) if self.kind == "s" else self.runs and self.take_rich()
        if self.look and self.has_value:
            marks.looks[column][row] = self.look
        if self.kind == "e":
            marks.texts[row][column] = self.value or "#ERROR"
        elif runs:
            own = self.look or Look.PLAIN
            marks.add_runs(row, column, [(text, own if f is None else f) for text, f in runs])
        elif not self.has_formula:
            return
        elif not self.value and not (self.kind == "str" and self.has_value):
            marks.texts[row][column] = UNCALCULATED
        elif self.value in ("0", "0.0"):
            self.zeros.append((row, column))
        else:
            self.calculated += 1

    def start_mergecell(self, given: dict[str, str]) -> None:
        first, _, last = given["ref"].partition(":")
        self.marks.merges.append(Merge(*_place(first), *_place(last or first)))

    def finish(self, is_uncalculated: bool) -> Marks:
        """A library that cannot calculate stores 0 for every formula, and asks Excel to do it."""
        if is_uncalculated and not self.calculated:
            for row, column in self.zeros:
                self.marks.texts[row][column] = UNCALCULATED
        elif is_uncalculated or not self.calculated:
            self.marks.doubtful = self.zeros
        return self.marks


def _place(name: str) -> tuple[int, int]:
    letters = name.rstrip("0123456789")
    return int(name[len(letters) :]) - 1, _column(letters)


@cache
def _column(letters: str) -> int:
    digits = reversed(letters.replace("$", "").upper())
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(digits)) - 1
