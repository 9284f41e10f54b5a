"""A blank never turns into an amount, and makes a row bad only where it matters."""

import datetime
import os

import polars as pl
import pytest

from tiers import tiered

TABLE = "id,c,need,x,y,grade\na,1,9,8,1,A\nb,1,9,,9,A\nc,1,9,,1,B\n"


@pytest.mark.parametrize("bound", tiered(["floor"], ["cap"]))
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("least(x, 3)", [3, None, None]),
        ("1 + greatest(0.5 * x, 2)", [5, None, None]),
        ("CASE WHEN x > 5 THEN 4 ELSE 2 END", [4, None, None]),
        ("CASE x WHEN 8 THEN 4 ELSE 2 END", [4, None, None]),
        ("if(x > 5, 4, 2)", [4, None, None]),
        ("list_max([x, 2])", [8, None, None]),
        ("CASE WHEN grade = 'A' THEN least(x, 3) ELSE 2 END", [3, None, 2]),
        ("CASE WHEN x > 5 OR y > 5 THEN 4 ELSE 2 END", [4, 4, None]),
        ("CASE WHEN x > 5 AND y > 5 THEN 4 ELSE 2 END", [2, None, 2]),
        ("greatest(CASE WHEN grade = 'A' THEN x END, 5)", [8, None, 5]),
        ("coalesce(least(x, 3), 1)", [3, 1, 1]),
        ("least(coalesce(x, y), 3)", [3, 3, 1]),
        ("least(nullif(y, 1), 3)", [3, 3, 3]),
        ("CASE WHEN x IS NULL THEN greatest(x, y) ELSE 2 END", [2, 9, 1]),
        ("rank() OVER (ORDER BY x)", [1, None, None]),
        ("avg(least(x, 20)) OVER ()", [8, 8, 8]),
    ],
)
def test_a_blank_input_makes_a_bound_blank(workspace, bound, text, expected):
    summary = workspace.divide(TABLE, **{f"players__{bound}": text})
    assert workspace.column(bound, "players") == expected
    counted = [f"is blank for {expected.count(None)} player" in note for note in summary.notes]
    assert any(counted) == (None in expected)


def test_a_blank_preference_is_0(workspace):
    workspace.divide(TABLE, goods__p__preference="least(x, 1)", goods__q__preference=1)
    assert workspace.column("preference", "good_allocations WHERE good = 'p'") == [0.5, 0, 0]


@pytest.mark.parametrize(
    ("keys", "used", "rejected"),
    [
        ({"players__where": "x > 5 OR y > 5"}, ["a", "b"], 1),
        ({"players__where": "NOT (x > 5 AND y > 5)"}, ["a", "c"], 1),
        ({"players__where": "(x > 5 AND y > 5) OR c = 2"}, [], 1),
        ({"players__where": "9 IN (x, y) OR x = 8"}, ["a", "b"], 1),
        ({"players__where": "greatest(x, 6) > 5 OR grade = 'B'"}, ["a", "c"], 1),
        ({"players__need": "CASE WHEN grade = 'A' THEN greatest(x, 1) ELSE 5 END"}, ["a", "c"], 1),
        ({"players__need": "CASE WHEN x > 5 OR y > 5 THEN 1 ELSE 5 END"}, ["a", "b"], 1),
    ],
)
def test_a_blank_that_cannot_change_the_answer(workspace, keys, used, rejected):
    if not used:
        assert "in 1 bad row" in workspace.refusal(TABLE, **keys)
        return
    summary = workspace.divide(TABLE, on_bad_rows="skip", **keys)
    assert (workspace.column("player_id"), summary.rows_rejected) == (used, rejected)


@pytest.mark.parametrize(
    ("bound", "text", "pool"),
    [
        ("floor", "sum(floor + 0.5 * need)", None),
        ("floor", "20 + sum(least(floor, 3))", None),
        ("floor", "9 * avg(floor + 1)", None),
        ("cap", "sum(cap)", None),
        ("floor", "sum(coalesce(floor, 0) + 0.5 * need)", 21.5),
        ("floor", "sum(floor * weight) + 5", 13),
        ("floor", "2 * max(floor)", 16),
        ("cap", "sum(least(cap, need))", 26),
    ],
)
def test_no_row_drops_out_of_a_pool(workspace, bound, text, pool):
    keys = {f"players__{bound}": "x", "pool__amount_per_group": text}
    if pool is None:
        assert f"coalesce({bound}, 0)" in workspace.refusal(TABLE, **keys)
    else:
        assert workspace.divide(TABLE, **keys).pool == pool


@pytest.mark.slow
@pytest.mark.parametrize("place", [{"TZ": "Europe/Berlin"}, {"TZ": "UTC", "LC_ALL": "th_TH.UTF-8"}])
def test_timestamps_are_in_utc_in_every_locale(workspace, place):
    hired = [datetime.datetime(2019, 12, 31, hour, 30, tzinfo=datetime.UTC) for hour in (12, 23)]
    pl.DataFrame({"id": ["a", "b"], "c": 1, "hired": hired}).write_parquet("t.parquet")
    keys = {
        "players__where": "year(hired::DATE) = 2019",
        "players__need": "year(hired::TIMESTAMPTZ)",
    }
    workspace.shell(
        "run", workspace.scenario(players__source="t.parquet", **keys), env=os.environ | place
    )
    assert workspace.column("need") == [2019, 2019]
