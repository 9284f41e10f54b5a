"""Warnings about rows that stay players: cells that may have been misread, and unusable measures.

To add one, add a RowWarning to the list that `row_warnings` returns.
"""

from typing import NamedTuple

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.numbers import CURRENCY_SIGN
from boltzdiv_flows.validation.column_stats import ColumnStats, format_number, is_sentinel
from boltzdiv_flows.validation.ids import CUT_DIGITS, has_cut_digits
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import is_lookup_error, is_spreadsheet_error
from boltzdiv_sql.database import literal, scalar

RARE_SHARE = 0.02
SINGLE_ROW_SHARE = 0.9  # below 1, since a few households may have two heads
# Each tuple holds signs that may stand for the same currency.
SAME_CURRENCY = [
    ("$", "US$", "USD"),
    *(("$", sign) for sign in ("A$", "C$", "R$")),
    ("€", "EUR"),
    ("£", "GBP"),
]


class RowWarning(NamedTuple):
    """A condition in SQL, and what to say of the players that meet it."""

    condition: str
    """On `cells` if there is an alias, and otherwise on `eligible`."""
    problem: str
    """With an alias, it follows the first such cell's place and value. Without one, it is the
    whole message, and {rows} in it stands for the number of rows."""
    alias: str | None = None
    """The staged column whose cell is at fault."""
    column: str = ""
    """That column's name in its file."""
    only_if_unusual: bool = False
    """Say nothing if this seems to be how the column writes its negative numbers."""


def row_warnings(cells: Cells, plan: Plan) -> list[RowWarning]:
    warnings = number_warnings(cells) + _text_warnings(cells, plan)
    for alias, name in (plan.ids | plan.groups).items():
        warnings.append(RowWarning(has_cut_digits(alias), CUT_DIGITS, alias, name))
    return warnings + _measure_warnings(cells, plan)


def number_warnings(cells: Cells) -> list[RowWarning]:
    """For cells that were read as numbers or blanks, but are written unlike their column."""
    return [warning for alias in cells.number_columns for warning in _of_number(cells, alias)]


def report_warnings(
    cells: Cells, players: str, stats: dict[str, ColumnStats], warnings: list[RowWarning]
) -> list[str]:
    """The messages for the relation `players`, column by column, with those of sentinel values."""
    ordered = []
    for alias, column in stats.items():
        ordered += _sentinel_warnings(cells, alias, column)
        ordered += [
            warning
            for warning in (warnings if column.has_raw_text else [])
            if warning.alias == alias
            and (not warning.only_if_unusual or _is_unusual(cells, warning, column))
        ]
    ordered += [warning for warning in warnings if warning.alias not in stats]
    return [text for warning in ordered if (text := _message(cells, players, warning))]


def window_warnings(cells: Cells, plan: Plan) -> list[str]:
    """Warn where `where` leaves one row of each partition, so that a sum over it is that row's own."""

    def is_reduced(keys: str) -> bool:
        sizes = f"""SELECT count(*) AS before, count_if(rowid IN (SELECT row FROM eligible)) AS after
                    FROM cells GROUP BY {keys} HAVING after > 0"""
        test = f"avg((after = 1)::INT) >= {SINGLE_ROW_SHARE} AND bool_or(after = 1 AND before > 1)"
        return bool(scalar(cells.con, f"SELECT {test} FROM ({sizes})"))

    return [
        f"{compiled.expression.key}: rows are filtered before windows are computed, and players.where "
        "leaves only one row in all or nearly all of this window's partitions. If the window should "
        "also see the other rows, compute it in the table."
        for compiled in plan.windows.values()
        if any(map(is_reduced, compiled.partitions))
    ]


def _of_number(cells: Cells, alias: str) -> list[RowWarning]:
    origin = cells.origin(alias)
    text, setting = f"trim({origin.raw_text})", origin.source.spec.setting

    def warning(condition: str, problem: str, only_if_unusual: bool = False) -> RowWarning:
        # Few rows have raw text, and CASE keeps DuckDB from trying a pattern on the others.
        guarded = f"CASE WHEN {origin.raw_text} IS NOT NULL THEN {condition} END"
        return RowWarning(guarded, problem, alias, cells.number_columns[alias], only_if_unusual)

    missing, flags = setting('missing = ["#N/A"]'), setting('flags = ["-"]')
    problem = f"is a spreadsheet's error, and was read as a blank. If it is one, set {missing}"
    warnings = [warning(is_lookup_error(cells, alias), problem)]
    if origin.spelling is None:
        return warnings
    percent, currency = origin.spelling
    for mark, remedy in (
        ("-", f'If the dash means "or less", set {flags}'),
        (")", "If the brackets are a footnote or mark an uncertain value, correct the cell"),
    ):
        has_mark = rf"""{alias} < 0 AND regexp_matches({text}, '[{mark}]\D*$')
            AND NOT regexp_matches({text}, '^\D*[-−–]')"""
        warnings.append(warning(has_mark, f"was read as a negative number. {remedy}", True))
    problem = (
        "has no % sign, unlike its column, and was read as a fraction (1 is 100%). Give it one"
        if percent
        else "is a percentage, unlike its column, and was divided by 100. Write it as the others are"
    )
    warnings.append(warning(f"{alias} <> 0 AND contains({text}, '%') <> {percent}", problem))
    if currency:
        # A bare $ matches the first tuple, so A$ among bare dollars counts as foreign.
        same = next((signs for signs in SAME_CURRENCY if currency in signs), (currency,))
        sign = f"regexp_extract({text}, {literal(CURRENCY_SIGN)})"
        problem = f"is not in {currency}, as its column is, and was not converted. Convert it"
        warnings.append(warning(f"{sign} NOT IN ('', {', '.join(map(literal, same))})", problem))
    return warnings


def _text_warnings(cells: Cells, plan: Plan) -> list[RowWarning]:
    """A failed formula in a column of text would silently make a comparison false."""
    problem = "is a spreadsheet's error, and was read as text. Fix the formula that gave it"
    columns = {
        alias: name
        for compiled in (*plan.filters, *plan.formulas.values())
        for alias, name in compiled.used.items()
        if alias not in cells.number_columns and "#" not in compiled.expression.text
    }
    return [
        RowWarning(is_spreadsheet_error(f"{alias}::VARCHAR"), problem, alias, name)
        for alias, name in columns.items()
    ]


def _measure_warnings(cells: Cells, plan: Plan) -> list[RowWarning]:
    warnings = []
    for name, measure in plan.measures.items():
        if measure.is_label:
            numbers = [alias for alias in measure.used if alias in cells.number_columns]
            condition = " OR ".join(f"NOT isfinite({alias})" for alias in numbers)
            problem = "reads a cell that is not a number in {rows}, so their category may be wrong."
        else:
            condition = f"(isfinite({name}) AND {name} >= 0) IS NOT TRUE"
            problem = "is blank, negative or not a number in {rows}, which count as 0."
        if condition:
            warnings.append(RowWarning(condition, f"{measure.expression.key} {problem}"))
    return warnings


def _sentinel_warnings(cells: Cells, alias: str, stats: ColumnStats) -> list[RowWarning]:
    """For extreme values that look like -999 and lie far from the column's ordinary values."""
    sentinels: list[float] = []
    for sign, values in ((-1, stats.lowest), (1, stats.highest)):
        is_ordinary = [value * sign <= 0 or not is_sentinel(value) for value in values]
        if any(is_ordinary):
            first = is_ordinary.index(True)
            top = next((value for value in stats.highest if not is_sentinel(value)), values[first])
            sentinels += [value for value in values[:first] if _is_apart(value, values[first], top)]
    if not sentinels:
        return []
    listed = ", ".join(map(format_number, sentinels))
    setting = cells.origin(alias).source.spec.setting(f"missing = [{listed}]")
    problem = (
        f"was read as a number, but looks like a code for no value. If it is one, set {setting}"
    )
    return [RowWarning(f"{alias} IN ({listed})", problem, alias, cells.number_columns[alias])]


def _is_apart(sentinel: float, nearest: float, top: float) -> bool:
    """`nearest` is the ordinary value closest to the sentinel, and `top` the highest one."""
    if sentinel > 0:
        return sentinel >= nearest * (2 if sentinel > 9_000 else 5)
    if sentinel > -10:  # among small numbers, -1 is just one more
        are_whole = nearest % 1 == top % 1 == 0 and nearest >= 0
        is_rating_scale = are_whole and top - nearest < 2 * (nearest - sentinel)
        return nearest >= 10 or (sentinel < -1 and is_rating_scale)
    return nearest >= 0 or (sentinel < -900 and sentinel <= 10 * nearest)


def _is_unusual(cells: Cells, warning: RowWarning, stats: ColumnStats) -> bool:
    """Accounts write every debt as 12- or (12). Such cells are then many, and their values vary."""
    count, distinct, are_round = cells.con.execute(
        f"""SELECT count(*), count(DISTINCT {warning.alias}), bool_and({warning.alias} % 100 = 0)
            FROM cells WHERE {warning.condition}"""
    ).fetchall()[0]
    is_rare = count <= RARE_SHARE * stats.numbers and (distinct == 2 or count < stats.negatives)
    return bool(distinct == 1 or (distinct == 2 and are_round) or is_rare)


def _message(cells: Cells, players: str, warning: RowWarning) -> str | None:
    """None if no row meets the condition."""
    alias = warning.alias
    if alias is None:
        count = scalar(cells.con, f"SELECT count(*) FROM {players} WHERE {warning.condition}")
        return warning.problem.replace("{rows}", counted(count, "row")) if count else None
    if alias not in cells.number_columns:  # such text may be the very reason a row is filtered out
        players = "(SELECT rowid AS row, rowid, * FROM cells)"
    origin = cells.origin(alias)
    row = "row" if origin.source is cells.main else origin.row
    count, first, text, value = cells.con.execute(
        f"""SELECT count(*), min({row}), arg_min_null({origin.raw_text}, {row}), arg_min({alias}, {row})
            FROM {players} WHERE {warning.condition}"""
    ).fetchall()[0]
    if not count:
        return None
    shown = repr(str(text).strip()) if text else format_number(value)
    if count > 1:
        shown += f" (as in {counted(count - 1, 'other row')})"
    return f"{origin.source.place(first)}, column {warning.column!r}: {shown} {warning.problem}."
