"""Read dates that are written in any usual style, such as 04/03/19, 4 Mar 2019 or 43528.

`date_sql` rewrites a column's cells as ISO text, which the expression then casts. A cell that is no
date stays as it is, so that the cast fails and the message can show it. docs/reading.md states the rules.
"""

import re
from typing import NamedTuple

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.numbers import NumberStyles, is_missing_sql, trimmed
from boltzdiv_flows.reading.table import Column
from boltzdiv_sql.database import literal, scalar

DAY_FIRST, MONTH_FIRST = "%d %m", "%m %d"
ORDER_NAMES = {DAY_FIRST: "day first", MONTH_FIRST: "month first"}
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DATE_WORDS = rf"(\d+(st|nd|rd|th)?|({MONTHS}|mon|tue|wed|thu|fri|sat|sun|of)[a-z]*|[-./, ])+"
TIME = r"[ t,]*(\d\d?:\d\d.*)$"
TIME_FORMATS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p"]
IS_ISO = r"regexp_matches({}, '^\d\d\d\d-\d\d?-\d')"
SERIAL = r"[1-6]\d{4}(\.\d+)?"  # a spreadsheet's number for a day from 1927 to 2091


class DateProfile(NamedTuple):
    only_day_first: int
    """The number of cells, such as 25/03/19, that are dates only if the day comes first."""
    only_month_first: int
    ambiguous_example: str | None
    unclear_century_example: str | None


def date_sql(column: Column, styles: NumberStyles, staged: str | None = None) -> str:
    """SQL for the column as ISO text. It is in the table of `styles`, or else in `staged`."""
    text, table, pattern = trimmed(column.text), styles.table, styles.spec.date_format or ""
    given = " ".join(re.findall("%[a-zA-Z]", pattern.replace("%-", "%"))[:2])
    order = given if given in ORDER_NAMES else None
    is_iso = f"SELECT bool_and({IS_ISO.format(text)}) FROM {staged or styles.sample}"
    if (order or not pattern) and not scalar(styles.con, is_iso):
        order = _choose_order(column.name, _profile(text, styles, staged), order, styles)
    if given in ORDER_NAMES and order != given:
        pattern = ""
    table.facts[f"dates in {column.name}"] = pattern or ORDER_NAMES.get(order or "", "ISO")

    time = f"regexp_extract(lower({text}), '{TIME}', 1)"
    time = f"try_strptime(if({time} = '', '0:00', {time}), {TIME_FORMATS})::TIME"
    attempts = [f"try_strptime({text}, {literal(pattern)})::TIMESTAMP"] if pattern else []
    usual = [f"{order} {year}".replace(" ", mark) for mark in "/.-" for year in ("%y", "%Y")]
    quick = f"try_strptime({text}, {usual})" if order else "NULL"
    attempts.append(f"coalesce({quick}, {_parsed(_parts(text), order)} + {time})")
    # strptime starts the years of %y at 1969, which would put many births in the future.
    moment = f"""list_transform(list_filter([{", ".join(attempts)}], lambda day: year(day) >= 1000),
        lambda day: if(year(day) < 2050 OR contains({text}, year(day)::VARCHAR), day, day - INTERVAL 100 YEAR))[1]"""
    # Statistical programs count days from other dates, and 40319 may be 040319 without its zero.
    if not re.search("Stata|SPSS|SAS", table.facts["format"]) and not re.search("%.%", pattern):
        serial = f"DATE '1899-12-30' + to_seconds(round({text}::DOUBLE * 86400))"
        moment = f"CASE WHEN regexp_full_match({text}, '{SERIAL}') THEN {serial} ELSE {moment} END"
    is_plain = IS_ISO.format(text)
    if styles.spec.missing:  # it may list a placeholder such as 1900-01-01
        is_plain += f" AND {text} NOT IN ({', '.join(map(literal, styles.spec.missing))})"
    return f"""CASE WHEN {text} IS NULL OR {is_plain} THEN {text}
        WHEN NOT {is_missing_sql(text, styles.spec)}
        THEN coalesce(replace(({moment})::VARCHAR, ' 00:00:00', ''), {text}) END"""


def _choose_order(
    name: str, profile: DateProfile, given: str | None, styles: NumberStyles
) -> str | None:
    """The order of day and month that the values require, or else the one that the key gives."""
    day_first, month_first, example, unclear_century = profile
    table, place = styles.table, f"{styles.table.label}, column {name!r}"
    if unclear_century:
        table.warnings.append(
            f"{place}: the year in dates such as {unclear_century!r} was read as 2030 to 2049. "
            "If it is a century earlier, write the years with four digits. If the year comes "
            f"""first, set {styles.spec.setting('date_format = "%y/%m/%d"')}."""
        )
    if given and bool(day_first) == bool(month_first):
        return given
    if day_first != month_first:
        order = DAY_FIRST if day_first > month_first else MONTH_FIRST
        if given and given != order:
            table.warnings.append(
                f"{place} was read {ORDER_NAMES[order]}, because some of its dates require that, "
                "although date_format gives the other order. Check the column."
            )
        return order
    if day_first or example:
        cause = f"has dates such as {example!r}, and none shows whether the day or the month comes first"
        if day_first:
            cause = "mixes dates that start with the day and dates that start with the month"
        choice = styles.spec.setting('date_format = "%d/%m/%y" or date_format = "%m/%d/%y"')
        raise InputError(f"{place} {cause}. Set {choice}.")
    return DAY_FIRST  # any that is written in numbers has the same day and month, as 01/01/20 has


def _profile(text: str, styles: NumberStyles, staged: str | None) -> DateProfile:
    """Profile all rows. A parallel read gives a result for each piece of the file."""
    query = rf"""
        WITH counted AS (SELECT {text} AS cell, count(*) AS cells
                         FROM {staged or styles.table.relation} GROUP BY 1),
        parsed AS (SELECT *, {_parts("cell")} AS parts, {_parsed("parts", DAY_FIRST)} AS day_first,
                          {_parsed("parts", MONTH_FIRST)} AS month_first
                   FROM counted WHERE NOT {is_missing_sql("cell", styles.spec)})
        SELECT coalesce(sum(cells) FILTER (day_first NOTNULL AND month_first ISNULL), 0),
               coalesce(sum(cells) FILTER (month_first NOTNULL AND day_first ISNULL), 0),
               min(cell) FILTER (day_first <> month_first),
               min(cell) FILTER (regexp_full_match(parts, '\w{{1,3}} \w+ [34]\d')) FROM parsed"""
    rows = styles.con.execute(query).fetchall() if staged else styles.query_all_rows(query)
    day_first, month_first, *examples = zip(*rows, strict=True)
    first_examples = (min(filter(None, found), default=None) for found in examples)
    return DateProfile(sum(day_first), sum(month_first), *first_examples)


def _parts(text: str) -> str:
    """SQL for a date's numbers and month, as in "4 mar 2019". NULL if it has other words."""
    date = rf"regexp_replace(regexp_replace(lower({text}), '{TIME}', ''), '^(\d{{4}})(\d\d)(\d\d)$', '\1 \2 \3')"
    parts = rf"array_to_string(regexp_extract_all({date}, '\d+|{MONTHS}'), ' ')"
    return f"CASE WHEN regexp_full_match({date}, '{DATE_WORDS}') THEN {parts} END"


def _parsed(parts: str, order: str | None) -> str:
    starts = filter(None, [order, "%d %b", "%b %d"])
    formats = [f"{start} {year}" for start in starts for year in ("%y", "%Y")]
    year_first = f"try_strptime({parts}, ['%Y %m %d', '%Y %b %d'])"
    return rf"if(regexp_matches({parts}, '^\d{{4}}'), {year_first}, try_strptime({parts}, {formats}))::DATE"
