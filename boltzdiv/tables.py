"""Rows as an aligned table, CSV or JSON."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

Cells = Sequence[Any]


def printable(text: str) -> str:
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


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if 1e8 <= abs(value) < 1e15 else f"{value:.10g}"
    if isinstance(value, Decimal):
        return money(value)
    return "NULL" if value is None else printable(str(value))


def table(names: Sequence[str], rows: Sequence[Cells], indent: str = "") -> str:
    texts = [list(map(printable, names)), *([_shown(cell) for cell in row] for row in rows)]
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


def _json(value: Any) -> str:
    if isinstance(value, Decimal):  # as a number, without passing through a float
        return money(value)
    if isinstance(value, float) and not math.isfinite(value):
        return f'"{value}"'
    return json.dumps(value, default=str, ensure_ascii=False)


def print_rows(names: Sequence[str], rows: Iterable[Cells], form: str) -> None:
    """CSV and JSON are streamed, and exact: they are for programs."""
    if form == "table":
        print(table(names, list(rows)))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([money(c) if isinstance(c, Decimal) else c for c in row] for row in rows)
    else:
        keys = [
            _json(f"{name}_{at}" if name in names[:at] else name) for at, name in enumerate(names)
        ]
        print("[", end="")
        for at, row in enumerate(rows):
            pairs = ", ".join(f"{key}: {_json(cell)}" for key, cell in zip(keys, row, strict=True))
            print(",\n " if at else "", "{", pairs, "}", sep="", end="")
        print("]")
