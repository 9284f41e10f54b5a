"""The marks of an xlsx workbook's sheets."""

import posixpath
import zipfile
from functools import cache
from xml.etree import ElementTree

from boltzdiv_flows.reading.formats.workbooks.marks import (
    UNCALCULATED,
    Marks,
    Merge,
    Walker,
    with_footnote,
)

TRUE = ("1", "true")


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
    sheets = {}
    for element in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in element.items() if key.endswith("}id")), "")
        if link in targets:
            with archive.open(member(targets[link])) as stream:
                (sheet := _Sheet(strings.footnoted)).walk(stream)
            sheets[element.get("name", "")] = sheet.finish(is_uncalculated)
    return sheets


class _Strings(Walker):
    """Rich text, in the table of shared strings or within a cell."""

    def __init__(self) -> None:
        super().__init__()
        self.footnoted: dict[str, str] = {}
        self.runs: list[tuple[str, bool]] = []
        self.is_raised, self.count = False, 0

    def start_vertalign(self, given: dict[str, str]) -> None:
        self.is_raised = given.get("val") in ("superscript", "subscript")

    def end_r(self) -> None:
        self.is_raised = False

    def start_t(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_t(self) -> None:
        self.runs.append((self.take_text(), self.is_raised))

    def take_footnoted(self) -> str | None:
        runs, self.runs = self.runs, []
        return with_footnote(runs) if len(runs) > 1 else None

    def end_si(self) -> None:
        if text := self.take_footnoted():
            self.footnoted[str(self.count)] = text
        self.count += 1


class _Sheet(_Strings):
    def __init__(self, footnoted: dict[str, str]) -> None:
        super().__init__()
        self.footnoted, self.marks = footnoted, Marks()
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
        self.has_formula = self.has_value = False

    def end_f(self) -> None:
        self.has_formula = True

    def start_v(self, _: dict[str, str]) -> None:
        self.text.clear()

    def end_v(self) -> None:
        self.value, self.has_value = self.take_text().strip(), True

    def end_is(self) -> None:
        self.has_value, self.value = True, "text"
        if text := self.take_footnoted():
            self.marks.texts[self.row][self.column] = text

    def end_c(self) -> None:
        marks, row, column = self.marks, self.row, self.column
        if self.has_value or self.has_formula:
            marks.height, marks.width = max(marks.height, row + 1), max(marks.width, column + 1)
        if self.kind == "e":
            marks.texts[row][column] = self.value or "#ERROR"
        elif self.kind == "s" and self.value in self.footnoted:
            marks.texts[row][column] = self.footnoted[self.value]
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
