"""Joins to further tables, to pivoted long tables, and to an earlier run."""

import openpyxl
import pandas as pd
import pytest

import boltzdiv

STAFF = "id,g,need\n007,x,10\n7,x,10\n8,y,10\n"
RATINGS = {"source": "r.csv", "on": {"id": "no"}}
CHOICES = {"source": "c.csv", "on": "id", "pivot": {"names": "good", "values": "score"}}
GOODS = {
    "players__contribution": 1,
    "goods__food__preference": "food",
    "goods__rent__preference": "rent",
}


@pytest.fixture(autouse=True)
def tables(workspace):
    workspace.write(STAFF)
    workspace.write("Ratings\nno;c;grade\n8;1,5;B\n7;2;A\n007;3;A\n", "r.csv")


def test_keys_are_text_and_each_table_is_read_in_its_own_way(workspace):
    summary = workspace.scheme(players__join=[RATINGS], players__keep=["grade", "r.c"])
    assert workspace.rows(
        'SELECT player_id, contribution, grade, "r.c" FROM players ORDER BY 1'
    ) == [
        ("007", 3, "A", 3),
        ("7", 2, "A", 2),
        ("8", 1.5, "B", 1.5),
    ]
    assert summary.warnings == []


def test_a_chain_of_a_workbook_and_a_frame_with_a_key_of_two_columns(workspace):
    book = openpyxl.Workbook()
    for row in (["g", "no", "grade"], ["x", 7.0, "A"], ["x", "007", "B"], ["y", 8, "B"]):
        book.active.append(row)
    book.save("g.xlsx")
    scale = pd.DataFrame({"grade": ["A", "B"], "c": [5, 1]})
    joins = [{"source": "g.xlsx", "on": {"g": "g", "id": "no"}}, {"source": scale, "on": "grade"}]
    workspace.scheme(players__join=joins, players__group="grade", players__where="g <> 'z'")
    assert workspace.rows("SELECT group_id, player_id, contribution FROM players ORDER BY 2") == [
        ("B", "007", 1),
        ("A", "7", 5),
        ("B", "8", 1),
    ]


def test_a_changed_table_is_a_new_run(workspace):
    assert [workspace.scheme(players__join=[RATINGS]).reused for _ in range(2)] == [False, True]
    workspace.write("no,c\n8,1\n7,1\n007,1\n", "r.csv")
    assert not workspace.scheme(players__join=[RATINGS]).reused
    assert workspace.cli("export", "--to", "r.csv").code == 2


def test_players_and_rows_without_a_match(workspace):
    workspace.write("no,c\n7,2\n8,1\n9,1\n,4\n", "r.csv")
    message = workspace.refusal(players__join=[RATINGS])
    assert (
        "1 problem in 1 bad row:\n  - t.csv line 2, column 'id', value '007': no row of r.csv matches"
        in message
    )
    assert "t.csv line 2, column 'c': the value is blank" in workspace.refusal(
        players__join=[RATINGS | {"optional": True}]
    )
    summary = workspace.scheme(
        players__join=[RATINGS | {"optional": True}], players__contribution="coalesce(c, 9)"
    )
    assert workspace.column("contribution") == [9, 2, 1]
    assert summary.warnings == [
        "players.join.1: no player matches 2 rows of r.csv, such as '9' at r.csv line 4."
    ]


def test_bad_cells_keep_their_own_file_and_line(workspace):
    workspace.write("no,c,w\n8,1,1\n7,2,-1\n007,x,1\n", "r.csv")
    workspace.scheme(
        STAFF + "9,y,\n", players__join=[RATINGS], players__weight="w", on_bad_rows="skip"
    )
    assert workspace.rows("SELECT source, line, column_name, value FROM rejects ORDER BY ALL") == [
        ("r.csv", 3, "w", "-1"),
        ("r.csv", 4, "c", "x"),
        ("t.csv", 5, "id", "9"),
    ]
    assert "(player 007)" in workspace.one("SELECT reason FROM rejects WHERE value = 'x'")


@pytest.mark.parametrize(
    ("table", "join", "keys", "words"),
    [
        ("no,c\n7,1\n8,1\n7,2\n", {}, {}, "'7' has 2 rows: r.csv line 2, r.csv line 4"),
        ("no,c\n7,1\n8,1\n7,2\n", {}, {"on_bad_rows": "skip"}, "repeats a key"),
        (
            "no,c,need\n7,1,1\n",
            {},
            {},
            "'need' is ambiguous, as it is in t.csv and r.csv. Write players.need or r.need",
        ),
        ("no,c\n7,1\n8,1,1\n007,1\n", {"optional": True}, {"on_bad_rows": "skip"}, "r.csv line 3"),
        ("nr,c\n7,1\n", {}, {}, "r.csv has no column 'no'"),
        (
            "no,c\n7,1\n",
            {"on": {"ident": "no"}},
            {},
            "players.join.1.on: t.csv has no column 'ident'",
        ),
        ("no,d\n7,1\n", {}, {}, "no column 'c' in t.csv, r.csv"),
        ("no,c\n7,1\n", {"on": None}, {}, "players.join.1.on is missing"),
        ("no,c\n7,1\n", {"run": "x"}, {}, "either source or run"),
        (
            "no,c\n7,1\n",
            {"source": "gone.csv"},
            {},
            "players.join.1.source = 'gone.csv': no file matches",
        ),
        ("no,c\n7,1\n", {"source": None, "run": "s", "on": None}, {}, "names this scenario itself"),
        (
            "no,c\n7,1\n",
            {"source": None, "run": "gone", "on": None},
            {},
            "players.join.1.run = 'gone'",
        ),
    ],
)
def test_bad_joins(workspace, table, join, keys, words):
    workspace.write(table, "r.csv")
    assert words in workspace.refusal(players__join=[RATINGS | join], **keys)


def test_a_join_s_name_resolves_an_ambiguous_column(workspace):
    workspace.write("no,c,need\n7,1,2\n8,1,3\n007,1,1\n", "r.csv")
    workspace.scheme(
        players__join=[RATINGS | {"name": "extra"}], players__need="players.need + extra.need"
    )
    assert workspace.column("need") == [11, 12, 13]


def test_long_form_preferences(workspace):
    workspace.write("id,good,score\n007,food,3\n007,rent,1\n7,rent,2\n8,food,5\n8,rnt,1\n", "c.csv")
    summary = workspace.scheme(players__join=[CHOICES], **GOODS)
    assert workspace.column("preference", "good_allocations WHERE good = 'food'") == [0.75, 0, 1]
    assert "does not use the good of 1 row ('rnt')" in summary.warnings[0]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("7,rent,2\n7,rent,3\n", "'7, rent' has 2 rows"),
        ("7,food,1\n7,rent,lots\n", "c.csv line 5, column 'rent', value 'lots'"),
    ],
)
def test_bad_long_forms(workspace, rows, words):
    workspace.write("id,good,score\n007,food,3\n8,food,1\n" + rows, "c.csv")
    assert words in workspace.refusal(players__join=[CHOICES], **GOODS)


def test_an_earlier_run(workspace):
    base = {"players__group": "g", "players__contribution": 1, "model__beta": 0}
    first = workspace.scheme(name="old", **base)
    workspace.write(STAFF.replace("7,x,10\n8", "7,y,10\n8"))
    last = {"run": "old", "name": "last", "optional": True}

    def floors(join):
        summary = workspace.scheme(
            **base, players__join=[join], players__floor="0.5 * last.allocation"
        )
        return workspace.column("floor", "players WHERE scenario = 's'"), summary.reused

    assert floors(last) == ([25, None, 50], False)
    assert floors(last | {"on": "id"}) == ([25, 25, 50], False)
    assert floors(last | {"on": "id"})[1]
    workspace.scheme(name="old", **base, pool__amount_per_group=10)
    assert floors(last | {"on": "id"}) == ([5, 2.5, 2.5], False)
    assert floors(last | {"on": "id", "run": first.run_id})[0] == [25, 25, 50]
    changes = {"players.contribution": "allocation", "players.join": [last | {"on": "id"}]}
    assert boltzdiv.check("s.toml", workspace.store, set=changes).totals.row(0)[:2] == (
        "contribution",
        20,
    )


def test_set_reaches_into_a_join(workspace):
    workspace.write("no,c\n8,4\n7,4\n007,4\n", "other.csv")
    workspace.write(
        workspace.scenario().read_text()
        + '\n[[players.join]]\nsource = "r.csv"\non = { id = "no" }',
        "s.toml",
    )
    assert workspace.cli("run", "s.toml", "--set", "players.join.1.source=other.csv").code == 0
    assert workspace.column("contribution") == [4, 4, 4]
    assert (
        "from 1 to 1" in workspace.cli("run", "s.toml", "--set", "players.join.2.optional=true").err
    )
