"""Which column plays which part, going by its heading and its contents."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.source import Source, with_fallback
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import scalar, scratch_database

# The words that suggest each part, the likeliest first.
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
GROUPS = ("group", "department", "team")
NUMBER = re.compile(r"no|nr|num|number|\w*nummer|\w{4,}nr")
# What is numbered, where the number is a player's own and where it only counts the lines.
STAFF = re.compile(r"staff|personnel|personal|payroll|emp\b|mitarbeiter")
SERIAL = re.compile(r"((s|sl|sr|serial|row|line|lfd|laufende) )?(no|nr|num|number|nummer)")
CHECKED_ROWS = 200_000  # for whether an id is unique


@dataclass(frozen=True)
class Survey:
    numeric: dict[str, bool]
    """Each column, and whether it holds numbers."""
    guesses: dict[str, str]
    facts: dict[str, str]


def survey(table: str, parts: Sequence[str]) -> Survey:
    """The parts claim columns in this order, and the id comes last."""
    with TemporaryDirectory() as scratch:
        return with_fallback(partial(_look, table, parts, Path(scratch)))


def _look(table: str, parts: Sequence[str], scratch: Path, careful: bool) -> Survey:
    with scratch_database(spill=scratch) as con:
        source = Source(
            con, SourceSpec(Path.cwd(), table, any_table=True), frozenset(), scratch, careful
        )
        numeric = source.numeric_columns()
        with source.reading_first():
            con.execute(f"CREATE TABLE seen AS FROM {source.first.relation} LIMIT {CHECKED_ROWS}")
        if not scalar(con, "SELECT count(*) FROM seen"):
            raise InputError(f"{source.first.label} has a header but no rows. Add the rows.")

        def is_key(*names: str) -> bool:
            texts = ", ".join(source.column(name).text for name in names)
            return bool(scalar(con, f"SELECT count(DISTINCT [{texts}]) = count(*) FROM seen"))

        guesses: dict[str, str] = {}
        for part in [*parts, "id"]:
            free = [name for name in numeric if name not in guesses.values()]
            groups = [guesses[group] for group in GROUPS if group in guesses]
            if part == "id":
                others = [name for name in free[:3] if not numeric[name]]
                fitting = (name for name in _ids(free) + others if is_key(name, *groups))
            elif part in GROUPS:
                fitting = (name for name in _hinted(part, free) if not is_key(name, *groups))
            else:
                fitting = (name for name in _hinted(part, free) if numeric[name])
            if name := next(fitting, None):
                guesses[part] = name
        return Survey(
            numeric,
            {part: guesses[part] for part in ("id", *parts) if part in guesses},
            source.first.facts,
        )


def _ids(names: list[str]) -> list[str]:
    """Codes before names, which two people may share and one may change."""
    codes = [name for name in names if _words(name) and (_is_label(name) or _is_numbered(name))]
    stems = [_words(name)[:-1] for name in codes if _words(name)[-1] != "name"]
    numbered = [
        name
        for name in filter(_is_numbered, names)
        if name == names[0] or STAFF.match(_words(name)[0])
    ]
    return sorted(
        _hinted("id", names) + numbered,
        key=lambda name: _words(name)[-1] == "name" or _words(name) in stems,
    )


def _is_numbered(name: str) -> bool:
    words = _words(name)
    return bool(words and NUMBER.fullmatch(words[-1]) and not SERIAL.fullmatch(" ".join(words)))


def _hinted(part: str, names: list[str]) -> list[str]:
    """A number's last word says what it is: net_income is an income, and income_year is not.

    A group may be named by any word, as in "State Postal Code".
    """
    hints = HINTS[part].split()
    last = [name for hint in hints for name in names if _words(name)[-1:] == [hint]]
    last.sort(key=lambda name: len(_words(name)) > 1 and part != "id")
    within = [
        name for hint in hints for name in names if hint in _words(name)[:-1] and _is_label(name)
    ]
    return last + within * (part in (*GROUPS, "id"))


def _is_label(name: str) -> bool:
    return _words(name)[-1] in ("id", "code", "name", "no", "nr", "number", "abbreviation", "fips")


def _words(name: str) -> list[str]:
    """Without a unit in brackets, a currency or a year."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*", " ", name).lower()
    return [word for word in re.findall(r"[^\W_\d]+", spaced) if word not in ("usd", "eur", "gbp")]
