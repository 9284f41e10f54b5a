"""Warn of cells that were read as numbers, but are unlike the rest of their column."""

from typing import NamedTuple

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.numbers import CURRENCY_SIGN
from boltzdiv_flows.validation.column_stats import Range, is_code, plain
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import is_lookup_error, is_sheet_error
from boltzdiv_sql.database import literal

RARE = 0.02
# The signs that may stand for one currency.
ALIKE = [("$", "US$", "USD"), ("$", "A$"), ("$", "C$"), ("$", "R$"), ("€", "EUR"), ("£", "GBP")]
TEXT_ERROR = "is a spreadsheet's error, and was read as text. Mend the formula that gave it"


class Doubt(NamedTuple):
    condition: str
    what: str
    is_sign: bool = False
    """It is told only if few cells are written so."""


def odd_texts(cells: Cells) -> dict[str, str]:
    """For each number alias, SQL for its text where that is odd."""
    return {alias: cells.origin(alias).raw_text for alias in cells.number_columns}


def odd_cells(cells: Cells, players: str, seen: dict[str, Range]) -> list[str]:
    warnings = []
    for alias, span in seen.items():
        warnings += _codes(cells, players, alias, span)
        warnings += _spellings(cells, players, alias, span) if span.has_odd_cells else []
    return warnings


def errors_as_text(cells: Cells, plan: Plan) -> list[str]:
    """A failed formula where a word should be turns a condition false."""
    rows = "(SELECT rowid AS row, * FROM cells)"
    return [
        warning
        for alias, name in _texts(cells, plan).items()
        for warning in _tell(
            cells, rows, alias, is_sheet_error(f"{alias}::VARCHAR"), TEXT_ERROR, name
        )
    ]


def odd_conditions(cells: Cells, plan: Plan) -> list[str]:
    """SQL for the rows that these warnings may name, other than for a code."""
    return [is_sheet_error(f"{alias}::VARCHAR") for alias in _texts(cells, plan)] + [
        f"CASE WHEN {cells.origin(alias).raw_text} IS NOT NULL THEN {doubt.condition} END"
        for alias in cells.number_columns
        for doubt in _doubts(cells, alias)
    ]


def _texts(cells: Cells, plan: Plan) -> dict[str, str]:
    bounds = [b for b in (*plan.filters, *plan.formulas.values()) if "#" not in b.expression.text]
    return {
        alias: name
        for b in bounds
        for alias, name in b.used.items()
        if alias not in cells.number_columns
    }


def _codes(cells: Cells, players: str, alias: str, span: Range) -> list[str]:
    codes: list[float] = []
    for side, values in ((-1, span.lowest), (1, span.highest)):
        real = next(
            (at for at, value in enumerate(values) if value * side <= 0 or not is_code(value)), None
        )
        if real:
            top = next((value for value in span.highest if not is_code(value)), values[real])
            codes += [code for code in values[:real] if _stands_apart(code, values[real], top)]
    if not codes:
        return []
    listed = ", ".join(map(plain, codes))
    remedy = f"set {cells.origin(alias).source.spec.setting(f'missing = [{listed}]')}"
    what = f"was read as a number, but looks like a code for no value. If it is one, {remedy}"
    return _tell(cells, players, alias, f"{alias} IN ({listed})", what)


def _stands_apart(code: float, nearest: float, top: float) -> bool:
    if code > 0:
        return code >= nearest * (2 if code > 9_000 else 5)
    if code > -10:  # among small numbers, -1 is one more of them
        is_scale = (
            nearest % 1 == top % 1 == 0 and nearest >= 0 and top - nearest < 2 * (nearest - code)
        )
        return nearest >= 10 or (code < -1 and is_scale)
    return nearest >= 0 or (code < -900 and code <= 10 * nearest)


def _spellings(cells: Cells, players: str, alias: str, span: Range) -> list[str]:
    warnings = []
    for condition, what, is_sign in _doubts(cells, alias):
        if is_sign:  # accounts write every debt so, and then there are many, and they differ
            count, kinds, are_round = cells.con.execute(
                f"""SELECT count(*), count(DISTINCT {alias}), bool_and({alias} % 100 = 0)
                    FROM cells WHERE {condition}"""
            ).fetchall()[0]
            is_rare = count <= RARE * span.given and (kinds == 2 or count < span.negative)
            if not (kinds == 1 or (kinds == 2 and are_round) or is_rare):
                continue
        warnings += _tell(cells, players, alias, condition, what)
    return warnings


def _doubts(cells: Cells, alias: str) -> list[Doubt]:
    cell = cells.origin(alias)
    text, setting = f"trim({cell.raw_text})", cell.source.spec.setting
    missing = setting('missing = ["#N/A"]')
    what = f"is a spreadsheet's error, and was read as a blank. If it is one, set {missing}"
    doubts = [Doubt(is_lookup_error(cells, alias), what)]
    if cell.spelling is None:
        return doubts
    percent, currency = cell.spelling
    flags = setting('flags = ["-"]')
    signs = {
        "-": f'was read as a negative number. If the dash means "or less", set {flags}',
        ")": "was read as a negative number. If the brackets are a footnote or a doubt, correct the cell",
    }
    for sign, what in signs.items():
        marked = f"{alias} < 0 AND regexp_matches({text}, '[{sign}]\\D*$') AND NOT regexp_matches({text}, '^\\D*[-−–]')"
        doubts.append(Doubt(marked, what, is_sign=True))
    if percent:
        what = (
            "has no % sign, unlike its column, and was read as a fraction (1 is 100%). Give it one"
        )
        doubts.append(Doubt(f"{alias} <> 0 AND NOT contains({text}, '%')", what))
    else:
        what = (
            "is a percentage, unlike its column, and was divided by 100. Write it as the others are"
        )
        doubts.append(Doubt(f"{alias} <> 0 AND contains({text}, '%')", what))
    if currency:
        # Among bare dollars, one with a country's letter is taken to be foreign.
        alike = next((signs for signs in ALIKE if currency in signs), (currency,))
        other = f"regexp_extract({text}, {literal(CURRENCY_SIGN)}) NOT IN ('', {', '.join(map(literal, alike))})"
        doubts.append(
            Doubt(
                other, f"is not in {currency}, as its column is, and was not converted. Convert it"
            )
        )
    return doubts


def _tell(
    cells: Cells, players: str, alias: str, condition: str, what: str, name: str = ""
) -> list[str]:
    cell = cells.origin(alias)
    row = "row" if cell.source is cells.main else cell.row
    count, first, text, value = cells.con.execute(
        f"""SELECT count(*), min({row}), arg_min_null({cell.raw_text}, {row}), arg_min({alias}, {row})
            FROM {players} WHERE {condition}"""
    ).fetchall()[0]
    if not count:
        return []
    others = f" (as in {counted(count - 1, 'other row')})" * (count > 1)
    shown = repr(str(text).strip()) if text else plain(value)
    return [
        f"{cell.source.place(first)}, column {name or cells.number_columns[alias]!r}: {shown}{others} {what}."
    ]
