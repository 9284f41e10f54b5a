"""The errors that every layer raises, kept apart so that no layer imports another for them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

SHOWN_PROBLEMS = 20


class BoltzdivError(Exception):
    """Base of every error that boltzdiv explains to its user."""

    exit_code = 1


class InputError(BoltzdivError, ValueError):
    """A scenario, table or argument is wrong. The message names the place and the remedy."""

    exit_code = 2


class StoreBusyError(BoltzdivError):
    """Another process held the store for longer than the lock timeout."""

    exit_code = 3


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
