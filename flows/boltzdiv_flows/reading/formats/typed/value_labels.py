"""Warn where a statistical file's labels tell that its codes are misused."""

import re
from typing import Any

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import as_text
from boltzdiv_flows.reading.table import ReadRequest, Table, normalize_name

NO_ANSWER = re.compile(
    r"(?i)\b(refus(ed|al|é)?|declined|missing|unknown|(do ?n.?t|do not|not) know\w*|no (answer|response|data)"
    r"|not (applicable|answered|asked|available|stated|reported|ascertained|in universe)|inapplicable"
    r"|prefer not|non.?response|keine angabe|wei(ß|ss) nicht|verweigert|trifft nicht zu|fehlend"
    r"|ne sait pas|sans réponse|no sabe|no contesta)\b|^(n/?a|dk|niu)$"
)


def check_labels(
    request: ReadRequest, table: Table, frame: pl.DataFrame, labels: dict[str, dict[Any, str]]
) -> None:
    for at, name in enumerate(frame.columns):
        if name in labels and normalize_name(name) in request.wanted:
            table.warnings += _compared_with_label(request, name, labels[name])
            if frame[name].dtype.is_numeric():
                table.column_warnings[at] = _no_answers(request, frame[name], labels[name])


def _compared_with_label(request: ReadRequest, name: str, labels: dict[Any, str]) -> list[str]:
    expressions = [text for text in request.wanted if normalize_name(name) in text and "'" in text]
    codes = set(map(as_text, labels))
    for code, label in labels.items():
        quoted = "'" + normalize_name(label).replace("'", "''") + "'"
        if label not in codes and any(quoted in text for text in expressions):
            return [
                f"{request.label}, column {name!r}: {label!r} is a label, and the column is read "
                f"as its codes, so no row equals it. Compare it with {as_text(code)}."
            ]
    return []


def _no_answers(request: ReadRequest, values: pl.Series, labels: dict[Any, str]) -> list[str]:
    present = set(values.unique())
    codes = [
        code
        for code, label in labels.items()
        if code in present and NO_ANSWER.search(label) and as_text(code) not in request.spec.missing
    ]
    if not codes:
        return []
    rows = values.cast(pl.Float64).is_in(list(map(float, codes))).arg_true()
    others = f" (as in {counted(len(rows) - 1, 'other row')})" * (len(rows) > 1)
    code, listed = values[rows[0]], ", ".join(map(as_text, codes))
    return [
        f"{request.label} row {rows[0] + 1}, column {values.name!r}: {as_text(code)}{others} was read "
        f"as a number, but is labelled {labels[code]!r}. If it stands for no value, "
        f"set {request.spec.setting(f'missing = [{listed}]')}."
    ]
