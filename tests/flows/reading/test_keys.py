"""Which spellings of an id, a group or a join's key match, and what is said of those that nearly do."""

from datetime import datetime
from pathlib import Path

import polars as pl
import pytest

from tiers import tiered

CASES = Path(__file__).parent / "keys"
EQUAL_SHARES = {"players__contribution": 1, "players__need": 50, "model__beta": 0}
BY_GROUP = EQUAL_SHARES | {"players__group": "g"}
POOL_TABLE = BY_GROUP | {"pool__amount_per_group": None, "pool__source": "p.csv"}
SAME = tiered(
    [("7", "7.0")],
    [
        ("-7.00", "-7"),
        ("2025-03-01T00:00:00Z", "2025-03-01"),
        ("2025-03-01", "2025-03-01 00:00:00.000"),
        ("Zu\u0308rich", "Zürich"),
        (" Sales ", "Sales"),
    ],
)
NEAR = tiered([("007", "7")], [("ab", "AB"), ("1.50", "1.5"), ("E 01", "E1"), ("7", '"7,0"')])


@pytest.mark.parametrize(
    ("case", "amounts"),
    [
        # In proportion to pay within each team: 100 to 300, and 130 to 370.
        ("float-spelt-group", [250, 260, 750, 740]),
        # The ids 12, 7, 8 and 9. Two are at their caps, and the others share 890 as 290 to 370.
        ("join-key-spelling", [890 * 290 / 660, 50, 60, 890 * 370 / 660]),
        ("join-date-timestamp", [100, 300, 600]),
    ],
)
def test_a_key_matches_its_longer_form_in_another_file(workspace, case, amounts):
    assert workspace.run(CASES / case / "scenario.toml").warnings == []
    paid = workspace.rows("SELECT allocation FROM allocations ORDER BY player_id")
    assert [amount for (amount,) in paid] == pytest.approx(amounts)


@pytest.mark.parametrize(("one", "other"), SAME)
def test_two_files_spell_one_group(workspace, one, other):
    workspace.write(f"id,g\na,{one}\n", "m1.csv")
    workspace.write(f"id,g\nb,{other}\n", "m2.csv")
    assert workspace.divide(players__source="m*.csv", **BY_GROUP).warnings == []
    assert workspace.column("allocation") == [50, 50]


def test_a_filter_sees_the_groups_spelling(workspace):
    workspace.write("id,g\na,10\nb,20\n", "m1.csv")
    workspace.write("id,g\nc,10.0\nd,20.0\n", "m2.csv")
    workspace.divide(players__source="m*.csv", players__where="g <> '20'", **BY_GROUP)
    assert workspace.column("player_id") == ["a", "c"]


def test_one_file_keeps_its_own_spelling(workspace):
    summary = workspace.divide("id,g\n1.0,1.0\n2,1.1\n3,1.10\n", **BY_GROUP)
    assert workspace.column("group_id") == ["1.0", "1.1", "1.10"]
    assert workspace.column("player_id") == ["1.0", "2", "3"]
    assert summary.warnings == []


def test_spaces_around_a_group_are_dropped(workspace):
    workspace.divide("id,g\na,Sales\nb, Sales \nc,Sales\nd,Sales\u00a0\ne,IT\n", **BY_GROUP)
    assert workspace.column("allocation") == [100, 25, 25, 25, 25]


@pytest.mark.parametrize(("one", "other"), tiered([("10", "10.0")], [("01", "1")]))
def test_groups_that_nearly_match_in_one_file_give_a_warning(workspace, one, other):
    summary = workspace.divide(f"id,g\na,{one}\nb,{other}\n", **BY_GROUP)
    assert f"{one!r} and {other!r}" in summary.warnings[0]


@pytest.mark.parametrize(("ours", "theirs"), SAME)
def test_a_pool_table_spells_a_group_in_its_own_way(workspace, ours, theirs):
    workspace.write(f"g,h,amount\n{theirs},2.0,30\nx,1,70\ny,3.0,5\n", "p.csv")
    table = f"id,g,h\na,{ours},2\nb,x,1\nc,y,3\n"
    workspace.divide(
        table, **POOL_TABLE | {"players__group": ["g", "h"]}, players__where="id < 'c'"
    )
    assert workspace.rows("SELECT allocation FROM allocations ORDER BY player_id") == [(30,), (70,)]


def test_one_pool_is_never_paid_to_two_spellings(workspace):
    workspace.write("g,amount\n10,30\n", "p.csv")
    message = workspace.refusal("id,g\na,10.0\nb,10.00\n", **POOL_TABLE)
    assert "'10.00' has players but no pool" in message


def test_a_near_match_in_a_pool_table_is_named(workspace):
    workspace.write("g,amount\n7,30\n", "p.csv")
    message = workspace.refusal("id,g\na,07\n", **POOL_TABLE)
    assert "'07' has players but no pool. There is one for '7'" in message


@pytest.mark.parametrize(("ours", "theirs"), SAME)
def test_a_joined_table_spells_a_key_in_its_own_way(workspace, ours, theirs):
    workspace.write(f"k,most\n{theirs},10\nx,\n", "c.csv")
    join = {"players__join": [{"source": "c.csv", "on": "k"}], "players__cap": "most"}
    workspace.scheme(f"id,k\na,{ours}\nb,x\n", **EQUAL_SHARES, **join)
    assert workspace.column("allocation") == [10, 90]


def test_a_joined_table_with_both_spellings_repeats_its_key(workspace):
    workspace.write("id,c\n7,1\n7.0,2\n", "c.csv")
    message = workspace.refusal("id,need\n7,9\n", players__join=[{"source": "c.csv", "on": "id"}])
    assert "'7' has 2 rows: c.csv line 2, c.csv line 3" in message


@pytest.mark.parametrize(("ours", "theirs"), NEAR)
def test_a_near_match_in_a_join_is_named(workspace, ours, theirs):
    workspace.write(f"k,most\n{theirs},10\n", "c.csv")
    table, join = f"id,k\na,{ours}\nb,{theirs}\nc,x\n", {"source": "c.csv", "on": "k"}
    keys, shown = EQUAL_SHARES | {"players__cap": "most"}, repr(theirs.strip('"'))
    message = workspace.refusal(table, players__join=[join], **keys)
    assert message.index(f"matches it, but one has {shown}") < message.index("optional")
    summary = workspace.scheme(table, players__join=[join | {"optional": True}], **keys)
    assert f"near match for 1 key, such as {shown} for {ours!r}" in summary.warnings[0]


def test_an_earlier_run_spells_its_keys_in_its_own_way(workspace):
    days = pl.DataFrame({"id": [7, 8], "g": [datetime(2025, 3, 1)] * 2, "h": 1, "pay": [1, 3]})
    keys = EQUAL_SHARES | {"players__group": ["g", "h"]}
    workspace.scheme(name="old", players__source=days, players__size="pay", **keys)
    table = "id,g,h\n7.0,2025-03-01,1.0\n8.0,2025-03-01,1.0\n"
    workspace.scheme(table, players__join=[{"run": "old"}], players__size="allocation", **keys)
    assert workspace.column("allocation", "allocations WHERE scenario = 's'") == [25, 75]
