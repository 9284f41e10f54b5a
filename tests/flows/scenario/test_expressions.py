"""What an expression computes, and which expressions are refused."""

import datetime
import re

import polars as pl
import pytest

from boltzdiv import InputError
from boltzdiv_flows.scenario.expressions import parse
from tiers import tiered
from workspace import PAPER

UNSAFE = [
    "1; COPY (SELECT 1) TO 'leak.csv'",
    "1) TO 'leak.csv' --",
    "(SELECT max(c) FROM read_csv('t.csv'))",
    "1 FROM 't.csv'",
    "1 UNION SELECT 2",
    "1 WHERE false",
    "1, 2",
    "length(read_text('t.csv'))",
    "length(json_serialize_plan('FROM ''t.csv'''))",
    "length(current_setting('threads'))",
    "random()",
    "epoch(now())",
    "unnest([1, 2])",
    "COLUMNS(*)",
    "$1",
]
KEYS = ["players__need", "players__where", "pool__amount_per_group"]


@pytest.mark.parametrize("text", UNSAFE)
def test_the_parser_refuses_what_could_read_more_than_columns(text):
    with pytest.raises(InputError, match=r"^players\.need = "):
        parse("players.need", text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sqr(need)", "Did you mean 'sqrt'?"),
        ("need / sum(need)", "Add OVER ()"),
        ("need * 10% + 5", "Write 10% as 0.1"),
        ("max(need, 5)", "greatest(a, b)"),
        ("1,000", "no commas"),
    ],
)
def test_the_parser_gives_a_remedy_for_a_common_mistake(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse("players.need", text)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"players__need": "neeed"}, "no column 'neeed'. Did you mean 'need'?"),
        ({"players__need": "net income"}, "no column 'net income'"),
        ({"players__group": "team"}, "players.group: t.csv has no column 'team'"),
        ({"players__need": "'ten'"}, "Make it give a number"),
        ({"players__need": "ln(need, 1, 2)"}, "players.need"),
        ({"players__where": 'id = "A"'}, "single quotes"),
        ({"players__where": "c > 99"}, "leaves none of the 5 rows"),
        ({"players__where": "rank() OVER (ORDER BY c) < 3"}, "filtered before windows"),
        ({"pool__amount_per_group": "0.8 * need"}, "outside any aggregate"),
        ({"pool__amount_per_group": "sum(salary)"}, "players.keep"),
    ],
)
def test_a_wrong_expression_is_refused_with_a_remedy(workspace, keys, words):
    assert words in workspace.refusal(PAPER, **keys)


@pytest.mark.parametrize(
    ("key", "text"),
    tiered(
        # Only a table can tell current_date from a column of that name, so the parser lets it pass.
        quick=[(key, "year(current_date)") for key in KEYS],
        slow=[(key, text) for key in KEYS for text in UNSAFE],
    ),
)
def test_an_expression_can_read_nothing_but_columns(workspace, key, text):
    assert key.replace("__", ".") in workspace.refusal(PAPER, **{key: text})
    assert not (workspace.folder / "leak.csv").exists()


@pytest.mark.parametrize(
    ("need", "expected"),
    tiered(
        quick=[
            ("2018", [7, 8, 9]),
            (2018, [2018] * 3),
            ("rank() OVER (ORDER BY c)", [2, 3, 1]),
            ("CASE WHEN gap IS NULL THEN 5 ELSE gap END", [1, 5, 5]),
            ("CASE WHEN code = '7' THEN 1 ELSE length(code) END", [3, 1, 2]),
            ("c // 4", [2, 25, 2]),
            ("year(day::DATE)", [2020, 2021, 2022]),
            ("""if("it's ""x"" ; --" LIKE 'a%', 1, 0)""", [1, 0, 0]),
        ],
        slow=[
            ("net-income", [1, 2, 3]),
            ('"net-income" * "2018" -- a comment', [7, 16, 27]),
            ("big * big", [4e18] * 3),
            ("Big / 8E9", [0.25] * 3),
            ("count(*) OVER (PARTITION BY code)", [1, 1, 1]),
            ("coalesce(gap, 4)", [1, 4, 4]),
            ("2 * coalesce(c, gap)", [20, 200, 18]),
            ("CASE WHEN flag AND c = 10 THEN gap ELSE 3 END", [1, 3, 3]),
            ("(code < c)::INT + (day > '2020-06-01')::INT", [1, 2, 2]),
            ("code + 0", [7, 7, 7]),
            ("CASE WHEN flag THEN 1 ELSE 2 END", [1, 2, 1]),
        ],
    ),
)
def test_the_value_of_an_expression(workspace, need, expected):
    table = """id,c,2018,net-income,big,gap,code,flag,day,"it's ""x"" ; --"
a,10,7,1,2000000000,1,007,true,2020-01-31,a'); DROP TABLE runs; --
b,100,8,2,2000000000,,7,false,2021-01-31,b
c,9,9,3,2000000000,n/a,07,TRUE,2022-01-31,c
"""
    workspace.divide(table, players__need=need)
    assert workspace.column("need") == expected


@pytest.mark.parametrize(
    ("key", "text"),
    tiered(
        quick=[
            ("players__need", "length(repeat(id, 1000000000))"),
            ("players__need", "len(range(c::BIGINT * 100000000))"),
        ],
        slow=[
            ("players__need", "len(range(1000000000))"),
            ("players__need", "length(repeat(repeat(repeat('x', 1000), 1000), 1000))"),
            ("players__where", "lpad(id, c::INT * 10000000, '0') <> ''"),
            ("players__need", "length(printf('%1000000000s', id))"),
            (
                "players__need",
                "len(range(DATE '2000-01-01', DATE '2030-01-01', INTERVAL 1 SECOND))",
            ),
            ("pool__amount_per_group", "len(generate_series(1, sum(need)::BIGINT * 10000000))"),
        ],
    ),
)
def test_an_expression_cannot_build_a_huge_value(workspace, key, text):
    message = workspace.refusal(PAPER, **{key: text})
    assert key.replace("__", ".") in message
    assert "at most 10,000 characters or items" in message


def test_an_expression_can_build_a_short_value(workspace):
    days = "range(DATE '2024-01-01', DATE '2024-01-08', INTERVAL 1 DAY)"
    need = f"len(range(20240100, 20240100 + c::INT)) + length(lpad(repeat(id::TEXT, 2), 3, '0')) + len({days})"
    workspace.divide(PAPER, players__need=need)
    assert workspace.column("need") == [15, 20, 30, 35, 50]


def test_typed_columns_keep_their_types(workspace):
    day = datetime.date(2020, 1, 31)
    columns = {"id": [7.0, 8.0], "c": [2**31 - 1, 1], "day": [day, day], "ok": [True, False]}
    pl.DataFrame(columns).cast({"c": pl.Int32}).write_parquet(workspace.folder / "t.parquet")
    workspace.divide(
        players__source="t.parquet",
        players__need="c * c + (DATE '2020-02-02' - day) + ok",
        players__keep=["day", "ok"],
    )
    assert workspace.rows("SELECT player_id, need, day, ok FROM players ORDER BY 1") == [
        ("7", float((2**31 - 1) ** 2), day, True),
        ("8", 3, day, False),
    ]


def test_filtering_and_rejecting_come_before_windows(workspace):
    table = "id,c,need\na,1,1\nb,2,oops\nc,3,1\nd,4,1\nd,4,1\ne,5,1\n"
    workspace.divide(
        table,
        on_bad_rows="skip",
        players__where="c > 1",
        players__potential="rank() OVER (ORDER BY c)",
    )
    assert workspace.column("potential") == [1, 2]


@pytest.mark.parametrize(
    ("where", "partition", "is_warned"),
    tiered(
        quick=[("age > 40", "home", True)],
        slow=[
            ("age > 40", "home % 5, need", True),
            ("age > 10", "home", False),
            ("home < 3", "id", False),
        ],
    ),
)
def test_a_filter_that_leaves_one_row_in_each_partition(workspace, where, partition, is_warned):
    table = "id,home,age,c,need\na,1,50,7,1\nb,1,30,5,1\nc,2,60,3,1\nd,2,9,0,1\ne,3,45,4,1\n"
    income = f"sum(c) OVER (PARTITION BY {partition})"
    summary = workspace.divide(table, players__where=where, players__income=income)
    assert ("leaves only one row" in " ".join(summary.warnings)) == is_warned


@pytest.mark.parametrize("need", tiered(["net-income * 2"], slow=["2023 - 2022", 2023]))
def test_a_name_that_is_read_as_arithmetic_gives_a_warning(workspace, need):
    summary = workspace.divide("id,c,2023,net,income,net-income\na,1,5,9,4,1\n", players__need=need)
    assert "is not read as the column" in summary.warnings[0]


def test_dates_are_not_compared_as_text(workspace):
    table = "id,c,need,day\na,1,1,12/01/2019\nb,1,1,01/02/2020\n"
    assert "strptime(day" in workspace.refusal(table, players__where="day >= '01/01/2020'")
    workspace.divide(players__where="strptime(day, '%m/%d/%Y') >= '2020-01-01'")
    assert workspace.column("player_id") == ["b"]
