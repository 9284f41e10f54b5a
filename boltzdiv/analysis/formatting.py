"""Answers as aligned text for a terminal, and as tables for a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import polars as pl

Cells = Sequence[Any]


def escape_control(text: str) -> str:
    """Control characters in users' text are shown, not obeyed by the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def money(value: Decimal) -> str:
    """Exact, with no zeros beyond the cents."""
    whole, _, fraction = f"{value:f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}" if fraction else whole


def distinct(names: list[str]) -> list[str]:
    return [f"{name}_{at}" if name in names[:at] else name for at, name in enumerate(names)]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if 1e8 <= abs(value) < 1e15 else f"{value:.10g}"
    if isinstance(value, Decimal):
        return money(value)
    return "NULL" if value is None else escape_control(str(value))


def table(names: Sequence[str], rows: Sequence[Cells], indent: str = "") -> str:
    texts = [list(map(escape_control, names)), *([_shown(cell) for cell in row] for row in rows)]
    widths = [max(len(row[at]) for row in texts) for at in range(len(names))]
    numeric = [
        any(type(row[at]) in (int, float, Decimal) for row in rows) for at in range(len(names))
    ]
    texts.insert(1, ["-" * width for width in widths])
    lines = (
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        )
        for row in texts
    )
    return "\n".join((indent + line).rstrip() for line in lines)


Piece: TypeAlias = "str | pl.DataFrame"


class Answer(ABC):
    """Shows itself as a heading, then titled sections of sentences and tables."""

    @abstractmethod
    def _outline(self) -> tuple[list[str], dict[str, list[Piece]]]: ...

    def __repr__(self) -> str:
        heading, sections = self._outline()
        lines = list(map(escape_control, heading))
        for title, pieces in sections.items():
            lines += ["", escape_control(title), *map(_as_text, pieces)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        heading, sections = self._outline()
        parts = list(map(_as_html, heading))
        for title, pieces in sections.items():
            parts += [f"<h4>{escape(title)}</h4>", *map(_as_html, pieces)]
        return "\n".join(parts)


def _as_text(piece: Piece) -> str:
    if isinstance(piece, str):
        return textwrap.fill(
            escape_control(piece), 100, initial_indent="  ", subsequent_indent="    "
        )
    return table(piece.columns, piece.rows(), "  ")


def _as_html(piece: Piece) -> str:
    if isinstance(piece, str):
        return f'<div style="white-space: pre-wrap">{escape(piece)}</div>'
    head = "".join(f"<th>{escape(name)}</th>" for name in piece.columns)
    rows = ("".join(f"<td>{escape(_shown(cell))}</td>" for cell in row) for row in piece.rows())
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in (head, *rows)) + "</table>"
