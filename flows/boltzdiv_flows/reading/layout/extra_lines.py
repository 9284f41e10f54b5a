"""Recognise the lines of column numbers, units or years that statistical offices add to a header.

Such a line can look like a player, so it is compared with the rows below it.
"""

import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any, Literal

from boltzdiv_flows.reading.cell_text import NUMBER_LIKE, Record, as_heading, non_blank
from boltzdiv_flows.reading.numbers import MISSING

COLUMN_NUMBER = re.compile(r"[(\[-]?(\d{1,3})[)\].-]?")
# A column number with its definition, as in 4=2+3, (4)=(2)x(3) or 4 (col. 2 + col. 3).
_TERM = r"[\s(\[]*([^\W\d]{1,6}\.? ?)?\d{1,4}[\s)\]%]*"
COLUMN_FORMULA = rf"[(\[]?(\d{{1,3}})[)\]]? ?[=(]{_TERM}([-+−–*/:x×÷]{_TERM})+"
# Columns of names often get letters instead of numbers, as in A,B,1,2.
COLUMN_LETTER = re.compile(r"(?i)[(\[]?[abcабв][)\]]?")
# What the first cell of such a line may say: "Column no.", "Unit" or "Year", in several languages.
NUMBERING_LABEL = re.compile(
    r"(?i)(n[o°º]\.? (de |of )?)?(col(umn|onne|umna|onna)?s?|sp(alten?(nummer|nr)?)?|kolom(nummer)?)\b.{0,8}"
)
UNITS_LABEL = re.compile(r"(?i)(units?|einheit|unité|unidad|year|jahr|année|año|period|time):?")
YEAR = re.compile(r"(19|20)\d\d")
# A word, or the sign of a currency, a ratio, a count or an angle.
UNIT = re.compile(r"[^\W\d]|[%‰#°$¢-¥\u20a0-\u20c0]")
# What a line of units has above a column without a unit: a dash, or the range of a rating.
DASH = re.compile(r"[(\[]?[-–—./]+[)\]]?")
RANGE = re.compile(r"[(\[]?\d{1,3} ?(-|–|\.\.|to) ?\d{1,3}[)\]]?")
OUTLIER_RATIO = 20  # a number this many times smaller than all of its column is not one of them


def has_column_numbers(cells: Sequence[Any]) -> bool:
    """Whether the cells look like `1,2,3`, `A,B,1,2`, `1,2,4,5=2+4` or `Column no.,,(1),(2)`."""
    return bool(_column_numbers(cells))


def is_numbering(cells: Sequence[Any], below: Sequence[Record]) -> Literal["yes", "no", "maybe"]:
    """Whether a line numbers the columns. "maybe" means that it could just as well be a player."""
    numbers = _column_numbers(cells)
    if not below or not numbers:
        return "no"
    texts, ids = [as_heading(cell) for cell in cells], _column(below, 0)
    first = texts[0]
    if any(map(_match_formula, texts)):
        return "yes"
    outliers = [_is_outlier(text, _column(below, index)) for index, text in enumerate(texts)]
    stands_out = outliers[0] and any(outliers[1:]) and len(numbers) > 2 and len(below) > 2
    if _has_gaps(numbers):
        is_doubtful = outliers[0] or not first
    elif COLUMN_LETTER.fullmatch(first):
        return "yes" if all(len(other) > len(first) for other in ids) else "no"
    elif not first.isdigit() or not _is_mostly_numbers(ids):
        return "yes" if first or len(non_blank(cells)) > 2 else "maybe"
    else:  # the ids are numbers, so this may be player 1, especially if player 2 follows
        is_doubtful = outliers[0] or (len(non_blank(cells)) > 3 and ids[0] != str(int(first) + 1))
    if stands_out:
        return "yes"
    return "maybe" if is_doubtful else "no"


def is_units(cells: Sequence[Any], below: Sequence[Record]) -> bool:
    """Whether a line has no player's id, and has units or years above the columns of numbers."""
    texts = [_unit_text(cell, index) for index, cell in enumerate(cells)]
    ids = _column(below, 0)
    is_bracketed = all(re.fullmatch(r"\(.*[^\W\d].*\)|", text) for text in texts)
    is_labelled = bool(UNITS_LABEL.fullmatch(texts[0]))
    alone_lacks_id = not texts[0] and len(ids) == len(below)
    if not ids or not (is_bracketed or is_labelled or alone_lacks_id):
        return False
    filled = [(text, _column(below, index)) for index, text in enumerate(texts) if text and index]
    above_numbers = [(text, values) for text, values in filled if _is_mostly_numbers(values)]

    def is_unit_or_year(text: str, values: list[str]) -> bool:
        if YEAR.fullmatch(text):
            return (is_labelled or len(above_numbers) > 1) and not any(map(YEAR.fullmatch, values))
        if NUMBER_LIKE.match(text) and not is_bracketed:  # a scale, such as "1,000 EUR"
            unit = r"( \D+)?" if is_labelled else r" \D+"
            return bool(re.fullmatch(rf"1([ ,.]?000)*{unit}", text))
        return bool(UNIT.search(text))

    # A line that also has text above columns of words is more like a player, so it needs two units.
    needed = 1 if is_bracketed or len(above_numbers) == len(filled) else 2
    return len(above_numbers) >= needed and all(is_unit_or_year(*pair) for pair in above_numbers)


def _unit_text(cell: Any, index: int) -> str:
    """The cell's text, or a blank if it only says that its column has no unit."""
    text = as_heading(cell)
    # In the first column, NA or 1-5 may be a player's id.
    is_placeholder = index > 0 and (text.lower() in MISSING or RANGE.fullmatch(text))
    return "" if is_placeholder or DASH.fullmatch(text) else text


def _column_numbers(cells: Sequence[Any]) -> list[int]:
    """The numbers in the cells if they rise from 0 or 1, and otherwise an empty list."""
    numbers: list[int] = []
    for text in dropwhile(_is_letter_or_label, map(as_heading, non_blank(cells))):
        match = COLUMN_NUMBER.fullmatch(text) or _match_formula(text)
        if not match or (numbers and int(match[1]) <= numbers[-1]):
            return []
        numbers.append(int(match[1]))
    if len(numbers) < 2 or numbers[0] > 1:
        return []
    # A table that was cut from a wider one skips numbers. Allow that for up to half of them.
    may_have_gaps = len(numbers) > 2 and 2 * len(numbers) >= numbers[-1]
    return numbers if may_have_gaps or not _has_gaps(numbers) else []


def _is_letter_or_label(text: str) -> bool:
    return bool(COLUMN_LETTER.fullmatch(text) or NUMBERING_LABEL.fullmatch(text))


def _match_formula(text: str) -> re.Match[str] | None:
    """The cheap test comes first, so that the long pattern is rarely compiled."""
    return re.fullmatch(COLUMN_FORMULA, text) if "=" in text or "(" in text[1:] else None


def _has_gaps(numbers: list[int]) -> bool:
    return numbers[-1] - numbers[0] >= len(numbers)


def _is_outlier(text: str, values: list[str]) -> bool:
    """Whether a column's number or letter is too different from its values to be one of them."""
    if not text or not values:
        return False
    if COLUMN_LETTER.fullmatch(text):
        return all(len(value) > len(text) for value in values)
    if not text.isdecimal() or not any(map(NUMBER_LIKE.match, values)):
        return True
    whole_parts = (re.match(r"\d{1,3}([ ,']\d{3})+|\d{0,18}", value) for value in values)
    sizes = (int(re.sub(r"\D", "", part[0]) or 0) for part in whole_parts if part)
    return all(size >= OUTLIER_RATIO * max(int(text), 1) for size in sizes)


def _column(rows: Sequence[Record], index: int) -> list[str]:
    """The non-blank cells of one column."""
    return [text for _, cells in rows if index < len(cells) and (text := as_heading(cells[index]))]


def _is_mostly_numbers(texts: list[str]) -> bool:
    return 2 * sum(bool(NUMBER_LIKE.fullmatch(text)) for text in texts) > len(texts)
