"""Print rows as a table, CSV or JSON, and warnings once each."""

import csv
import io
import json
import logging
import math
import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from boltzdiv.analysis.formatting import Cells, distinct, money, table

log = logging.getLogger("boltzdiv")


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)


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
        keys = list(map(_json, distinct(list(names))))
        print("[", end="")
        for at, row in enumerate(rows):
            pairs = ", ".join(f"{key}: {_json(cell)}" for key, cell in zip(keys, row, strict=True))
            print(",\n " if at else "", "{", pairs, "}", sep="", end="")
        print("]")
