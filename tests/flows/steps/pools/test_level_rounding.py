"""Whole units beside levels, a levy and cut floors. Every amount is worked out by hand."""

import polars as pl
import pytest

import boltzdiv
from tiers import tiered
from workspace import CASES

COLUMNS = {"size": 1.0, "floor": None, "cap": None, "fixed": None, "income": 0.0, "weight": 1.0}
SCALE = {"short_floors": "scale"}


def run(workspace, rows, total, level=(), model=(), **pool):
    """`rows` are (group, how many, attributes). Returns the summary and the payouts."""
    table = [COLUMNS | {"g": g, "c": 0.0} | own for g, count, own in rows for _ in range(count)]
    given = {name for _, _, own in rows for name in own} - {"c"}
    frame = pl.DataFrame(
        table, dict.fromkeys(COLUMNS, pl.Float64) | {"g": pl.String, "c": pl.Float64}
    )
    players = {"source": frame.with_row_index("id", 100), "id": "id", "group": "g", "need": 10}
    players |= {"potential": "c"} | {name: name for name in given}
    split = {"split_by": "count(*)"} if level is None else {"levels": [{"by": "g"} | dict(level)]}
    scenario = {
        "players": players,
        "pool": {"total": total, "unit": 1} | split | pool,
        "model": {"beta": 1} | dict(model),
    }
    summary = workspace.run(scenario)
    return summary, [float(paid) for paid in workspace.column("payout")]


def test_floors_that_a_groups_own_levy_covers_are_not_cut(workspace):
    rows = [
        ("a", 1, {"income": 1000, "size": 9}),
        ("a", 1, {"floor": 80}),
        ("b", 1, {"floor": 100}),
    ]
    summary, paid = run(workspace, rows, 10, levy=0.1, **SCALE)
    assert paid == [20, 80, 10]
    assert "In group 'b' the floors cannot be met, and short_floors cut them by 90" in str(
        summary.cautions
    )


@pytest.mark.parametrize("level", tiered(quick=[()], slow=[None]))
def test_cut_floors_leave_nothing_for_those_without_one(workspace, level):
    summary, paid = run(
        workspace, [("a", 10, {"floor": 10}), ("a", 1, {"c": 5})], 99, level, **SCALE
    )
    assert paid == [10] * 9 + [9, 0]
    assert workspace.column("allocation") == pytest.approx([9.9] * 10 + [0])
    assert not [warning for warning in summary.warnings if "Rounding" in warning]


@pytest.mark.slow
def test_marginal_rates_under_cut_floors(workspace):
    workspace.divide(
        "id,y\n1,0\n2,50\n3,100\n",
        players__contribution=None,
        players__income="y",
        players__need=100,
        players__potential="-y / 100",
        players__floor="greatest(100 - y, 0)",
        pool__amount_per_group=30,
        pool__unit=1,
        pool__short_floors="scale",
        model__max_marginal_rate=0.5,
    )
    assert workspace.column("marginal_rate") == pytest.approx([0.2, 0.2, 0], abs=1e-9)


def test_a_levels_cap_comes_before_rounding_floors_up(workspace):
    summary, paid = run(workspace, [("a", 10, {"floor": 10.1}), ("b", 1, {})], 200, {"cap": 102})
    assert paid == [11, 11] + [10] * 8 + [98]
    assert "Rounding took 8 payouts past a floor" in str(summary.warnings)


def test_a_levels_floor_that_whole_units_cannot_keep_is_reported(workspace):
    summary, paid = run(workspace, [(g, 1, {}) for g in "abc"], 100, {"floor": 33.3})
    assert paid == [34, 33, 33]
    assert "g 'b', like 1 other, is rounded to below its floor" in str(summary.warnings)


@pytest.mark.slow
def test_a_levels_floor_that_is_cut_is_reported(workspace):
    summary, paid = run(workspace, [(g, 1, {}) for g in "ab"], 100, {"floor": 100}, **SCALE)
    assert paid == [50, 50]
    assert "gets 50.00 for a floor of 100.00" in str(summary.cautions)


@pytest.mark.parametrize(
    ("rows", "paid"),
    tiered(
        quick=[([("a", 1, {"size": 0, "floor": 10.4}), ("b", 1, {"fixed": 20})], [11, 20])],
        slow=[
            ([("a", 1, {"fixed": 100.5, "weight": 0.8})], [81]),
            (
                [("a", 10, {"size": 0, "floor": 10.1}), ("b", 1, {"floor": 15, "cap": 20})],
                [11] * 10 + [20],
            ),
            ([("a", 10, {"fixed": 10.1}), ("b", 1, {"cap": 20})], [11] + [10] * 9 + [20]),
            ([("a", 10, {"cap": 10.9}), ("b", 1, {"cap": 0.5})], [10] * 10 + [0]),
        ],
    ),
)
def test_a_total_with_plenty_to_spare(workspace, rows, paid):
    assert run(workspace, rows, 1000)[1] == paid


@pytest.mark.slow
def test_fixed_amounts_are_paid_when_floors_are_cut(workspace):
    assert run(workspace, [("a", 3, {"fixed": 10.4}), ("b", 1, {"floor": 100})], 100, **SCALE)[
        1
    ] == [
        11,
        11,
        10,
        68,
    ]
    rows = [
        ("a", 1, {"fixed": 100, "income": 123.48}),
        ("b", 1, {"floor": 1000}),
        ("c", 1, {"floor": 1000}),
    ]
    assert run(workspace, rows, 500, levy=0.1, unit=0.01, **SCALE)[1] == [100, 206.17, 206.17]


@pytest.mark.slow
def test_fractional_fixed_amounts_are_rounded_together(workspace):
    summary, paid = run(workspace, [("a", 10, {"fixed": 10.1}), ("b", 1, {})], 200)
    assert paid == [11] + [10] * 9 + [99]
    assert summary.unallocated == pytest.approx(0, abs=1e-9)
    rows = [("a", 10, {"fixed": 10.1}), ("b", 2, {"floor": 5.5}), ("c", 1, {"size": 100})]
    assert run(workspace, rows, 120)[1][-3:] == [6, 6, 7]


def test_what_rounding_takes_from_the_unallocated_is_reported(workspace):
    summary, paid = run(workspace, [("a", 2, {"size": 0, "floor": 10.4}), ("b", 1, {})], 100)
    assert paid == [11, 11, 78]
    assert "pays out 1.20 of what is unallocated" in str(summary.warnings)


@pytest.mark.slow
def test_a_levys_fraction_does_not_keep_a_group_from_its_cap(workspace):
    assert run(workspace, [(g, 1, {"income": 5, "cap": 10}) for g in "ab"], 100, levy=0.1)[1] == [
        10,
        10,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "total", "said", "unsaid"),
    [
        (
            [("a", 1, {"cap": 2.5}), ("b", 1, {}), ("c", 1, {})],
            6,
            "amount = 6 × 0.3333333333 = 2",
            "binds",
        ),
        ([("a", 1, {"floor": 32.5}), ("b", 1, {}), ("c", 1, {})], 100, "= 33.33333333", "binds"),
        (
            [("a", 1, {"fixed": 31.2}), ("b", 1, {})],
            100,
            "allowing for each floor and cap: 32",
            "share = 1 / 1",
        ),
    ],
)
def test_explain_knows_whom_a_bound_held(workspace, rows, total, said, unsaid):
    run(workspace, rows, total)
    text = workspace.cli("explain", "100").out
    levels = text[: text.index("The group")]
    assert said in levels, text
    assert unsaid not in levels, text


@pytest.mark.slow
def test_a_full_group_pays_the_unit_that_the_level_gave_it(workspace):
    rows = [("a", 1, {"fixed": 10.8}), ("a", 1, {"cap": 5}), ("b", 1, {})]
    assert run(workspace, rows, 100)[1] == [11, 5, 84]


@pytest.mark.slow
def test_floors_that_only_whole_units_leave_short_name_the_total(workspace):
    with pytest.raises(boltzdiv.InputError, match=r"whole units.*Raise pool\.total"):
        run(workspace, [(group, 1, {"floor": 10.2}) for group in "abc"], 31)


def test_a_levels_floor_that_is_cut_beside_a_levy_is_reported(workspace):
    rows = [(group, 1, {"income": 300, "floor": 5}) for group in "ab"]
    summary, paid = run(workspace, rows, 100, {"floor": 80}, levy=0.1, **SCALE)
    assert paid == [80, 80]
    assert "2 nodes below it: g 'a' gets 50.00 for a floor of 80.00" in str(summary.cautions)


@pytest.mark.parametrize(
    "level", tiered(quick=[None, {}], slow=[{"cap": 49.9999995}, {"floor": 50.0000005}])
)
def test_a_total_or_bound_within_a_millionth_of_a_unit_is_whole(workspace, level):
    assert run(workspace, [("a", 1, {}), ("b", 1, {})], 99.9999995, level)[1] == [50, 50]


@pytest.mark.slow
def test_a_pool_from_a_table_within_a_millionth_of_a_unit_is_whole(workspace):
    workspace.write("g,amount\na,99.9999995\n", "pools.csv")
    keys = {"pool__amount_per_group": None, "pool__source": "pools.csv", "pool__unit": 1}
    assert workspace.divide("id,g,c,need\n1,a,1,90\n", players__group="g", **keys).paid == 100


def test_a_tie_at_an_upper_level_goes_to_the_lower_id(workspace):
    workspace.run(CASES / "tie-at-upper-level" / "scenario.toml")
    assert dict(workspace.rows("SELECT group_id, payout FROM allocations")) == {
        "A|x": 51,
        "AB|x": 50,
    }
