"""Guess which column has which role, such as id or need, from the columns' names and contents."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.source import Source, as_read_error, with_fallback
from boltzdiv_flows.reading.table import is_currency_name
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_flows.validation.currencies import several_currencies
from boltzdiv_sql.database import scalar, scratch_database

# The words that suggest each role, the likeliest first.
HINTS = {
    "need": "need needs requirement demand requested request ability bedarf",
    "weight": "weight wgt wt headcount",
    "contribution": "contribution contributions score merit rating performance potential responsibility",
    "income": "income earnings einkommen",
    "eligible": "poor poverty eligible disadvantaged deprived unemployed",
    "base": "children pupils students enrollment enrolment population residents",
    "salary": "salary wage wages pay gehalt",
    "rating": "rating score performance merit",
    "last_bonus": "bonus",
    "override": "override fixed agreed",
    "persons": "persons people members size",
    "children": "children kids dependents dependants",
    "id": "id player unit employee geoid fips code cd key district name person member",
    "group": "group state region team department dept district county division sector",
    "department": "department dept division",
    "team": "team division squad section",
}
GROUP_ROLES = ("group", "department", "team")
NUMBER_WORD = re.compile(r"no|nr|num|number|\w*nummer|\w{4,}nr")
# "Staff No" identifies a player, but "Serial No" only counts the rows.
STAFF_WORD = re.compile(r"staff|personnel|personal|payroll|emp\b|mitarbeiter")
ROW_NUMBER_NAME = re.compile(r"((s|sl|sr|serial|row|line|lfd|laufende) )?(no|nr|num|number|nummer)")
PEOPLE_WORDS = ("number", "count", "people", "persons", "households", "families")
NOT_A_COUNT = re.compile(
    r"(?i)%|(?<![a-z])(rate|per|percent(age)?|pct|share|density|growth|error|bound|not|non|above)(?![a-z])"
)
SAMPLE_ROWS = 200_000  # An id must be unique within this many rows.


@dataclass(frozen=True)
class TableProfile:
    is_numeric: dict[str, bool]
    """For each column, whether it holds numbers."""
    guesses: dict[str, str]
    """The column for each role that one was found for."""
    file_facts: dict[str, str]
    """What the reader detected, such as the sheet of a workbook."""
    warnings: list[str]


def profile_table(table: str, roles: Sequence[str]) -> TableProfile:
    """Read the table and give each role a different column, in the given order and the id last."""
    with TemporaryDirectory() as scratch:
        return with_fallback(partial(_profile, table, roles, Path(scratch)))


def _profile(table: str, roles: Sequence[str], scratch: Path, line_by_line: bool) -> TableProfile:
    with scratch_database(spill=scratch) as con:
        source = Source(
            con, SourceSpec(Path.cwd(), table, any_table=True), frozenset(), scratch, line_by_line
        )
        source.profile(source.names)
        is_numeric = {name: source.is_numeric(name) for name in source.names}
        with as_read_error(source.first):
            con.execute(f"CREATE TABLE head AS FROM {source.first.relation} LIMIT {SAMPLE_ROWS}")
        if not scalar(con, "SELECT count(*) FROM head"):
            raise InputError(f"{source.first.label} has a header but no rows. Add the rows.")

        def is_unique(*names: str) -> bool:
            texts = ", ".join(source.column(name).text for name in names)
            return bool(scalar(con, f"SELECT count(DISTINCT [{texts}]) = count(*) FROM head"))

        guesses: dict[str, str] = {}
        for role in [*roles, "id"]:
            unused = [name for name in is_numeric if name not in guesses.values()]
            groups = [guesses[group] for group in GROUP_ROLES if group in guesses]
            if role == "id":
                leading_text = [name for name in unused[:3] if not is_numeric[name]]
                names = _id_candidates(unused) + leading_text
                suitable = (name for name in names if is_unique(name, *groups))
            elif role in GROUP_ROLES:  # A column that differs in every row groups nothing.
                names = _matching_hints(role, unused)
                suitable = (name for name in names if not is_unique(name, *groups))
            elif role in ("eligible", "base"):
                names = _count_candidates(role, unused, guesses.get("eligible", ""))
                suitable = (name for name in names if is_numeric[name])
            else:
                suitable = (name for name in _matching_hints(role, unused) if is_numeric[name])
            if name := next(suitable, None):
                guesses[role] = name
        id_first = {role: guesses[role] for role in ("id", *roles) if role in guesses}
        warnings = []
        for name in filter(is_currency_name, is_numeric):
            if not is_numeric[name]:
                warnings += several_currencies(con, "head", source.column(name).text, name)
        return TableProfile(is_numeric, id_first, source.first.facts, warnings)


def _id_candidates(names: list[str]) -> list[str]:
    """List likely id columns. Codes come before names, which can repeat or change."""
    codes = [
        name
        for name in names
        if _words(name) and (_ends_in_label_word(name) or _ends_in_number_word(name))
    ]
    # "District" is taken for a name if there is also a "District Code".
    stems = [_words(name)[:-1] for name in codes if _words(name)[-1] != "name"]
    numbered = [
        name
        for name in filter(_ends_in_number_word, names)
        if name == names[0] or STAFF_WORD.match(_words(name)[0])
    ]
    return sorted(
        _matching_hints("id", names) + numbered,
        key=lambda name: _words(name)[-1] == "name" or _words(name) in stems,
    )


def _count_candidates(role: str, names: list[str], eligible: str) -> list[str]:
    """List likely counts of people. A census describes them at length, so any word may be the hint."""
    names = [name for name in names if not NOT_A_COUNT.search(name)]
    hints, people = set(HINTS[role].split()), {*HINTS["base"].split(), *PEOPLE_WORDS}
    described = [name for name in names if hints & {*_words(name)} and people & {*_words(name)}]
    # The base for "children 5 to 17 in poverty" is "Population 5-17", not "Total population".
    ages = re.findall(r"\d+", eligible)
    candidates = _matching_hints(role, names) + described
    return sorted(candidates, key=lambda name: bool(ages) and re.findall(r"\d+", name) != ages)


def _ends_in_number_word(name: str) -> bool:
    words = _words(name)
    return bool(
        words
        and NUMBER_WORD.fullmatch(words[-1])
        and not ROW_NUMBER_NAME.fullmatch(" ".join(words))
    )


def _matching_hints(role: str, names: list[str]) -> list[str]:
    """List the columns whose names suggest a role, the likeliest first.

    For a number the last word decides: net_income is an income, and income_year is not. For a group
    or an id an earlier word counts too, as in "State Postal Code".
    """
    hints = HINTS[role].split()
    by_last_word = [name for hint in hints for name in names if _words(name)[-1:] == [hint]]
    if role != "id":  # Prefer "income" to "net income".
        by_last_word.sort(key=lambda name: len(_words(name)) > 1)
    by_earlier_word = [
        name
        for hint in hints
        for name in names
        if hint in _words(name)[:-1] and _ends_in_label_word(name)
    ]
    return by_last_word + by_earlier_word if role in (*GROUP_ROLES, "id") else by_last_word


def _ends_in_label_word(name: str) -> bool:
    return _words(name)[-1] in ("id", "code", "name", "no", "nr", "number", "abbreviation", "fips")


def _words(name: str) -> list[str]:
    """Split a column's name into lower-case words, without digits, a currency or a unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", name).lower()
    return [word for word in re.findall(r"[^\W_\d]+", spaced) if word not in ("usd", "eur", "gbp")]
