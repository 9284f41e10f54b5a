"""Interpret the formatting that changes what a person reads in a cell.

For example, a cell that shows 600² stores the text "6002", which must not be read as 6002.
"""

import re
from collections.abc import Sequence
from enum import IntFlag

SUPERSCRIPT_DIGITS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
FOOTNOTE_MARK = re.compile(r"[\d\s,()\[\]*†‡]+|\(?[a-z]\)")
LENGTH_UNIT = re.compile(r"(?<![^\W\d])([kcdm]?m|ft|in|mi|yd)$")
# In a number format: quoted text, an escaped character, or a colour or condition in brackets.
FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


class Format(IntFlag):
    PLAIN = 0
    SUPERSCRIPT = 1
    SUBSCRIPT = 2
    STRUCK = 4
    """Strikethrough."""
    PERCENT = 8
    FOOTNOTED = 16
    """Part of the text is a footnote mark in superscript."""
    PARTLY_STRUCK = 32


TextRun = tuple[str, Format]
"""A part of a cell's text that has one font."""

OFF_BASELINE = Format.SUPERSCRIPT | Format.SUBSCRIPT


def percent_format(code: str) -> Format:
    """PERCENT if a number format scales by 100, as 0% does. A quoted "%" only adds the sign."""
    return Format.PERCENT if "%" in FORMAT_LITERAL.sub("", code) else Format.PLAIN


def read_rich_text(runs: Sequence[TextRun]) -> tuple[str | None, Format]:
    """The text to read for a cell, or None if its stored text is right, and the cell's format."""
    if not any(font for text, font in runs if text.strip()):
        return None, Format.PLAIN
    kept = [(text, font) for text, font in runs if Format.STRUCK not in font]
    if not any(text.strip() for text, _ in kept):
        return None, Format.STRUCK
    has_struck_text = any(Format.STRUCK in font and text.strip() for text, font in runs)
    cell_format = Format.PARTLY_STRUCK if has_struck_text else Format.PLAIN
    baseline = "".join(text for text, font in kept if not font & OFF_BASELINE)
    is_word = any(map(str.isalpha, baseline)) and not any(map(str.isdigit, baseline))
    result = ""
    for text, font in kept:
        if Format.SUPERSCRIPT in font and _is_footnote_mark(text.strip(), result):
            cell_format |= Format.FOOTNOTED
        # CO₂ and m² become CO2 and m2, as people type them. Any other digit off the baseline
        # becomes a superscript character, so that it cannot be parsed as part of a number.
        could_join_number = font & OFF_BASELINE and not (is_word or result[-1:].isalpha())
        result += text.translate(SUPERSCRIPT_DIGITS) if could_join_number else text
    is_changed = result.strip() != "".join(text for text, _ in runs).strip()
    return result.strip() if is_changed else None, cell_format


def _is_footnote_mark(mark: str, text_before: str) -> bool:
    if len(mark) == 1 and mark.islower():  # but not the e of the French 2e, nor the c of Mc
        return text_before[-1:].islower()
    is_exponent = mark in ("2", "3") and LENGTH_UNIT.search(text_before)
    return bool(FOOTNOTE_MARK.fullmatch(mark)) and not is_exponent
