"""When two spellings of an id, a group or a join's key are the same, and when they nearly are.

Keys are text, so 007 is not 7, and 1.10 is not 1.1. But programs disagree on how to write a whole
number or a day, so between files 7.0 is 7, and a day's midnight is that day. Keys that only nearly
match are never merged. Messages name them.
"""

import polars as pl

from boltzdiv_sql.database import literal

SPELL_ALIKE = "If they are the same, spell them the same way"
MIDNIGHT = r"[ Tt]00:00(?::00)?(?:\.0+)?(?:[Zz]|\+00:?0*)?"
# A whole number with a fraction of zero, or a date at midnight. The groups hold the short form.
LONG_FORM = rf"^(?:(-?[0-9]+)\.0+|([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){MIDNIGHT})$"


def canonical_sql(key: str) -> str:
    """SQL for a key in Unicode NFC and in its short form. A key of several columns has | in it."""
    short = rf"regexp_replace(part, {literal(LONG_FORM)}, '\1\2')"
    parts = f"list_transform(string_split({key}, '|'), lambda part: {short})"
    return f"""nfc_normalize(CASE WHEN contains({key}, '.0') OR (strlen({key}) > 15 AND contains({key}, ':'))
        THEN array_to_string({parts}, '|') ELSE {key} END)"""


def canonical(keys: pl.Expr) -> pl.Expr:
    """The same as `canonical_sql`, for Polars."""
    parts = keys.str.split("|").list.eval(pl.element().str.replace(LONG_FORM, "${1}${2}"))
    return parts.list.join("|").str.normalize("NFC")


def simplified(keys: pl.Expr, trailing_zeros: bool = True) -> pl.Expr:
    """A form in which near matches are equal: without case, spaces, or zeros that pad a number.

    Without `trailing_zeros`, 1.1 and 1.10 stay different.
    """
    keys = keys.str.normalize("NFKC").str.to_lowercase()
    keys = keys.str.replace_all(rf"{MIDNIGHT}|[\s\p{{Cf}}]|\.$", "")
    keys = keys.str.replace_all(r"[.,]0+(\||$)|(^|[^0-9.,])0+([0-9])", "${1}${2}${3}")
    return keys.str.replace_all(r"[.,]([0-9]*[1-9])0*", ".${1}") if trailing_zeros else keys
