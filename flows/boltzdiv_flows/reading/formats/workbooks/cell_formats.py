"""How a cell is formatted, where that changes what a person reads in it."""

import re
from collections.abc import Sequence
from enum import IntFlag

RAISED_DIGITS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
FOOTNOTE = re.compile(r"[\d\s,()\[\]*†‡]+|\(?[a-z]\)")
LENGTH = re.compile(r"(?<![^\W\d])([kcdm]?m|ft|in|mi|yd)$")  # its raised digit is a power
LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


class Look(IntFlag):
    PLAIN = 0
    RAISED = 1
    LOWERED = 2
    STRUCK = 4
    PERCENT = 8
    FOOTNOTED = 16
    AMENDED = 32
    """A part of it is struck out."""


Run = tuple[str, Look]
"""A stretch of a cell's text in one font."""

SHIFTED = Look.RAISED | Look.LOWERED


def format_look(code: str) -> Look:
    """Of a number format, in which a quoted % is only a sign."""
    return Look.PERCENT if "%" in LITERAL.sub("", code) else Look.PLAIN


def read_runs(runs: Sequence[Run]) -> tuple[str | None, Look]:
    """The text to read, if it is not the runs joined, and the cell's look."""
    if not any(font for text, font in runs if text.strip()):
        return None, Look.PLAIN
    kept = [(text, font) for text, font in runs if Look.STRUCK not in font]
    if not any(text.strip() for text, _ in kept):
        return None, Look.STRUCK
    look = Look.AMENDED if any(Look.STRUCK in f and t.strip() for t, f in runs) else Look.PLAIN
    base = "".join(text for text, font in kept if not font & SHIFTED)
    is_word = any(map(str.isalpha, base)) and not any(map(str.isdigit, base))
    shown = ""
    for text, font in kept:
        if Look.RAISED in font and _is_footnote(text.strip(), shown):
            look |= Look.FOOTNOTED
        # CO2 and m2 stay as one types them. Any other such digit could pass for part of a number.
        stays_apart = font & SHIFTED and not (is_word or shown[-1:].isalpha())
        shown += text.translate(RAISED_DIGITS) if stays_apart else text
    is_changed = shown.strip() != "".join(text for text, _ in runs).strip()
    return shown.strip() if is_changed else None, look


def _is_footnote(mark: str, before: str) -> bool:
    if len(mark) == 1 and mark.islower():  # but not the ending of 2e, nor the c of Mc
        return before[-1:].islower()
    return bool(FOOTNOTE.fullmatch(mark)) and not (mark in ("2", "3") and LENGTH.search(before))
