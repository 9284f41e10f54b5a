"""Parse numbers that are written as text, such as 1.234,50 €, 12% or (300).

`NumberStyles` detects each column's style: its decimal mark, and whether it holds percentages.
`number_sql` then builds the SQL that parses the column in that style. docs/reading.md states the
rules. In the functions that build SQL, an argument called `text` is itself a SQL expression.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.table import Column, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection, literal, sql_file

SAMPLE_ROWS = 2_000
MISSING = ("", "na", "n/a", "#n/a", "n.a.", "null", "-", "–", "—", ".", "..", "...", "…")
SPACES = " \t\r\n\u00a0\u202f\u2009"
CURRENCY_SIGN = r"(?:US|[ACR])?\p{Sc}|USD|EUR|GBP|CHF"
# Typographic and full-width characters, and the ASCII character that replaces each.
TYPOGRAPHIC, ASCII = "−–’\u00a0\u202f\u2009\t０１２３４５６７８９．，％－", "--'    0123456789.,%-"
THOUSANDS_MARK = {".": ",", ",": "."}  # by decimal mark
UNREADABLE = "'NaN'::DOUBLE"


class NumberStyle(NamedTuple):
    decimal: str = "."
    percent: bool = False

    def __str__(self) -> str:
        mark = "decimal point" if self.decimal == "." else "decimal comma"
        return f"{mark}, per cent" if self.percent else mark


class Profile(NamedTuple):
    """How many cells of a column are written in each way. number_profile.sql computes it."""

    present: int = 0
    """Cells that are not missing."""
    numbers: int = 0
    only_point: int = 0
    """Cells that are numbers only if the decimal mark is a point, such as 1.5 or 1,234.5."""
    only_comma: int = 0
    codes: int = 0
    """Whole numbers with leading zeros, or with too many digits for a float."""
    percentages: int = 0
    ending_in_zero: int = 0
    """Values such as 1.200. As a decimal, it would more often be written 1.2."""
    hundreds: int = 0
    """Whole numbers of three digits. Beside them, 1.200 probably means 1200."""
    ambiguous_example: str | None = None
    """A value that is valid with either mark, such as 1,234. One with a comma is preferred."""
    currency: str | None = None
    """The most frequent currency sign."""

    def plus(self, other: "Profile") -> "Profile":
        """Combine the profiles of two pieces of a column. The first one's currency is kept."""
        counts: list[Any] = [a + b for a, b in zip(self[:-2], other[:-2], strict=True)]
        examples = filter(None, (self.ambiguous_example, other.ambiguous_example))
        example = max(examples, key=lambda cell: "," in cell, default=None)
        return Profile._make([*counts, example, self.currency])

    @property
    def is_mostly_numbers(self) -> bool:
        return 2 * self.numbers >= self.present

    @property
    def is_numeric(self) -> bool:
        """Whether the column holds quantities, rather than words or codes such as 007."""
        return self.is_mostly_numbers and not self.codes

    @property
    def decimal(self) -> str | None:
        """The decimal mark that more cells require, or None in a tie."""
        if self.only_point == self.only_comma:
            return None
        return "." if self.only_point > self.only_comma else ","


class NumberStyles:
    """Detects the number styles of one table's columns."""

    def __init__(self, con: Connection, table: Table, spec: SourceSpec) -> None:
        self.con, self.table, self.spec = con, table, spec
        self.sample = f"{table.relation}_sample"
        """The name of a DuckDB table with the first rows."""
        con.execute(f"CREATE TABLE {self.sample} AS FROM {table.relation} LIMIT {SAMPLE_ROWS}")
        self._sample_profiles: dict[Column, Profile] = {}
        self.query_all_rows: Callable[[str], list[Any]] = lambda sql: con.execute(sql).fetchall()
        """Runs a query on the whole table. A parallel read replaces it, to run it on each piece."""

    def detect(
        self, columns: list[Column], keys: list[Column]
    ) -> dict[Column, NumberStyle | InputError]:
        """Each column's style, or the error to raise if its numbers are ambiguous and are needed.

        `keys` are the id and group columns, which are never used as evidence of the decimal mark.
        """
        text_columns = [column for column in columns if column.number_text is not None]
        sampled = dict(zip(text_columns, self.profiles(text_columns), strict=True))
        # Where the sample has evidence for both marks or for neither, look at all rows.
        undecided = [c for c, p in sampled.items() if bool(p.only_point) == bool(p.only_comma)]
        profiles = sampled
        if undecided and not self.spec.decimal:
            profiles = sampled | self._compute_profiles(undecided, all_rows=True)
        styles: dict[Column, NumberStyle | InputError] = dict.fromkeys(columns, NumberStyle())
        for column, profile in profiles.items():
            decimal = self.spec.decimal or profile.decimal or self._infer(profile, profiles, keys)
            if (
                decimal == "."
                and not self.spec.decimal
                and self._suspect_thousands(column, profile)
            ):
                decimal = None
            percent = 2 * sampled[column].percentages > sampled[column].present
            styles[column] = (
                NumberStyle(decimal, percent) if decimal else self._error(column, profile)
            )
        return styles

    def profiles(self, columns: list[Column]) -> list[Profile]:
        """The profiles of the sampled rows. Those that are not yet cached take one query."""
        if new := list(dict.fromkeys(c for c in columns if c not in self._sample_profiles)):
            self._sample_profiles |= self._compute_profiles(new, all_rows=False)
        return [self._sample_profiles[column] for column in columns]

    def currency(self, column: Column) -> str | None:
        return self.profiles([column])[0].currency

    def is_numeric(self, column: Column, codes_too: bool = False) -> bool:
        """Whether the column holds numbers. With `codes_too`, codes such as 007 count as numbers."""
        if column.native or column.number_text is None:
            return column.number is not None and column.type != "BOOLEAN"
        (profile,) = self.profiles([column])
        return profile.is_mostly_numbers if codes_too else profile.is_numeric

    def _infer(
        self, profile: Profile, used: dict[Column, Profile], keys: list[Column]
    ) -> str | None:
        """Infer the decimal mark from the other columns, when a column's own cells tie."""
        table, example = self.table, profile.ambiguous_example
        if profile.only_point:  # and as many cells require a comma, so the column mixes both
            return None
        if example is None:  # only whole numbers, so the mark does not matter
            return "."
        unused = [c for c in table.columns if c.number_text and c not in keys and c not in used]
        evidence = [*used.values(), *(other for other in self.profiles(unused) if other.is_numeric)]
        marks = {other.decimal for other in evidence if other.decimal}
        if len(marks) == 1:
            (mark,) = marks
            is_default = table.points_are_decimal and mark == "."
            if not is_default and not any(other.decimal for other in used.values()):
                table.warnings.append(
                    f"{table.label}: the decimal mark in values such as {example!r} was taken to be "
                    f"{mark!r}, only because columns that the scenario does not use have that mark. "
                    f"Confirm it with {self.spec.setting('decimal')}."
                )
            return mark
        if table.points_are_decimal and "," not in example and "," not in marks:
            return "."
        return self.spec.decimal_if_unclear

    def _suspect_thousands(self, column: Column, profile: Profile) -> bool:
        """Whether a column's 1.200 probably means 1200. Weaker evidence only adds a warning."""
        table, example = self.table, profile.ambiguous_example or ""
        if profile.only_point or "." not in example or not table.points_are_decimal:
            return False
        sample = self._sample_profiles[column]
        in_euros = sample.currency in ("€", "EUR")
        if sample.hundreds and (profile.ending_in_zero or in_euros):
            return True
        if in_euros or 10 * sample.hundreds > sample.present:
            table.column_warnings.setdefault(table.columns.index(column), []).append(
                f"{table.label}, column {column.name!r}: the point in values such as "
                f"{example!r} was read as a decimal point, but may separate thousands. "
                f"Confirm it with {self.spec.setting('decimal')}."
            )
        return False

    def _error(self, column: Column, profile: Profile) -> InputError:
        cause = (
            "mixes decimal points and decimal commas"
            if profile.only_point
            else f"has values such as {profile.ambiguous_example!r}, where the mark may separate "
            "thousands or decimals, and the rest of the file does not show which"
        )
        choice = self.spec.setting('decimal = "." or decimal = ","')
        return InputError(f"{self.table.label}, column {column.name!r} {cause}. Set {choice}.")

    def _compute_profiles(self, columns: list[Column], all_rows: bool) -> dict[Column, Profile]:
        """Profile the sample, or else those cells of all rows that contain a point or a comma."""
        cell_filter = "(contains({0}, '.') OR contains({0}, ','))" if all_rows else "true"
        query = sql_file("number_profile.sql", "boltzdiv_flows.reading").format(
            cells=", ".join(
                f"{{column_index: {index}, cell: {c.number_text}, is_typed: {c.number or 'NULL'} NOTNULL}}"
                for index, c in enumerate(columns)
            ),
            relation=self.table.relation if all_rows else self.sample,
            row_filter=" OR ".join(cell_filter.format(column.number_text) for column in columns),
            cell_filter=cell_filter.format("cell"),
            normalized=_normalized("cell"),
            is_missing=is_missing_sql("cell", self.spec),
            valid_with_point=_is_valid_number("plain", "."),
            valid_with_comma=_is_valid_number("plain", ","),
            currency_sign=literal(CURRENCY_SIGN),
        )
        rows = self.query_all_rows(query) if all_rows else self.con.execute(query).fetchall()
        profiles: dict[Column, Profile] = {}
        for position, *fields in rows:  # a parallel read gives a row for each column and piece
            column, piece = columns[position], Profile(*fields)
            profiles[column] = profiles[column].plus(piece) if column in profiles else piece
        return dict.fromkeys(columns, Profile()) | profiles


def number_sql(column: Column, style: NumberStyle | None, spec: SourceSpec) -> str:
    """SQL for the column as DOUBLE: NULL if missing, NaN if unreadable or if there is no style."""
    # The ways to read a cell, cheapest first. coalesce() stops at the first that gives a value.
    attempts = [] if column.number is None else [column.number]
    if (text := column.number_text) is not None:
        if style == NumberStyle("."):
            attempts.append(f"TRY_CAST({text} AS DOUBLE)")
        elif style == NumberStyle(","):
            cast = f"TRY_CAST(replace({text}, ',', '.') AS DOUBLE)"
            attempts.append(f"CASE WHEN NOT contains({text}, '.') THEN {cast} END")
        parsed = UNREADABLE if style is None else _parsed_number(text, style)
        is_present = f"{text} IS NOT NULL AND NOT {is_missing_sql(text, spec)}"
        attempts.append(f"CASE WHEN {is_present} THEN {parsed} END")
    value = f"coalesce({', '.join(attempts)})"
    if not spec.missing:
        return value
    # A marker such as -999 is also a valid number, and the cell may have it as -999.0.
    markers = ", ".join(literal(marker.strip().lower()) for marker in spec.missing)
    numbers = ", ".join(f"TRY_CAST({literal(marker)} AS DOUBLE)" for marker in spec.missing)
    cell = f"coalesce({text or 'NULL'}, {column.text})"
    is_marker = f"lower(trim({cell})) IN ({markers}) OR {value} IN ({numbers})"
    return f"CASE WHEN {is_marker} THEN NULL ELSE {value} END"


def suspicious_number_sql(
    column: Column, style: NumberStyle, currency: str | None, value: str
) -> str:
    """SQL for whether a cell that was parsed as `value` is written in a way that may need a warning.

    These are a negative such as (300), an error such as #N/A that was read as missing, a
    percentage among plain numbers or the reverse, and a currency other than the column's.
    """
    text = column.number_text
    has_percent = f"contains({text}, '%')"
    tests = [
        f"{value} < 0 AND NOT starts_with({text}, '-')",
        f"{value} IS NULL AND contains({text}, '#')",
        f"{value} <> 0 AND NOT {has_percent}" if style.percent else has_percent,
    ]
    if currency:
        sign = f"regexp_extract({text}, {literal(CURRENCY_SIGN)})"
        tests.append(f"{sign} NOT IN ('', {literal(currency)})")
    return " OR ".join(f"({test})" for test in tests)


def strip_flags(column: Column, flags: tuple[str, ...]) -> Column:
    """Remove footnote flags from around a number, or around Eurostat's ":" for a missing value."""
    if not flags or column.number_text is None:
        return column
    # re.escape would also escape spaces. For DuckDB's RE2, escape ASCII punctuation only.
    escaped = (re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", flag.strip()) for flag in flags)
    any_flag = "|".join(sorted(escaped, key=len, reverse=True))
    flags_and_spaces = rf"(?:[\s{SPACES}]*(?:{any_flag}))*[\s{SPACES}]*"
    pattern = literal(rf"^{flags_and_spaces}(.*?[\d:].*?){flags_and_spaces}$")
    return column._replace(number_text=rf"regexp_replace({column.number_text}, {pattern}, '\1')")


def trimmed(text: str) -> str:
    """SQL for the text without surrounding spaces, or NULL if it is blank."""
    # Checking the first and last characters is cheaper than trimming every cell.
    may_be_padded = f"{text} < '!' OR {text} >= '\x7f' OR ({text})[-1] NOT BETWEEN '!' AND '~'"
    return f"CASE WHEN {may_be_padded} THEN nullif(trim({text}, {literal(SPACES)}), '') ELSE {text} END"


def _normalized(text: str) -> str:
    """The text with ASCII digits and signs, and without a currency sign or surrounding spaces."""
    in_ascii = f"translate({text}, {literal(TYPOGRAPHIC)}, {literal(ASCII)})"
    in_ascii = f"if(regexp_matches({text}, '[^ -~]'), {in_ascii}, {text})"  # translate() is slow
    currency = literal(f" ?({CURRENCY_SIGN}) ?")
    amount = f"trim(regexp_replace({in_ascii}, {currency}, ''), {literal(SPACES)})"
    # The dash in "950,-" means no cents and is not a minus sign, so replace it by 00.
    return rf"regexp_replace({amount}, '(\d[.,])-+$', '\100')"


def _is_valid_number(normalized: str, decimal: str) -> str:
    thousands = THOUSANDS_MARK[decimal]
    whole_parts = [r"\d+", *(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+" for mark in f"{thousands} '")]
    if thousands == ",":
        whole_parts.append(r"[1-9]\d?(,\d\d)+,\d{3}")  # Indian grouping, as in 12,34,567
    unsigned = rf"(({'|'.join(whole_parts)})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+| ?%)?"
    signed = rf"[-+]?{unsigned}|{unsigned}-|[(]{unsigned}[)]"
    return f"regexp_full_match({normalized}, {literal(signed)})"


def is_missing_sql(text: str, spec: SourceSpec) -> str:
    markers = ", ".join(literal(marker.strip().lower()) for marker in (*MISSING, *spec.missing))
    # Accounting formats write an empty amount as "$ -".
    return f"(lower(trim({text}, {literal(SPACES)})) IN ({markers}) OR {_normalized(text)} = '-')"


def _parsed_number(text: str, style: NumberStyle) -> str:
    normalized = _normalized(text)
    to_remove = literal(f"[ '(){THOUSANDS_MARK[style.decimal]}]|-$")
    digits = f"replace(regexp_replace({normalized}, {to_remove}, '', 'g'), ',', '.')"
    value = f"TRY_CAST(replace({digits}, '%', 'e-2') AS DOUBLE)"
    is_valid = _is_valid_number(normalized, style.decimal)
    if style.percent:  # among percentages, a plain 15 could mean 15% or 1,500%
        is_valid += f" AND (contains({text}, '%') OR abs({value}) <= 1)"
    sign = f"CASE WHEN regexp_matches({normalized}, '[-)]$') THEN -1 ELSE 1 END"  # 300- or (300)
    return f"CASE WHEN {is_valid} THEN {sign} * {value} ELSE {UNREADABLE} END"
