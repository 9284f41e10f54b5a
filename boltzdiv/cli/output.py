"""Print query results as a table, CSV or JSON, and print warnings."""

import csv
import io
import json
import logging
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from boltzdiv.analysis.formatting import Cells, format_table, money, unique_names

log = logging.getLogger("boltzdiv")


def warn(warnings: Iterable[str]) -> None:
    """Log each distinct warning once."""
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)


def print_rows(names: Sequence[str], rows: Iterable[Cells], output_format: str) -> None:
    """Print rows. CSV and JSON are meant for programs, so they are streamed and not rounded."""
    if output_format == "table":
        print(format_table(names, list(rows)))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    if output_format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        for row in rows:
            writer.writerow([money(cell) if isinstance(cell, Decimal) else cell for cell in row])
    else:
        keys = unique_names(list(names))
        print("[", end="")
        for index, row in enumerate(rows):
            print(",\n " if index else "", _json_object(keys, row), sep="", end="")
        print("]")


def _json_object(keys: Sequence[str], values: Iterable[Any]) -> str:
    pairs = (f"{_json(key)}: {_json(value)}" for key, value in zip(keys, values, strict=True))
    return "{" + ", ".join(pairs) + "}"


def _json(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    if isinstance(value, dict):
        return _json_object(unique_names(list(map(str, value))), value.values())
    if isinstance(value, Decimal):  # Converting it to a float could lose digits.
        return money(value)
    if isinstance(value, float) and not math.isfinite(value):  # JSON has no NaN or infinity.
        return f'"{value}"'
    return json.dumps(value, default=str, ensure_ascii=False)
