"""Warn of cells that were read as numbers, but are unlike the rest of their column."""

import math
import re
from typing import NamedTuple

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.numbers import SIGN
from boltzdiv_flows.screening.plan import Plan
from boltzdiv_flows.screening.rejects import is_lookup_error, is_sheet_error
from boltzdiv_sql.database import literal, scalar

# Offices write "no answer" as a run of one digit, beyond any real value.
CODE = re.compile(r"-(1|[789]|(\d)\2+[789]?(\.9+)?)|9{3,}[789](\.9+)?|999|8{5,}|7{5,}")
RARE = 0.02


class Range(NamedTuple):
    least: float
    greatest: float
    mean: float
    has_odd_cells: bool


def ranges(cells: Cells) -> dict[str, Range]:
    """Of each number slot, in one pass."""

    def measured(only: str) -> list[Range]:
        parts = [
            f"[min({slot}){only}, max({slot}){only}, avg({slot}){only}]".replace("@", slot)
            + f" || [count({cells.cell(slot).unread})::DOUBLE]"
            for slot in cells.number_slots
        ]
        found = (
            cells.con.execute(f"SELECT {', '.join(parts)} FROM cells").fetchall()[0]
            if parts
            else ()
        )
        return [
            Range(low or 0.0, high or 0.0, mean or 0.0, bool(odd)) for low, high, mean, odd in found
        ]

    found = measured("")
    if not all(math.isfinite(span.mean) for span in found):  # filtering takes three times as long
        found = measured(" FILTER (isfinite(@))")
    return dict(zip(cells.number_slots, found, strict=True))


def odd_cells(cells: Cells, players: str, seen: dict[str, Range]) -> list[str]:
    warnings = []
    for slot, span in seen.items():
        warnings += _codes(cells, players, slot, span)
        warnings += _spellings(cells, players, slot) if span.has_odd_cells else []
    return warnings


def errors_as_text(cells: Cells, plan: Plan) -> list[str]:
    """A failed formula where a word should be turns a condition false."""
    bounds = [b for b in (*plan.filters, *plan.formulas.values()) if "#" not in b.expression.text]
    texts = {
        slot: name
        for b in bounds
        for slot, name in b.used.items()
        if slot not in cells.number_slots
    }
    return [
        warning
        for slot, name in texts.items()
        for warning in _tell(
            cells,
            "(SELECT rowid AS row, * FROM cells)",
            slot,
            is_sheet_error(f"{slot}::VARCHAR"),
            "is a spreadsheet's error, and was read as text. Mend the formula that gave it",
            name,
        )
    ]


def _codes(cells: Cells, players: str, slot: str, span: Range) -> list[str]:
    if not any(CODE.fullmatch(_plain(end)) for end in (span.least, span.greatest)):
        return []
    ends = scalar(
        cells.con,
        f"SELECT [min({slot}, 8), max({slot}, 8)] FROM (SELECT DISTINCT {slot} FROM cells WHERE isfinite({slot}))",
    )
    codes: list[float] = []
    for side, values in zip((-1, 1), ends, strict=True):
        real = next(
            (
                at
                for at, value in enumerate(values)
                if value * side <= 0 or not CODE.fullmatch(_plain(value))
            ),
            None,
        )
        if real and _stands_apart(values[real - 1], values[real]):
            codes += values[:real]
    if not codes:
        return []
    listed = ", ".join(map(_plain, codes))
    remedy = f"set {cells.cell(slot).source.spec.setting(f'missing = [{listed}]')}"
    what = f"was read as a number, but looks like a code for no value. If it is one, {remedy}"
    return _tell(cells, players, slot, f"{slot} IN ({listed})", what)


def _stands_apart(code: float, nearest: float) -> bool:
    if code > 0:
        return code >= nearest * (2 if code > 9_000 else 5)
    if code > -10:  # among small numbers, -1 is one more of them
        return nearest >= 10
    return nearest >= 0 or (code < -900 and code <= 10 * nearest)


def _plain(number: float) -> str:
    return f"{number:.15g}"


def _spellings(cells: Cells, players: str, slot: str) -> list[str]:
    cell = cells.cell(slot)
    text, setting = f"trim({cell.unread})", cell.source.spec.setting
    missing = setting('missing = ["#N/A"]')
    warnings = _tell(
        cells,
        players,
        slot,
        is_lookup_error(cells, slot),
        f"is a spreadsheet's error, and was read as a blank. If it is one, set {missing}",
    )
    if cell.spelling is None:
        return warnings
    percent, currency = cell.spelling
    flags = setting('flags = ["-"]')
    signs = {
        "-": f'was read as a negative number. If the dash means "or less", set {flags}',
        ")": "was read as a negative number. If the brackets are a footnote or a doubt, correct the cell",
    }
    for sign, what in signs.items():
        marked = f"{slot} < 0 AND regexp_matches({text}, '[{sign}]\\D*$') AND NOT regexp_matches({text}, '^\\D*[-−–]')"
        # Accounts write every debt so, and then there are many, and they differ.
        count, kinds, debts, rows = cells.con.execute(
            f"""SELECT count(*) FILTER ({marked}), count(DISTINCT {slot}) FILTER ({marked}),
                       count(*) FILTER ({slot} < 0), count({slot}) FROM cells"""
        ).fetchall()[0]
        if kinds == 1 or (count <= RARE * rows and (kinds == 2 or count < debts)):
            warnings += _tell(cells, players, slot, marked, what)
    if percent:
        what = (
            "has no % sign, unlike its column, and was read as a fraction (1 is 100%). Give it one"
        )
        warnings += _tell(cells, players, slot, f"{slot} <> 0 AND NOT contains({text}, '%')", what)
    else:
        what = (
            "is a percentage, unlike its column, and was divided by 100. Write it as the others are"
        )
        warnings += _tell(cells, players, slot, f"{slot} <> 0 AND contains({text}, '%')", what)
    if currency:
        own = f"translate(regexp_extract({text}, {literal(SIGN)}), '$€£', 'UEG')[1]"
        other = f"{own} NOT IN ('', translate({literal(currency)}, '$€£', 'UEG')[1])"
        what = f"is not in {currency}, as its column is, and was not converted. Convert it"
        warnings += _tell(cells, players, slot, other, what)
    return warnings


def _tell(
    cells: Cells, players: str, slot: str, condition: str, what: str, name: str = ""
) -> list[str]:
    cell = cells.cell(slot)
    row = "row" if cell.source is cells.main else cell.row
    count, first, text, value = cells.con.execute(
        f"""SELECT count(*), min({row}), arg_min_null({cell.unread}, {row}), arg_min({slot}, {row})
            FROM {players} WHERE {condition}"""
    ).fetchall()[0]
    if not count:
        return []
    others = f" (as in {counted(count - 1, 'other row')})" * (count > 1)
    shown = repr(str(text).strip()) if text else _plain(value)
    return [
        f"{cell.source.place(first)}, column {name or cells.number_slots[slot]!r}: {shown}{others} {what}."
    ]
