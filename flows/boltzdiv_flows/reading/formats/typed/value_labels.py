"""Warn when the value labels of a statistical file show that the scenario misuses its codes."""

import re
from typing import Any

import polars as pl

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cell_text import as_text
from boltzdiv_flows.reading.table import ReadRequest, Table, normalize_name

# Labels that mean "no answer", in English, German, French and Spanish.
NO_ANSWER = (
    r"(?i)\b(refus(ed|al|é)?|declined|missing|unknown|(do ?n.?t|do not|not) know\w*|no (answer|response|data)"
    r"|not (applicable|answered|asked|available|stated|reported|ascertained|in universe)|inapplicable"
    r"|prefer not|non.?response|keine angabe|wei(ß|ss) nicht|verweigert|trifft nicht zu|fehlend"
    r"|ne sait pas|sans réponse|no sabe|no contesta)\b|^(n/?a|dk|niu)$"
)


def add_label_warnings(
    request: ReadRequest, table: Table, frame: pl.DataFrame, labels: dict[str, dict[Any, str]]
) -> None:
    """`labels` maps a column's name to the labels of its codes."""
    for index, name in enumerate(frame.columns):
        if name in labels and request.wants(name):
            table.warnings += _check_comparisons(request, name, labels[name])
            if frame[name].dtype.is_numeric():
                table.column_warnings[index] = _check_codes(request, frame[name], labels[name])


def _check_comparisons(request: ReadRequest, name: str, labels: dict[Any, str]) -> list[str]:
    """Warn if an expression mentions both the column and one of its labels in quotes."""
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


def _check_codes(request: ReadRequest, values: pl.Series, labels: dict[Any, str]) -> list[str]:
    """Warn if the column has a code for "no answer" that `missing` does not list."""
    present = set(values.unique())
    unlisted = [c for c in labels if c in present and as_text(c) not in request.spec.missing]
    codes = [code for code in unlisted if re.search(NO_ANSWER, labels[code])]
    if not codes:
        return []
    rows = values.cast(pl.Float64).is_in(list(map(float, codes))).arg_true()
    others = f" (as in {counted(len(rows) - 1, 'other row')})" if len(rows) > 1 else ""
    code, code_list = values[rows[0]], ", ".join(map(as_text, codes))
    return [
        f"{request.label} row {rows[0] + 1}, column {values.name!r}: {as_text(code)}{others} was read "
        f"as a number, but is labelled {labels[code]!r}. If it stands for no value, "
        f"set {request.spec.setting(f'missing = [{code_list}]')}."
    ]
