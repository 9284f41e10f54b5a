"""A header of several lines, and the line of column numbers that offices print beside it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from boltzdiv_flows.reading.cell_text import NUMERIC, Record, as_text, filled
from boltzdiv_flows.reading.numbers import MISSING
from boltzdiv_flows.reading.table import normalize_name

COLUMN_NUMBER = re.compile(r"[(\[-]?(\d{1,3})[)\].-]?")
# As in 4=2+3, (4)=(2)x(3) or 4 (col. 2 + col. 3).
_TERM = r"[\s(\[]*([^\W\d]{1,6}\.? ?)?\d{1,4}[\s)\]%]*"
COLUMN_FORMULA = rf"[(\[]?(\d{{1,3}})[)\]]? ?[=(]{_TERM}([-+−–*/:x×÷]{_TERM})+"
COLUMN_LETTER = re.compile(r"(?i)[(\[]?[abcабв][)\]]?")
COLUMN_WORD = re.compile(r"(?i)(col(umn|onne|umna|onna)?|sp(alte)?|kolom)\b.{0,8}")
HEADER_WORD = re.compile(r"(?i)(units?|einheit|unité|unidad|year|jahr|année|año|period|time):?")
FAR = 20  # times smaller than all of its column, a number is hardly one of them
YEAR = re.compile(r"(19|20)\d\d")
WRAPPED = r'^\s*="([^"]*)"\s*$'  # how an export keeps Excel from dropping leading zeros


class Merged(NamedTuple):
    """One cell over several: lines from 1, columns from 0."""

    first_line: int
    last_line: int
    left: int
    right: int


def heading(cell: Any) -> str:
    return " ".join(re.sub(WRAPPED, r"\1", as_text(cell)).split())


def _column(body: Sequence[Record], at: int) -> list[str]:
    return [text for _, cells in body if at < len(cells) and (text := heading(cells[at]))]


def _is_numeric(texts: list[str]) -> bool:
    return 2 * sum(bool(NUMERIC.fullmatch(text)) for text in texts) > len(texts)


def _formula(text: str) -> re.Match[str] | None:
    return re.fullmatch(COLUMN_FORMULA, text) if "=" in text or "(" in text[1:] else None


def _column_numbers(cells: Sequence[Any]) -> list[int]:
    """Empty unless they rise from 0 or 1. A table cut from a wider one skips some."""
    texts, numbers = [heading(cell) for cell in filled(cells)], [-1]
    while texts and (COLUMN_LETTER.fullmatch(texts[0]) or COLUMN_WORD.fullmatch(texts[0])):
        del texts[0]
    for text in texts:
        found = COLUMN_NUMBER.fullmatch(text) or _formula(text)
        if not found or int(found[1]) <= numbers[-1]:
            return []
        numbers.append(int(found[1]))
    del numbers[0]
    if len(numbers) < 2 or numbers[0] > 1:
        return []
    return numbers if not _skips(numbers) or 2 < len(numbers) >= numbers[-1] / 2 else []


def _skips(numbers: list[int]) -> bool:
    return numbers[-1] - numbers[0] >= len(numbers)


def counts_columns(cells: Sequence[Any]) -> bool:
    """As in `1,2,3`, `A,B,1,2`, `1,2,4,5=2+4` or `Column no.,,(1),(2)`."""
    return bool(_column_numbers(cells))


def _is_unlike(text: str, below: list[str]) -> bool:
    """Whether a column's number or letter could hardly be one of that column's values."""
    if not text or not below:
        return False
    if COLUMN_LETTER.fullmatch(text):
        return all(len(other) > len(text) for other in below)
    if not text.isdecimal() or not any(map(NUMERIC.match, below)):
        return True
    wholes = (re.match(r"\d{1,3}([ ,']\d{3})+|\d{0,18}", other) for other in below)
    sizes = (int(re.sub(r"\D", "", whole[0]) or 0) for whole in wholes if whole)
    return all(size >= FAR * max(int(text), 1) for size in sizes)


def is_numbering(cells: Sequence[Any], body: Sequence[Record]) -> bool | None:
    """Whether the line above `body` numbers the columns; None if it could as well be a player."""
    if not body or not (numbers := _column_numbers(cells)):
        return False
    texts, below = [heading(cell) for cell in cells], _column(body, 0)
    first = texts[0]
    if any(map(_formula, texts)):
        return True
    unlike = [_is_unlike(text, _column(body, at)) for at, text in enumerate(texts)]
    is_apart = unlike[0] and any(unlike[1:]) and len(numbers) > 2 and len(body) > 2
    if _skips(numbers):
        return is_apart or (None if unlike[0] or not first else False)
    if COLUMN_LETTER.fullmatch(first):
        return not any(len(text) <= len(first) for text in below)
    if not first.isdigit() or not _is_numeric(below):
        return True if first or len(filled(cells)) > 2 else None
    is_doubtful = unlike[0] or (len(filled(cells)) > 3 and below[0] != str(int(first) + 1))
    return is_apart or (None if is_doubtful else False)


def continues_header(cells: Sequence[Any], body: Sequence[Record]) -> bool:
    """Whether the line above `body` names no player, and has units or years over its numbers."""
    texts, labels = [heading(cell) for cell in cells], _column(body, 0)
    is_bracketed = all(re.fullmatch(r"\(.*[^\W\d].*\)|", text) for text in texts)
    is_named = bool(HEADER_WORD.fullmatch(texts[0]))
    if not labels or not (is_bracketed or is_named or (not texts[0] and len(labels) == len(body))):
        return False
    columns = {at: _column(body, at) for at, text in enumerate(texts) if text and at}
    over_numbers = [(texts[at], below) for at, below in columns.items() if _is_numeric(below)]

    def is_heading(text: str, below: list[str]) -> bool:
        if YEAR.fullmatch(text):
            return len(over_numbers) > 1 - is_named and not any(map(YEAR.fullmatch, below))
        if NUMERIC.match(text) and not is_bracketed:
            return bool(
                re.fullmatch(r"1([ ,.]?000)*" + (r"( \D+)?" if is_named else r" \D+"), text)
            )
        return text.lower() not in MISSING and bool(re.search(r"[^\W\d]|[%$€£]", text))

    is_alone = len(over_numbers) == len(columns) or is_bracketed
    return len(over_numbers) > 1 - is_alone and all(is_heading(*pair) for pair in over_numbers)


def header_span(line: int, merged: Sequence[Merged]) -> tuple[int, int]:
    """The lines that cells merged downwards tie to this one."""
    tall = [cell for cell in merged if cell.first_line <= line <= cell.last_line]
    return (
        min((cell.first_line for cell in tall), default=line),
        max((cell.last_line for cell in tall), default=line),
    )


def stacked_names(
    lines: Sequence[Record], main: int, merged: Sequence[Merged], wanted: frozenset[str], width: int
) -> list[str]:
    """Each column goes by whichever the scenario uses: one of its headings, or all of them joined.

    Otherwise by its heading on the line `main`, if no other column has that.
    """
    grid = {line: [*map(heading, cells), *[""] * width][:width] for line, cells in lines}
    own, last = list(grid.get(main, [""] * width)), max(grid, default=0)
    merged = [cell for cell in merged if cell.first_line in grid]
    for line, texts in grid.items():
        for cell in merged:
            if cell.first_line == line and 0 <= cell.left < width:
                for at in range(cell.left, min(cell.right + 1, width)):
                    texts[at] = texts[cell.left]
        for at in range(
            1, width * (line < last and not merged)
        ):  # as in a CSV, which has no merges
            texts[at] = texts[at] or (texts[at - 1] if grid[last][at] else "")
    stacks = [[texts[at] for texts in grid.values() if texts[at]] for at in range(width)]
    choices = [
        list(dict.fromkeys(filter(None, [name, *reversed(stack), " ".join(stack)])))
        for name, stack in zip(own, stacks, strict=True)
    ]
    uses = Counter(name for names in choices for name in set(names))
    names = []
    for at, options in enumerate(choices):
        unique = [name for name in options if uses[name] == 1]
        # Its heading on the main line stays its name, whatever stands above another column.
        sure = [own[at]] * (own.count(own[at]) == 1 and bool(own[at]) and main == last)
        unnamed = [f"column_{at + 1}"] * (not own[at])
        asked = [name for name in sure + unnamed + unique if normalize_name(name) in wanted]
        # A heading that others have too says little without the rest.
        whole = unique[-1:] * any(uses[name] > 1 for name in options[:1])
        names.append([*asked, *sure, *whole, *unique, *options, *unnamed][0])
    return names
