"""Remedies that can be pasted: the marks to drop or take as blank, and the rows to filter out."""

import json
import re
from collections.abc import Iterable

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import Source
from boltzdiv_flows.reading.table import Column, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import identifier, literal

FLAGGED = re.compile(
    r"(?P<before>[*†‡~≈]*)\s*(?:[-+−]?[$€£]?\d[\d\s.,'’]*?%?|:)\s*(?P<after>[^\d\s.,'’%].*)?",
    re.ASCII,
)
MARK = re.compile(r"[(\[][\w ,]{1,8}[)\]]|[*†‡+#]+|[A-Za-z]+|[⁰¹²³⁴⁵⁶⁷⁸⁹⁾⁽]+\)?")
# Units are too many to list, and dropping one changes the amount, so only known flags are offered.
# Eurostat runs its letters together in the order of the alphabet.
FLAG = re.compile(
    r"(?!bn$|[cd]r$)b?c?d?e?f?n?p?r?s?u?z?|[aixAEFPRX]|(?i:est|prov|rev|low|note)|[1-9]\d?"
)
SCALED = re.compile(r"\D*\d{1,3}([.,]\d\d?)?( ?b|[cp])")  # billions, cents or pence
NO_VALUE = re.compile(
    r"[^\w#]{1,4}|[(\[][^\W\d]{1,4}[)\]]|[A-Za-z]|(?i:n\.?[acdv]\.?|none|nan|missing|unknown)"
)
MOST_MARKS, MOST_IDS = 20, 100


def marks_advice(values: Iterable[str], spec: SourceSpec) -> str:
    flags, missing = dict.fromkeys(spec.flags), dict.fromkeys(spec.missing)
    for value in map(str.strip, values):
        found = FLAGGED.fullmatch(value)
        marks = [found["before"], *MARK.findall(after := found["after"] or "")] if found else []
        if (
            found
            and not MARK.sub("", after).strip()
            and all(map(FLAG.fullmatch, re.findall(r"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹]+|\d+", after)))
            and not SCALED.fullmatch(value)
        ):
            flags |= dict.fromkeys(filter(None, marks))
            missing |= {":": None} if value.startswith(":") else {}
        elif NO_VALUE.fullmatch(value):
            missing[value] = None
    advice = [
        f"{purpose}, set {spec.setting(f'{key} = {json.dumps(list(marks)[:MOST_MARKS], ensure_ascii=False)}')}."
        for key, marks, purpose in (
            ("flags", flags, "To drop the marks beside numbers"),
            ("missing", missing, "To read the marks that stand for no number as blanks"),
        )
        if len(marks) > len(getattr(spec, key))
    ]
    return " ".join(advice)


def filter_advice(cells: Cells, ids: list[str], players: dict[int, str]) -> str:
    """How to be rid of these rows, given with their ids."""
    for table in cells.main.first.other_members:
        for key in cells.main.first.columns:
            if told := table.matches(key.name) and _told_by(table, cells.main, key, list(players)):
                return told
    general = "Remove what is no player, or filter it out with players.where"
    if len(ids) != 1 or len(players) > MOST_IDS:
        return f"{general}."
    listed = ", ".join(map(literal, dict.fromkeys(players.values())))
    return f"{general}, as in: {identifier(ids[0])} NOT IN ({listed})"


def _told_by(notes: Table, source: Source, key: Column, rows: list[int]) -> str:
    """An archive's notes on its rows may leave a column blank for the totals, and for them alone."""
    ours = f"SELECT {key.text} FROM {source.styles[0].sample} WHERE list_contains(?, rowid)"
    member = notes.facts["member"]
    for column in notes.columns:
        is_blank = f"coalesce(trim({column.text}), '') = ''"
        theirs, blanks, count = source.con.execute(
            f"""SELECT count(*) FILTER ({is_blank} AND {notes.matches(key.name)[0].text} IN ({ours})),
                       count(*) FILTER ({is_blank}), count(*) FROM {notes.relation}""",
            [rows],
        ).fetchall()[0]
        if theirs == len(rows) and blanks < count / 2 and not source.has(column.name):
            return (
                f"There may be more: {member} has no {column.name!r} for these and "
                f"{counted(blanks - theirs, 'other row')}. To leave them all out, set "
                f"players.read.member = {source.first.facts['member']!r}, add a "
                f"[[players.join]] with source = {source.spec.pattern!r}, on = {key.name!r}, "
                f"read.member = {member!r} and optional = true, and set players.where to: "
                f"{identifier(column.name)} IS NOT NULL"
            )
    return ""
