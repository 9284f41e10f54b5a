"""Format results as aligned text for a terminal, and as HTML for a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

from boltzdiv_errors import escape_control

if TYPE_CHECKING:
    import polars as pl

Cells = Sequence[Any]
Block: TypeAlias = "str | pl.DataFrame"
"""A paragraph or a table."""
Sections = dict[str, list[Block]]


class Displayable(ABC):
    """A result that prints as a few heading lines, followed by titled sections."""

    @abstractmethod
    def _content(self) -> tuple[list[str], Sections]:
        """Return the heading lines and the sections. Sections with nothing in them are not shown."""

    def __repr__(self) -> str:
        heading, sections = self._content()
        lines = list(map(escape_control, heading))
        for title, blocks in sections.items():
            if any(map(len, blocks)):
                lines += ["", escape_control(title), *map(_block_as_text, blocks)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        heading, sections = self._content()
        parts = list(map(_block_as_html, heading))
        for title, blocks in sections.items():
            if any(map(len, blocks)):
                parts += [f"<h4>{escape(title)}</h4>", *map(_block_as_html, blocks)]
        return "\n".join(parts)


def format_table(names: Sequence[str], rows: Sequence[Cells], indent: str = "") -> str:
    """Lay out rows under their column names, with columns of numbers aligned to the right."""
    columns = []
    for index, name in enumerate(names):
        cells = [row[index] for row in rows]
        texts = [escape_control(name), *map(_format_cell, cells)]
        width = max(map(len, texts))
        texts.insert(1, "-" * width)
        has_numbers = any(type(cell) in (int, float, Decimal) for cell in cells)
        columns.append([text.rjust(width) if has_numbers else text.ljust(width) for text in texts])
    return "\n".join((indent + "  ".join(line)).rstrip() for line in zip(*columns, strict=True))


def money(value: Decimal) -> str:
    """Format a decimal exactly, without trailing zeros after the second decimal place."""
    whole, _, fraction = f"{value:f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}" if fraction else whole


def unique_names(names: list[str]) -> list[str]:
    """Add its position to each repeat of a name, as often as it takes to make a new name."""
    taken, unique = set(names), dict[str, None]()
    for position, name in enumerate(names):
        if name in unique:
            while name in taken:
                name += f"_{position}"
            taken.add(name)
        unique[name] = None
    return list(unique)


def _format_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if 1e8 <= abs(value) < 1e15 else f"{value:.10g}"
    if isinstance(value, Decimal):
        return money(value)
    return "NULL" if value is None else escape_control(str(value))


def _block_as_text(block: Block) -> str:
    if isinstance(block, str):
        text = escape_control(block)
        return textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    ")
    return format_table(block.columns, block.rows(), "  ")


def _block_as_html(block: Block) -> str:
    if isinstance(block, str):
        return f'<div style="white-space: pre-wrap">{escape(block)}</div>'
    rows = ["".join(f"<th>{escape(name)}</th>" for name in block.columns)]
    for row in block.rows():
        rows.append("".join(f"<td>{escape(_format_cell(cell))}</td>" for cell in row))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
