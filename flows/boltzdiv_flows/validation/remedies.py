"""Advice that a user can paste into the scenario: marks to drop, labels to map, and rows to filter out."""

import json
import re
from collections.abc import Iterable

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import Column, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import identifier, literal

# A number, or the colon that Eurostat writes for none, with any text before and after it.
MARKED_NUMBER = re.compile(
    r"(?P<before>[*†‡~≈]*)\s*(?:[-+−]?[$€£]?\d[\d\s.,'’]*?%?|:)\s*(?P<after>[^\d\s.,'’%].*)?",
    re.ASCII,
)
MARK = re.compile(r"[(\[][\w ,]{1,8}[)\]]|[*†‡+#]+|[A-Za-z]+|[⁰¹²³⁴⁵⁶⁷⁸⁹⁾⁽]+\)?")
# Letters after a number may be a unit, and dropping that would change the amount. So only known
# flags are offered. Eurostat writes several of its flags together, in alphabetical order.
KNOWN_FLAG = re.compile(
    r"(?!bn$|[cd]r$)b?c?d?e?f?n?p?r?s?u?z?|[aixAEFPRX]|(?i:est|prov|rev|low|note)|[1-9]\d?"
)
WITH_UNIT = re.compile(r"\D*\d{1,3}([.,]\d\d?)?( ?b|[cp])")  # billions, cents or pence
NO_VALUE = re.compile(
    r"[^\w#]{1,4}|[(\[][^\W\d]{1,4}[)\]]|[A-Za-z]|(?i:n\.?[acdv]\.?|none|nan|missing|unknown)"
)
MAX_MARKS, MAX_IDS = 20, 100


def marks_advice(values: Iterable[str], spec: SourceSpec) -> str:
    """The `flags` and `missing` settings that would make these cells readable, or nothing."""
    flags, missing = dict.fromkeys(spec.flags), dict.fromkeys(spec.missing)
    for value in map(str.strip, values):
        found = _flags_in(value)
        flags |= dict.fromkeys(found or [])
        if found is not None and value.startswith(":"):
            missing[":"] = None
        elif found is None and NO_VALUE.fullmatch(value):
            missing[value] = None
    advice = []
    for key, marks, purpose in (
        ("flags", flags, "To drop the marks beside numbers"),
        ("missing", missing, "To read the marks that stand for no number as blanks"),
    ):
        if len(marks) > len(getattr(spec, key)):
            listed = json.dumps(list(marks)[:MAX_MARKS], ensure_ascii=False)
            advice.append(f"{purpose}, set {spec.setting(f'{key} = {listed}')}.")
    return " ".join(advice)


def labels_advice(column: str, values: list[str]) -> str:
    """How to turn a column of labels into numbers. Nothing if `marks_advice` applies instead."""
    labels = list(dict.fromkeys(map(str.strip, values)))
    are_grades = sum(len(label) == 1 and label.isalpha() for label in labels) > 1
    if any(map(_flags_in, labels)) or (all(map(NO_VALUE.fullmatch, labels)) and not are_grades):
        return ""
    if len(labels) > MAX_MARKS:
        return f"Check that {column!r} is the right column, and that its numbers have no unit beside them."
    cases = " ".join(f"WHEN {literal(label)} THEN <number>" for label in labels)
    return (
        f"Column {column!r} holds labels. To give each a number, replace its name in the scenario "
        f"by: CASE {identifier(column)} {cases} END."
    )


def filter_advice(cells: Cells, id_columns: list[str], players: dict[int, str]) -> str:
    """How to leave out some players, given as their rows and ids."""
    for metadata in cells.main.first.other_members:
        for key in (one for one in cells.main.first.columns if metadata.matches(one.name)):
            if advice := _metadata_advice(metadata, cells.main, key, list(players)):
                return advice
    general = "Remove any row that is not a player, or filter it out with players.where"
    if len(id_columns) != 1 or len(players) > MAX_IDS:
        return f"{general}."
    listed = ", ".join(map(literal, dict.fromkeys(players.values())))
    return f"{general}, as in: {identifier(id_columns[0])} NOT IN ({listed})"


def _flags_in(value: str) -> list[str] | None:
    """The marks around a number. None if it is not a number, or a mark is not a known flag."""
    found = MARKED_NUMBER.fullmatch(value)
    if not found or WITH_UNIT.fullmatch(value):
        return None
    after = found["after"] or ""
    words = re.findall(r"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹]+|\d+", after)
    if MARK.sub("", after).strip() or not all(map(KNOWN_FLAG.fullmatch, words)):
        return None
    return [mark for mark in (found["before"], *MARK.findall(after)) if mark]


def _metadata_advice(metadata: Table, source: Source, key: Column, rows: list[int]) -> str:
    """Advise a join, if another table in the zip archive has a column that is blank for totals.

    The World Bank's downloads do so: their list of countries gives no region for an aggregate.
    """
    suspected = f"SELECT {key.text} FROM {source.styles[0].sample} WHERE list_contains(?, rowid)"
    member, their_key = metadata.facts["member"], metadata.matches(key.name)[0].text
    for column in metadata.columns:
        is_blank = f"coalesce(trim({column.text}), '') = ''"
        explained, blanks, count = source.con.execute(
            f"""SELECT count(*) FILTER ({is_blank} AND {their_key} IN ({suspected})),
                       count(*) FILTER ({is_blank}), count(*) FROM {metadata.relation}""",
            [rows],
        ).fetchall()[0]
        if explained == len(rows) and blanks < count / 2 and not source.has(column.name):
            return (
                f"There may be more: {member} has no {column.name!r} for these and "
                f"{counted(blanks - explained, 'other row')}. To leave them all out, set "
                f"players.read.member = {source.first.facts['member']!r}, add a "
                f"[[players.join]] with source = {source.spec.pattern!r}, on = {key.name!r}, "
                f"read.member = {member!r} and optional = true, and set players.where to: "
                f"{identifier(column.name)} IS NOT NULL"
            )
    return ""
