"""Whole runs that depend on how a scenario's file and its [players] keys are read."""

import pytest

from workspace import PAPER


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"players__needs": 1}, "s.toml is not a valid scenario"),
        ({"players__source": "gone.csv"}, "no file matches"),
        ({"pool__unit": 1e-6, "pool__amount_per_group": 1e12}, "too large to count exactly"),
    ],
)
def test_a_refused_scenario_stores_no_results(workspace, keys, words):
    assert words in workspace.refusal(PAPER, **keys)


def test_kept_columns_across_runs(workspace):
    table = 'id,c,need,age,zip,"a ""b""",weight\na,1,1,30,007,1.5,x\nb,2,1,,7,2,y\n'
    workspace.divide(table, players__keep=["age", "zip", 'a "b"', "weight"])
    query = (
        'SELECT age, zip, "a ""b""", source_weight, weight FROM players ORDER BY run_id, player_id'
    )
    assert workspace.rows(query) == [(30, "007", 1.5, "x", 1), (None, "7", 2, "y", 1)]
    workspace.divide("id,c,need,AGE\nc,1,1,old\n", players__keep="age")
    assert workspace.rows("SELECT age FROM players ORDER BY player_id") == [
        ("30",),
        (None,),
        ("old",),
    ]


def test_keys_of_several_columns_cannot_collide(workspace):
    workspace.divide(
        "id,x,y,c,need\n1,a|b,c,1,1\n1,a,b|c,1,1\n",
        players__group=["x", "y"],
        players__id=["id", "y"],
    )
    assert workspace.rows("SELECT group_id, player_id FROM players ORDER BY 1") == [
        (r"a\|b|c", "1|c"),
        (r"a|b\|c", r"1|b\|c"),
    ]


def test_default_name_group_and_ids(workspace):
    summary = workspace.divide(PAPER, players__id=None, players__where="c <> 10")
    assert (summary.scenario, workspace.column("group_id")[0]) == ("s", "all")
    assert workspace.column("player_id") == ["1", "3", "4", "5"]


def test_folder_names_with_quotes_and_glob_characters(workspace):
    workspace.store = workspace.folder / "it's [a] k=v" / "my store.duckdb"
    workspace.write(PAPER, "it's [a] k=v/t[1].csv")
    scenario = workspace.scenario(
        file="it's [a] k=v/s.toml", players__source="t[1].csv", publish__parquet="bi"
    )
    assert workspace.run(scenario).players == 5
    assert workspace.cli("check", scenario).code == 0


def test_a_scenario_saved_by_notepad(workspace):
    text = workspace.scenario(PAPER).read_text().replace("\n", "\r\n")
    assert workspace.run(workspace.write(text.encode("utf-8-sig"), "s.toml")).players == 5
