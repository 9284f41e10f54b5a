"""A column of dates is read in one style, or is refused."""

import datetime

import polars as pl
import pytest

from tiers import tiered

STAFF = "id,hired,pay\na,04/03/19,100\nb,01/07/24,210\nc,12/10/24,430\n"
PRORATED = {
    "players__contribution": 1,
    "players__need": 300,
    "players__size": "pay * least(365, DATE '2024-12-31' - hired::DATE + 1) / 365",
    "pool__amount_per_group": 1000,
    "model__beta": 0,
}
AS_NUMBER = "strftime(day::TIMESTAMP, '%Y%m%d.%H%M')::DOUBLE"
# Each cell, and its date and time as AS_NUMBER gives them.
STYLES = {
    "2019-03-04": 20190304,
    "2019/3/4": 20190304,
    "20190304": 20190304,
    "4 March 2019": 20190304,
    "Mon, Mar 4th, 2019": 20190304,
    "04-Mar-19": 20190304,
    "04MAR2019": 20190304,
    "43528": 20190304,
    "43528.75": 20190304.18,
    " 4.3.19 ": 20190304,
    "25/03/2019": 20190325,
    "04-03-65": 19650304,
    "04/03/2065": 20650304,
    "04/03/19 17:30": 20190304.173,
    "4 Oct 2019 5:30 PM": 20191004.173,
}


def table(*days):
    return "id,c,need,day\n" + "".join(f'p{at:02},1,1,"{day}"\n' for at, day in enumerate(days))


def test_an_ambiguous_column_is_refused_until_its_format_is_given(workspace):
    assert 'date_format = "%d/%m/%y"' in workspace.refusal(STAFF, **PRORATED)
    workspace.divide(players__read__date_format="%d/%m/%y", **PRORATED)
    assert workspace.column("round(allocation, 2)") == [331.91, 351.37, 316.72]


def test_every_usual_style_is_read(workspace):
    summary = workspace.divide(table(*STYLES), players__contribution=AS_NUMBER)
    assert workspace.column("contribution") == list(STYLES.values())
    assert not [warning for warning in summary.warnings if "'day'" in warning]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "pattern", "expected", "warning"),
    [
        (["04/03/19", "03/25/19"], None, [20190403, 20190325], None),
        (["01/01/20", "02/02/20"], None, [20200101, 20200202], None),
        (["04/03/19", "4.3.2019"], "%m/%d/%Y", [20190403, 20190403], None),
        (["19/03/04", "24/07/31"], "%y/%m/%d", [20190304, 20240731], None),
        (["04/03/19", "03/25/19"], "%d/%m/%y", [20190403, 20190325], "was read month first"),
        (["25/03/35", "25/03/19"], None, [20350325, 20190325], "2030 to 2049"),
    ],
)
def test_the_order_of_day_and_month(workspace, days, pattern, expected, warning):
    keys = {"players__contribution": AS_NUMBER, "players__read__date_format": pattern}
    warnings = [one for one in workspace.divide(table(*days), **keys).warnings if "'day'" in one]
    assert workspace.column("contribution") == expected
    assert [warning in one for one in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("days", "where", "words"),
    tiered(
        quick=[(["25/03/19"], "year(strptime(day, '%d/%m/%Y')) > 0", "a year of 1000 or more")],
        slow=[
            (["25/03/19", "26/03/19", "03/25/19"], "year(day::DATE) > 0", "line 4"),
            (["25/03/19", "31/02/19"], "year(day::DATE) > 0", "value '31/02/19'"),
            (["25/03/19", "before 4/3/19"], "year(day::DATE) > 0", "line 3"),
            (["25/03/19", "03/25/19"], "year(day::DATE) > 0", "mixes dates"),
            (["25/03/19"], "year(left(day, 8)::DATE) > 0", "a year of 1000 or more"),
            (["2019-03-04"], "day::DATE > '01/03/19'", "with its year first"),
            (["2019-03-04"], "day::DATE > DATE '01/03/19'", "with its year first"),
            (["4 Mar 2019"], "day > '2019-01-01'", "day::DATE"),
        ],
    ),
)
def test_a_date_that_would_be_misread_is_refused(workspace, days, where, words):
    assert words in workspace.refusal(table(*days), players__where=where)


@pytest.mark.slow
def test_a_missing_date_is_a_blank(workspace):
    workspace.divide(
        table("25/03/19", "NA", "", "1900-01-01"),
        players__contribution="year(coalesce(day, '2024-12-31')::DATE)",
        players__read__missing=["1900-01-01"],
    )
    assert workspace.column("contribution") == [2019, 2024, 2024, 2024]


@pytest.mark.slow
def test_a_pool_reads_a_kept_column_in_its_style(workspace):
    pool = "sum(month(day::DATE))"
    workspace.divide(
        table("04/03/19", "25/06/19"), players__keep="day", pool__amount_per_group=pool
    )
    assert sum(workspace.column("allocation")) == pytest.approx(9)


@pytest.mark.slow
@pytest.mark.parametrize("pivot", [{}, {"pivot": {"names": "event", "values": "hired"}}])
def test_a_joined_table_has_its_own_style(workspace, pivot):
    workspace.write("id,event,hired\np00,hired,04/03/19\np01,hired,06/25/19\n", "j.csv")
    join = [{"source": "j.csv", "on": "id", **pivot}]
    size = "100 * month(day::DATE) + month(hired::DATE)"
    workspace.scheme(table("04/03/19", "25/06/19"), players__join=join, players__contribution=size)
    assert workspace.column("contribution") == [304, 606]


@pytest.mark.slow
def test_a_typed_date_with_an_early_year_is_a_bad_row(workspace):
    frame = pl.DataFrame({"id": ["a"], "c": 1, "need": 1, "day": datetime.date(4, 3, 19)})
    frame.write_parquet(workspace.folder / "t.parquet")
    message = workspace.refusal(players__source="t.parquet", players__size="year(day)")
    assert "a year of 1000 or more" in message


@pytest.mark.parametrize("pattern", ["DD/MM/YY", "%d/%q/%y"])
def test_a_wrong_format_is_refused(workspace, pattern):
    assert "a pattern such as" in workspace.refusal(STAFF, players__read__date_format=pattern)
