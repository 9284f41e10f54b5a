"""Bad rows and bad files: all are reported with their place, and no row goes uncounted."""

import gzip
import io
import zipfile

import polars as pl
import pytest
import xlsxwriter

from boltzdiv_flows.scenario import limits
from boltzdiv_flows.validation import validate
from tiers import tiered
from workspace import PAPER

MESSY = """id,c,need
a,1,1
b,oops,1

c,1,-2
"d
e",1,1
f,1
g,1,1,1
,1,1
h,,1
i,NaN,inf
"j,1,1
k,1,1
k,2,2
l,5,1
m,200,1
"""
PROBLEMS = [
    (3, "c", "oops"),
    (5, "need", "-2"),
    (8, None, "f,1"),
    (9, None, "g,1,1,1"),
    (10, "id", None),
    (11, "c", None),
    (12, "c", "NaN"),
    (12, "need", "inf"),
    (13, None, '"j,1,1'),
    (14, "id", "k"),
    (15, "id", "k"),
]


def test_all_problems_are_reported_together(workspace):
    said = workspace.cli("run", workspace.scenario(MESSY))
    assert (said.code, said.out) == (2, "")
    assert "11 problems in 10 bad rows" in said.err
    assert "t.csv line 3, column 'c', value 'oops': this is not a finite number" in said.err
    assert "line 15, column 'id', value 'k': this id is repeated" in said.err
    message = said.err.partition("error: ")[2].rstrip()  # a slow run logs its progress first
    assert workspace.rows("SELECT status, error FROM runs") == [("failed", message)]
    assert workspace.one("SELECT count(*) FROM players") == 0


def test_skipped_rows_are_listed_and_counted(workspace):
    summary = workspace.divide(MESSY, on_bad_rows="skip", players__where="c < 100")
    assert workspace.rows("SELECT line, column_name, value FROM rejects ORDER BY 1, 2") == PROBLEMS
    assert workspace.column("player_id") == ["a", "d\ne", "l"]
    assert "14 read = 3 used + 1 filtered + 10 rejected" in str(summary)
    assert "10 bad rows left out" in summary.warnings[0]


def test_an_error_lists_twenty_problems_and_counts_the_rest(workspace):
    message = workspace.refusal("id,c,need\n" + "".join(f"p{at},1,-1\n" for at in range(50)))
    assert (message.count("t.csv line"), "and 30 more" in message) == (20, True)


@pytest.mark.parametrize(
    ("row", "keys", "words"),
    [
        ("z,,1", {"players__contribution": "greatest(c, 0)"}, "blank"),
        ("z,,1", {"players__contribution": 1, "players__where": "greatest(c, 0) > 0"}, "blank"),
        (
            "z,x,1",
            {"players__contribution": 1, "players__where": "c IS NOT NULL"},
            "not a finite number",
        ),
        ("z,-1,1", {"players__potential": "ln(c)"}, "players.potential gives no finite number"),
        ("z,0,1", {"players__need": "need / c"}, "players.need gives no finite number"),
        ("z,-1,1", {"players__floor": "sqrt(c) / 9"}, "players.floor gives no finite number"),
        ("z,-1,1", {"players__weight": "c"}, "players.weight is negative"),
        ("z,-1,1", {"players__need": "c * count(*) OVER ()"}, "players.need is negative"),
        ("z,1,0", {"kind": "burden"}, "ability"),
        ("z,1,9", {"players__floor": "need / 5", "players__cap": "c"}, "floor is above the cap"),
        (
            "z,0,0",
            {"goods__x__preference": "c", "goods__y__preference": "need"},
            "all preferences are 0",
        ),
        ("z,-1,2", {"goods__x__preference": "c", "goods__y__preference": "need"}, "negative"),
        ("z,1,", {"players__group": "need", "players__need": 1}, "blank"),
        ("z,,", {}, "blank"),
        (
            "z,,1",
            {"players__contribution": 1, "players__keep": "c", "pool__amount_per_group": "sum(c)"},
            "blank",
        ),
        (
            "z,7o,1",
            {"players__contribution": 1, "players__keep": "c", "pool__amount_per_group": "sum(c)"},
            "'7o'",
        ),
        (
            "z,,",
            {"players__contribution": "greatest(coalesce(c, need), 0)", "players__need": 1},
            "blank",
        ),
        ("z,,1", {"players__contribution": "CASE WHEN need > 0 THEN c END"}, "no finite number"),
        ("z,1,200,", {}, "4 cells"),
        ("Gesamtergebnis,100,125", {}, "labelled a total"),
        ("EU27_total,100,125", {}, "labelled a total"),
        ("合計,100,125", {}, "labelled a total"),
        ("Mary Ann Smith,,", {}, "blank"),
        ("z", {}, "1 cell and the header 3"),
        ('z,"1,2,3",1', {}, "not a finite number"),
        ("Total,100,125", {}, "labelled a total"),
        ("GRAND TOTAL:,100,7", {}, "labelled a total"),
        ("Total,100,125", {"players__id": None}, "labelled a total"),
    ],
)
def test_a_bad_last_row(workspace, row, keys, words):
    message = workspace.refusal(PAPER + row + "\n", **keys)
    assert "in 1 bad row:\n  - t.csv line 7" in message
    assert words in message


def test_a_filtered_row_may_hold_anything(workspace):
    summary = workspace.divide(PAPER + "z,-1,oops\n", players__where="c > 0 AND need > 0")
    assert (summary.players, summary.rows_filtered) == (5, 1)


def test_subtotals_are_rejected_and_a_company_called_total_stays(workspace):
    table = "id,g,c,need\n1,a,1,2\n2,a,2,3\nSubtotal,a,3,5\n3,b,1,2\n4,b,1,2\nTotal SE,b,7,8\n"
    workspace.divide(table, players__group="g", on_bad_rows="skip")
    assert workspace.column("player_id") == ["1", "2", "3", "4", "Total SE"]


def test_a_row_pushed_right_by_an_unquoted_comma(workspace):
    message = workspace.refusal("id,c,need,note\na,1,5,\nb,1,200,5,\nc,2,5,\n")
    assert "line 3" in message


def test_two_stray_quotes_do_not_join_rows(workspace):
    table = 'id,note,c,need\na,",1,1\nb,x,1,1\nc,",1,1\nd,x,1,1\n'
    assert workspace.divide(table, on_bad_rows="skip").rows_read == 4


def test_a_bare_number_among_percentages(workspace):
    assert "value '15'" in workspace.refusal("id,c,need\na,12%,1\nb,15,1\nc,7%,1\nd,0,1\ne,1%,1\n")


def test_a_bad_row_names_its_own_file(workspace):
    workspace.write(PAPER, "a.csv")
    workspace.write('{"id": 6, "c": 1, "need": 1}\n\n{"id": 7,\n{"id": 8, "c": 1}\n', "b.csv")
    workspace.divide(players__source="?.csv", on_bad_rows="skip")
    assert workspace.rows("SELECT source, line FROM rejects ORDER BY 2") == [
        ("b.csv", 3),
        ("b.csv", 4),
    ]


@pytest.mark.parametrize(
    ("late", "value", "rejected"),
    tiered(
        quick=[("007,7,1\n\nz,x,1", 7, [20_004])],
        slow=[
            ("007,10.6,1", 10.6, []),
            ('007,"10,6",1', 10.6, []),
            ('007,"1,000.5",1', 1000.5, []),
            ("007,7,1\n\n,,", 7, []),
            ("007,7,1\r", 7, []),
            ("007,7,1\nz,x,1", 7, [20_003]),
            ("007,7,1\nz,1,200,", 7, [20_003]),
            ("007,7,1\nz,1", 7, [20_003]),
            ("007,7,1\nz,1,1,1", 7, [20_003]),
            ('007,7,1\n"z,1,1', 7, [20_003]),
            ('007,7,1\n"y,1,1\nz",1,1\nz",1,1', 7, [20_003, 20_004, 20_005]),
        ],
    ),
)
def test_an_irregular_line_deep_in_a_large_file(workspace, late, value, rejected):
    rows = [f"{at:020},{at % 9},5\n" for at in range(25_000)]  # long enough for the fast path
    table = "".join(["id,c,need\n", *rows[:20_000], late, "\n", *rows[20_000:]])
    summary = workspace.divide(table, on_bad_rows="skip", model__beta=0)
    assert summary.players == 25_001
    assert workspace.one("SELECT contribution FROM players WHERE player_id = '007'") == value
    assert workspace.rows("SELECT line FROM rejects ORDER BY 1") == [(line,) for line in rejected]


@pytest.mark.parametrize(
    "ending", tiered(["Source: a survey,,\n"], ["", "\n\n", "\nA note on the figures\n"])
)
def test_the_end_of_a_large_file(workspace, ending):
    table = "id,c,need\r\n" + "".join(f"player{at},1.5,5\r\n" for at in range(40_000)) + ending
    assert workspace.divide(table).rows_read == 40_000


def parquet_bytes(rows):
    pl.DataFrame({"id": range(rows), "c": range(rows), "need": range(rows)}).write_parquet(
        file := io.BytesIO()
    )
    return file.getvalue()


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", PAPER)
    return file.getvalue()


def sparse_workbook():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "id")
        sheet.write(1_000_000, 16_000, 1)
    return file.getvalue()


BAD_FILES = {
    "is empty": lambda: b"",
    "is empty. Give": lambda: b"\xef\xbb\xbf\n\n",
    "a header but no rows": lambda: b"id,c,need\n",
    "header but no rows. Add": lambda: parquet_bytes(0),
    "truncated or damaged Parquet": lambda: parquet_bytes(1000)[:-40],
    "truncated or damaged gzip": lambda: gzip.compress(PAPER.encode())[:-12],
    "a PDF": lambda: b"%PDF-1.7\n",
    "not in a known table format": lambda: bytes(range(256)),
    "HTML or XML": lambda: b"<!DOCTYPE html><p>Please log in",
    "starts as a JSON array, but is not valid JSON": lambda: b'[\n {"id": 1},',
    "truncated or damaged workbook or zip archive": lambda: zipped()[:-30],
    "2 columns called 'c'": lambda: b"id,c,c,need\n1,1,2,1\n",
    "encoding under [players.read]": lambda: "id,c,need\nМосква,1,1\n".encode("cp1251"),
    "partly UTF-8, but line 3": lambda: "id,c,need\né,1,1\n".encode() + b"\xe9,1,1\n",
    "line 2 is longer than the limit": lambda: b"id,c,need\n" + b"x" * 3_000_000,
    "columns, and the limit is 4,096": lambda: (
        b"id,c,need" + b",x" * 5_000 + b"\n1,1,1" + b",1" * 5_000
    ),
    "unpacks to more than": lambda: gzip.compress(b"0" * 80_000_000),
    "the limit is 100,000,000 cells": sparse_workbook,
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_bad_files(workspace, words):
    message = workspace.refusal(BAD_FILES[words]())
    assert words in message
    assert "t.csv" in message


def test_the_limits_on_groups_and_workbooks(workspace, monkeypatch):
    monkeypatch.setattr(limits, "GROUP_ROWS", 4)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    assert "has 5 rows, and the limit is 4" in workspace.refusal(PAPER)
    assert "the limit is 1,000" in workspace.refusal(sparse_workbook())


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Average,20,25\nTotal,100,125", "line 7 is labelled as a total or an average"),
        ("Total,3,4", "line 7 is labelled as a total or an average"),
        ("z,100,125", "line 7 holds the sums"),
    ],
)
def test_a_row_that_may_be_a_total_gives_a_warning(workspace, rows, words):
    summary = workspace.divide(PAPER + rows, on_bad_rows="skip")
    assert (summary.players, words in summary.warnings[0]) == (6, True)


@pytest.mark.parametrize(
    "row", ['"1 Main St\nApt 2, Springfield, IL",2,3', "Note: Smith & Co,2,3", "z,2,3,"]
)
def test_an_unusual_row_that_is_valid(workspace, row):
    assert workspace.divide(PAPER + row).players == 6


def test_a_window_that_loses_a_row_in_every_round_is_refused(workspace, monkeypatch):
    monkeypatch.setattr(validate, "MAX_WINDOW_ROUNDS", 3)
    message = workspace.refusal(
        PAPER, players__potential="lag(c) OVER (ORDER BY c)", on_bad_rows="skip"
    )
    assert "in 3 bad rows" in message
    assert "a window makes further rows bad" in message


@pytest.mark.parametrize(
    ("low", "high"), tiered([("Meets", "Exceeds")], [("B", "A"), ("3 - Meets", "5 - Exceeds")])
)
def test_the_error_for_labels_shows_an_expression_that_maps_them(workspace, low, high):
    table = f"id,Last rating,need\na,{low},50\nb,{high},50\nc,{low},50\n"
    message = workspace.refusal(table, players__contribution="last_rating")
    assert "decimal" not in message
    expression = message[message.index("CASE") : message.index("END") + 3]
    expression = expression.replace("<number>", "3", 1).replace("<number>", "5", 1)
    workspace.divide(players__contribution=expression)
    assert workspace.column("contribution") == [3, 5, 3]
