"""The error classes, and helpers for writing their messages. Every other package may import this."""

import errno
import os
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

SHOWN_PROBLEMS = 20
# A URL's password may hold an unescaped @, / or ?, and may look like a port. So it runs to the last @
# before the URL's parameters, which start with one of libpq's names.
URL_PARAMETERS = (
    r"\?(?:user|password|dbname|host\w*|port|options|service|passfile|ssl\w+|[a-z]+_[a-z_]+)="
)
TRANSIENT_ERRNOS = (
    errno.EAGAIN,
    errno.EBUSY,
    errno.EIO,
    errno.ESTALE,
    errno.ETIMEDOUT,
    errno.ECONNRESET,
)


class BoltzdivError(Exception):
    """The base class of all errors that have a message for the user.

    Passwords in URLs are removed from the message. The command line exits with `exit_code`.
    """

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
    """For each check query that failed, the first rows that it returned."""


class TransientError(BoltzdivError):
    """A connection or a network file system failed in a way that is worth another try."""


def is_transient(error: BaseException | None) -> bool:
    """Whether trying again may help.

    One of our own errors is judged by the error that led to it. DuckDB and polars give no error
    number, so their messages are searched for the operating system's text.
    """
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
    """Remove the password from every URL in a text: `user:password@` and `?password=`."""
    if "://" not in text:
        return text
    text = re.sub(rf"(\w://[^\s:/?]*):(?:(?!{URL_PARAMETERS})\S)*@", r"\1@", text)
    return re.sub(r"(?<=[?&])((?:ssl)?password)=[^&\s'\"]*", r"\1=...", text)


def printable(text: object) -> str:
    """Escape any bytes that are not UTF-8, as in some file names, so that the text can be stored."""
    return str(text).encode(errors="surrogateescape").decode(errors="backslashreplace")


def escape_control(text: str) -> str:
    """Escape control characters, so that a user's text cannot send commands to the terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def escape_lines(text: str) -> str:
    """As `escape_control`, but keep the line breaks of a message."""
    return "\n".join(map(escape_control, text.split("\n")))


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return a function's argument as an int. NumPy's integers and floats such as 1e6 are accepted."""
    if not (isinstance(value, Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return int(float(value))


def listing(heading: str, problems: Sequence[str], total: int = 0, remedy: str = "") -> str:
    """One message for many problems: the heading, the first few, a count of the rest, the remedy.

    Give `total` if there are more problems than are passed in.
    """
    shown = problems[:SHOWN_PROBLEMS]
    lines = [heading, *(f"  - {problem}" for problem in shown)]
    omitted = max(total, len(problems)) - len(shown)
    if omitted:
        lines.append(f"  ... and {omitted:,} more")
    return "\n".join([*lines, remedy] if remedy else lines)


def suggestion(word: str, known: Iterable[str], most: int = 12) -> str:
    """A sentence that suggests the known name nearest to `word`, or else lists the first `most`."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")
    return f"Choose from {shown}." if names else "There are none to choose from."


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
