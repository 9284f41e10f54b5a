"""How a column spells its numbers, decided for the whole column, and the SQL that reads them."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.table import Column, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import Connection, literal

SAMPLE_ROWS = 2_000
MISSING = ("", "na", "n/a", "#n/a", "n.a.", "null", "-", "–", "—", ".", "..", "...", "…")
SPACES = " \t\r\n\u00a0\u202f\u2009"
CURRENCY_SIGN = r"(?:US|[ACR])?\p{Sc}|USD|EUR|GBP|CHF"
CURRENCY = f" ?({CURRENCY_SIGN}) ?"
FANCY, PLAIN = "−–’\u00a0\u202f\u2009\t０１２３４５６７８９．，％－", "--'    0123456789.,%-"
DOLLARS = r"^[-−( ]*(US)?[$£].*,"  # their comma is never a decimal mark
OTHER_MARK = {".": ",", ",": "."}
MARKED = "contains(cell, '.') OR contains(cell, ',')"
UNREADABLE = "'NaN'::DOUBLE"


class NumberStyle(NamedTuple):
    decimal: str = "."
    percent: bool = False

    def __str__(self) -> str:
        return (
            f"decimal {'point' if self.decimal == '.' else 'comma'}" + ", per cent" * self.percent
        )


class Profile(NamedTuple):
    """Counts of a column's cells."""

    given: int
    numbers: int
    only_point: int
    """Numbers only if the decimal mark is a point."""
    only_comma: int
    codes: int
    """With leading zeros, or too many digits for a float."""
    percents: int
    either_way: str | None
    """An example such as 1,234; one with a comma if there is any."""
    padded: int = 0
    """Values such as 1.200, whose last 0 a decimal would need only for a fixed number of places."""
    hundreds: int = 0
    """Whole numbers of three digits, which are what stands beside thousands."""
    currency: str | None = None
    """The sign that most of those with one have."""

    def plus(self, other: "Profile") -> "Profile":
        examples = filter(None, (self.either_way, other.either_way))
        counts: dict[str, Any] = {
            name: a + b
            for name, a, b in zip(self._fields, self, other, strict=True)
            if isinstance(a, int) and isinstance(b, int)
        }
        example = max(examples, key=lambda cell: "," in cell, default=None)
        return self._replace(**counts, either_way=example)

    @property
    def is_numeric(self) -> bool:
        return self.has_numbers and not self.codes

    @property
    def has_numbers(self) -> bool:
        return 2 * self.numbers >= self.given

    @property
    def decimal(self) -> str | None:
        if self.only_point == self.only_comma:
            return None
        return "." if self.only_point > self.only_comma else ","


def trimmed(text: str) -> str:
    """Without surrounding space, and NULL if that is all. Looking is cheaper than trimming."""
    ends = f"({text})[-1] NOT BETWEEN '!' AND '~'"
    return f"CASE WHEN {_starts_oddly(text)} OR {ends} THEN nullif(trim({text}, {literal(SPACES)}), '') ELSE {text} END"


def null_if_blank(text: str) -> str:
    """As it is, and NULL if it is nothing but space."""
    is_filled = f"trim({text}, {literal(SPACES)}) <> ''"
    return f"CASE WHEN NOT ({_starts_oddly(text)}) THEN {text} WHEN {is_filled} THEN {text} END"


def _starts_oddly(text: str) -> str:
    return f"{text} < '!' OR {text} >= '\x7f'"


def _tidied(text: str) -> str:
    signs = f"translate({text}, {literal(FANCY)}, {literal(PLAIN)})"
    bare = f"trim(regexp_replace({signs}, {literal(CURRENCY)}, ''), {literal(SPACES)})"
    return rf"regexp_replace({bare}, '(\d[.,])-+$', '\100')"  # "950,-" has no cents; it is no debt


def _is_number(tidied: str, decimal: str) -> str:
    other = OTHER_MARK[decimal]
    groups = [rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+" for mark in (other, " ", "'")]
    lakhs = rf"[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}}" if other == "," else r"\d+"
    whole = "|".join([r"\d+", *groups, lakhs])
    body = rf"(({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+| ?%)?"
    return f"regexp_full_match({tidied}, {literal(rf'[-+]?{body}|{body}-|[(]{body}[)]')})"


def _is_missing(text: str, spec: SourceSpec) -> str:
    markers = ", ".join(literal(marker.strip().lower()) for marker in (*MISSING, *spec.missing))
    # Accounting formats write an empty amount as "$ -".
    return f"(lower(trim({text}, {literal(SPACES)})) IN ({markers}) OR {_tidied(text)} = '-')"


def strip_flags(column: Column, flags: tuple[str, ...]) -> Column:
    """Flags are dropped from beside a number, or beside the colon that stands for none."""
    if not flags or column.number_text is None:
        return column
    escaped = (re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", flag.strip()) for flag in flags)
    run = rf"(?:[\s{SPACES}]*(?:{'|'.join(sorted(escaped, key=len, reverse=True))}))*[\s{SPACES}]*"
    pattern = literal(rf"^{run}(.*?[\d:].*?){run}$")
    return column._replace(number_text=rf"regexp_replace({column.number_text}, {pattern}, '\1')")


def suspicious_number_sql(
    column: Column, style: NumberStyle, currency: str | None, value: str
) -> str:
    """Whether a cell is readable, but spelled in a way that deserves a second look."""
    text = column.number_text
    tests = [
        f"{value} < 0 AND NOT starts_with({text}, '-')",
        f"{value} IS NULL AND contains({text}, '#')",
        f"{value} <> 0 AND NOT contains({text}, '%')"
        if style.percent
        else f"contains({text}, '%')",
    ]
    if currency:
        tests.append(
            f"regexp_extract({text}, {literal(CURRENCY_SIGN)}) NOT IN ('', {literal(currency)})"
        )
    return " OR ".join(f"({test})" for test in tests)


def number_sql(column: Column, style: NumberStyle | None, spec: SourceSpec) -> str:
    """The column as DOUBLE: NULL where missing, NaN where unreadable or the style unknown."""
    parts = [] if column.number is None else [column.number]
    if (text := column.number_text) is not None:
        spelled = UNREADABLE if style is None else _spelled_number(text, style)
        parts.append(
            f"CASE WHEN {text} IS NOT NULL AND NOT {_is_missing(text, spec)} THEN {spelled} END"
        )
        if style == NumberStyle():
            parts.insert(-1, f"TRY_CAST({text} AS DOUBLE)")
        elif style == NumberStyle(","):
            parts.insert(
                -1,
                f"CASE WHEN NOT contains({text}, '.') "
                f"THEN TRY_CAST(replace({text}, ',', '.') AS DOUBLE) END",
            )
    value = f"coalesce({', '.join(parts)})"
    if spec.missing:  # a marker such as -999 is a number too, and may be written -999.0
        markers = ", ".join(literal(marker.strip().lower()) for marker in spec.missing)
        numbers = ", ".join(f"TRY_CAST({literal(marker)} AS DOUBLE)" for marker in spec.missing)
        shown = f"coalesce({column.number_text or 'NULL'}, {column.text})"
        marked = f"lower(trim({shown})) IN ({markers}) OR {value} IN ({numbers})"
        return f"CASE WHEN {marked} THEN NULL ELSE {value} END"
    return value


def _spelled_number(text: str, style: NumberStyle) -> str:
    tidied = _tidied(text)
    grouping = literal(f"[ '(){OTHER_MARK[style.decimal]}]|-$")
    digits = f"replace(regexp_replace({tidied}, {grouping}, '', 'g'), ',', '.')"
    size = f"TRY_CAST(replace({digits}, '%', 'e-2') AS DOUBLE)"
    readable = _is_number(tidied, style.decimal)
    if style.percent:  # among percentages, a bare 15 might be 15% or 1,500%
        readable += f" AND (contains({text}, '%') OR abs({size}) <= 1)"
    sign = f"CASE WHEN regexp_matches({tidied}, '[-)]$') THEN -1 ELSE 1 END"
    return f"CASE WHEN {readable} THEN {sign} * {size} ELSE {UNREADABLE} END"


class NumberStyles:
    """The styles of one table's columns."""

    def __init__(self, con: Connection, table: Table, spec: SourceSpec) -> None:
        self.con, self.table, self.spec = con, table, spec
        self.sample = f"{table.relation}_sample"
        con.execute(f"CREATE TABLE {self.sample} AS FROM {table.relation} LIMIT {SAMPLE_ROWS}")
        self._profiles: dict[Column, Profile] = {}
        self.query_all_rows: Callable[[str], list[Any]] = lambda query: con.execute(
            query
        ).fetchall()
        """Gives a query's rows for the whole table, or for each of its pieces in turn."""

    def profiles(self, columns: list[Column]) -> list[Profile]:
        """Of the first rows."""
        if new := list(dict.fromkeys(c for c in columns if c not in self._profiles)):
            self._profiles.update(zip(new, self._count(new, self.sample, "true"), strict=True))
        return [self._profiles[column] for column in columns]

    def currency(self, column: Column) -> str | None:
        return self.profiles([column])[0].currency

    def is_numeric(self, column: Column, codes_too: bool = False) -> bool:
        if column.native or column.number_text is None:
            return column.number is not None and column.type != "BOOLEAN"
        seen = self.profiles([column])[0]
        return seen.has_numbers if codes_too else seen.is_numeric

    def detect(
        self, columns: list[Column], keys: list[Column]
    ) -> dict[Column, NumberStyle | InputError]:
        """Each column's style, or why it has none. Ids and groups are no evidence."""
        spelled = [column for column in columns if column.number_text is not None]
        profiles = dict(zip(spelled, self.profiles(spelled), strict=True))
        percent = {column: 2 * seen.percents > seen.given for column, seen in profiles.items()}
        unsure = [
            c for c, seen in profiles.items() if bool(seen.only_point) == bool(seen.only_comma)
        ]
        if unsure and not self.spec.decimal:
            profiles.update(
                zip(unsure, self._count(unsure, self.table.relation, MARKED), strict=True)
            )
        styles: dict[Column, NumberStyle | InputError] = dict.fromkeys(columns, NumberStyle())
        for column, seen in profiles.items():
            decimal = self.spec.decimal or seen.decimal or self._by_the_rest(seen, profiles, keys)
            if decimal == "." and not self.spec.decimal and self._may_be_thousands(column, seen):
                decimal = None
            styles[column] = (
                NumberStyle(decimal, percent[column]) if decimal else self._doubt(column, seen)
            )
        return styles

    def _by_the_rest(
        self, seen: Profile, known: dict[Column, Profile], keys: list[Column]
    ) -> str | None:
        if seen.only_point:  # as many cells contradict it
            return None
        if seen.either_way is None:
            return "."
        others = [
            c for c in self.table.columns if c.number_text and c not in keys and c not in known
        ]
        evidence = [
            *known.values(),
            *(other for other in self.profiles(others) if other.is_numeric),
        ]
        marks = {profile.decimal for profile in evidence if profile.decimal}
        if len(marks) == 1:
            is_usual = self.table.points_are_decimal and marks == {"."}
            if not is_usual and not any(profile.decimal for profile in known.values()):
                self.table.warnings.append(
                    f"{self.table.label}: only columns that are not used tell that the decimal mark is "
                    f"{min(marks)!r}, in values such as {seen.either_way!r}. "
                    f"Confirm it with {self.spec.setting('decimal')}."
                )
            return marks.pop()
        if self.table.points_are_decimal and "," not in seen.either_way and "," not in marks:
            return "."
        return self.spec.decimal_if_unclear

    def _may_be_thousands(self, column: Column, seen: Profile) -> bool:
        """Whether 1.200, taken for a decimal, is more likely 1200. A lesser doubt is a remark."""
        first = self._profiles[column]
        if (
            seen.only_point
            or "." not in (seen.either_way or "")
            or not self.table.points_are_decimal
        ):
            return False
        in_euros = first.currency in ("€", "EUR")
        if first.hundreds and (seen.padded or in_euros):
            return True
        if in_euros or 10 * first.hundreds > first.given:
            self.table.column_warnings.setdefault(self.table.columns.index(column), []).append(
                f"{self.table.label}, column {column.name!r}: the point in values such as "
                f"{seen.either_way!r} was read as a decimal point, but may separate thousands. "
                f"Confirm it with {self.spec.setting('decimal')}."
            )
        return False

    def _doubt(self, column: Column, seen: Profile) -> InputError:
        cause = (
            "mixes decimal points and decimal commas"
            if seen.only_point
            else f"has values such as {seen.either_way!r}, where the mark may separate thousands "
            "or decimals, and the rest of the file does not tell which"
        )
        choice = self.spec.setting('decimal = "." or decimal = ","')
        return InputError(f"{self.table.label}, column {column.name!r} {cause}. Set {choice}.")

    def _count(self, columns: list[Column], relation: str, condition: str) -> list[Profile]:
        if not columns:
            return []
        cells = ", ".join(
            f"{{'place': {at}, 'cell': {column.number_text}, 'typed': {column.number or 'NULL'} NOTNULL}}"
            for at, column in enumerate(columns)
        )
        wanted = " OR ".join(f"({condition.replace('cell', str(c.number_text))})" for c in columns)
        query = f"""
            WITH cells AS (SELECT unnest([{cells}], recursive := true) FROM {relation} WHERE {wanted}),
            tidied AS (
                SELECT *, {_tidied("cell")} AS tidy FROM cells
                WHERE typed OR (({condition}) AND NOT {_is_missing("cell", self.spec)})),
            judged AS (
                SELECT *, {_is_number("tidy", ".")} AS point,
                       {_is_number("tidy", ",")} AND NOT (point AND regexp_matches(cell, {literal(DOLLARS)})) AS comma
                FROM tidied)
            SELECT place, count(*), count(*) FILTER (typed OR point OR comma),
                   count(*) FILTER (point AND NOT comma), count(*) FILTER (comma AND NOT point),
                   count(*) FILTER (regexp_full_match(tidy, '0\\d+|\\d{{16,}}')),
                   count(*) FILTER (contains(tidy, '%')),
                   arg_max(cell, contains(cell, ','))
                       FILTER (point AND comma AND regexp_matches(tidy, '[.,]')),
                   count(*) FILTER (point AND comma AND regexp_matches(tidy, '[.]..0$')),
                   count(*) FILTER (NOT typed AND regexp_full_match(tidy, '[1-9][0-9][0-9]')),
                   mode(nullif(regexp_extract(cell, {literal(CURRENCY_SIGN)}), '') ORDER BY cell)
            FROM judged GROUP BY place
            """
        found: dict[int, Profile] = {}
        for place, *counts in (
            self.con.execute(query).fetchall()
            if relation == self.sample
            else self.query_all_rows(query)
        ):
            found[place] = (
                found[place].plus(Profile(*counts)) if place in found else Profile(*counts)
            )
        return [found.get(at, Profile(0, 0, 0, 0, 0, 0, None)) for at in range(len(columns))]
