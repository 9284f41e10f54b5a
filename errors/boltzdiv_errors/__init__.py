"""The errors that every layer raises, kept apart so that no layer imports another for them."""

import errno
import os
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

SHOWN_PROBLEMS = 20
TRANSIENT_ERRNOS = (
    errno.EAGAIN,
    errno.EBUSY,
    errno.EIO,
    errno.ESTALE,
    errno.ETIMEDOUT,
    errno.ECONNRESET,
)


class BoltzdivError(Exception):
    """Base of every error that boltzdiv explains to its user."""

    exit_code = 1

    def __init__(self, message: str = "") -> None:
        super().__init__(without_password(message))


class InputError(BoltzdivError, ValueError):
    """A scenario, table or argument is wrong. The message names the place and the remedy."""

    exit_code = 2


class StoreBusyError(BoltzdivError):
    """Another process held the store for longer than the lock timeout."""

    exit_code = 3


class HeldError(BoltzdivError):
    """A run failed a check. It is stored, but not published until it is approved."""

    exit_code = 4
    summary: Any = None
    """The run's RunSummary."""
    rows: Sequence[str] = ()
    """For each query that failed, the first rows that it gave."""


class TransientError(BoltzdivError):
    """A connection or a network file system failed in a way that is worth another try."""


def is_transient(error: BaseException | None) -> bool:
    """Also of the error that one of ours was raised for. DuckDB and polars give only the words."""
    if isinstance(error, TransientError | ConnectionError | TimeoutError):
        return not isinstance(error, BrokenPipeError)
    if error is None or isinstance(error, StoreBusyError):
        return False
    if isinstance(error, BoltzdivError):
        return is_transient(error.__context__)
    return any(os.strerror(number) in str(error) for number in TRANSIENT_ERRNOS) or (
        getattr(error, "errno", None) in TRANSIENT_ERRNOS
    )


def without_password(text: str) -> str:
    """Any text that may quote a URL."""
    if "://" not in text:
        return text
    text = re.sub(r"(\w://[^\s:/]*):(?!\d+[/?])\S*@", r"\1@", text)
    return re.sub(r"(?<=[?&])((?:ssl)?password)=[^&\s'\"]*", r"\1=...", text)


def printable(text: object) -> str:
    """Text that can be stored and shown, even if it names a file whose name is not UTF-8."""
    return str(text).encode(errors="surrogateescape").decode(errors="backslashreplace")


def listing(heading: str, problems: Sequence[str], total: int = 0, remedy: str = "") -> str:
    """Word many problems as one message: the first few, a count of the rest, the remedy."""
    shown = problems[:SHOWN_PROBLEMS]
    lines = [heading, *(f"  - {problem}" for problem in shown)]
    if (more := max(total, len(problems)) - len(shown)) > 0:
        lines.append(f"  ... and {more:,} more")
    return "\n".join([*lines, remedy] if remedy else lines)


def suggestion(word: str, known: Iterable[str], most: int = 12) -> str:
    """Point from a word that is not known to the nearest one that is, or else list some."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")
    return f"Choose from {shown}." if names else "There are none to choose from."


def counted(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
