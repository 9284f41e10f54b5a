"""Those who are filtered out, rejected or gone, in the cautions, `explain` and the report."""

import re

import polars as pl
import pytest

import boltzdiv
from workspace import CASES

STAFF = "id,c,need,active,agreed\na,0,50,1,\nb,0,50,1,\nc,0,50,0,30\nd,-1,50,1,\ne,0,x,1,\nf,0,9,1,\nf,0,9,1,\n"


def why(summary, player):
    with pytest.raises(boltzdiv.InputError) as caught:
        summary.results().explain(player)
    return str(caught.value)


def report_text(summary):
    return " ".join(re.sub("<[^>]+>", " ", summary.results().report("r.html").read_text()).split())


def test_a_filtered_override_is_named_and_explain_gives_each_reason(workspace):
    keys = {"players__where": "active = 1 AND c >= 0", "players__fixed": "agreed"}
    summary = workspace.divide(STAFF, **keys, on_bad_rows="skip")
    (caution,) = summary.cautions
    assert "1 player with a fixed amount" in caution
    assert "Player 'c' of group 'all', with 30.00, was filtered out" in caution
    assert "Its row has active = 0." in why(summary, "c")
    assert "Its row has c = -1." in why(summary, "d")
    assert "rejected, so it has no amount. Its row has need = x, and this is not" in why(
        summary, "e"
    )
    assert "this id is repeated" in why(summary, "f")
    assert "has no player 'z'" in why(summary, "z")


def test_a_filtered_baseline_is_a_loss(workspace):
    summary = workspace.run(CASES / "newcomer-gets-nothing" / "scenario.toml")
    assert "Player 'gone' of group 'B', with 90,000.00, was filtered out" in str(summary.cautions)
    text = report_text(summary)
    assert "2 of 5 players would get less than their baseline, by up to 100.0%" in text
    assert "It adds up to 1.29 million" in text
    assert "gone (left out)" in text


@pytest.mark.parametrize("join", [{"source": "last.csv", "on": "id"}, {"run": "before"}], ids=str)
def test_a_player_who_is_gone_since_the_baseline_is_named(workspace, join):
    workspace.write("id,allocation\na,50\nb,50\n", "last.csv")
    if "run" in join:
        workspace.divide("id,c,need\na,0,50\nb,0,50\n", name="before")
    keys = {"players__join": [join | {"name": "last"}], "players__baseline": "last.allocation"}
    summary = workspace.scheme("id,c,need\na,0,50\n", **keys)
    (caution,) = summary.cautions
    assert re.search(r"Player 'b'.*, with 50.00, is in .*, but not in t.csv", caution)
    assert "but not in t.csv" in why(summary, "b")


@pytest.mark.slow
def test_a_standard_amount_that_nobody_has_is_no_player(workspace):
    workspace.write("c,standard\n0,50\n1,60\n", "grades.csv")
    keys = {"players__join": [{"source": "grades.csv", "on": "c"}], "players__baseline": "standard"}
    assert workspace.scheme("id,c,need\na,0,50\n", **keys).cautions == []


@pytest.mark.slow
def test_chunks_find_the_same_and_earlier_years_are_no_loss(workspace):
    # Ids 0 to 2,999 have a row in 2019, and only the first 1,500 have one in 2020.
    ids = [*range(3000), *range(1500)]
    table = {"id": ids, "year": [2019] * 3000 + [2020] * 1500, "c": 0, "need": 1, "last": ids}
    pl.DataFrame(table).write_parquet(workspace.folder / "t.parquet", row_group_size=500)
    keys = {
        "players__source": "t.parquet",
        "players__where": "year = 2020",
        "players__baseline": "last",
    }
    whole = workspace.scheme(**keys)
    chunked = workspace.scheme(**keys, options={"batch_rows": 500, "force": True})
    assert chunked.left_out == whole.left_out
    assert whole.left_out["baseline_total"] == sum(range(1500, 3000))
    assert (
        "1,500 players with a baseline, whose amount is therefore 0. Player '2999'"
        in whole.cautions[0]
    )
    assert "2,999 of 3,000 players would get less" in report_text(whole)
