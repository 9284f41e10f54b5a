"""Whole units keep every bound that they can."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import polars as pl
import pytest

from tiers import seeds, tiered
from workspace import CASES

BOUNDED = {"players__floor": "lo", "players__cap": "hi", "pool__unit": 1, "model__beta": 0}
TEAMS = "id,g,c,need,w\n1,a,1,10,1\n2,a,2,30,2\n3,b,1,5,1\n4,b,3,5,0\n"
GROUPED = {"players__group": "g", "players__weight": "w"}


def table(rows):
    lines = [f"{at},0,99,{row}" for at, row in enumerate(rows)]
    return "\n".join(["id,c,need,lo,hi,g", *lines])


@pytest.mark.parametrize("ids", tiered(quick=["b,B,a"], slow=["a,b,B", "B,a,b"]))
def test_equal_remainders_go_by_id_bytewise(workspace, ids):
    table = "id,c,need\n" + "".join(f"{name},1,1\n" for name in ids.split(","))
    workspace.divide(table, pool__amount_per_group=1.15, pool__unit=0.01)
    assert workspace.rows("SELECT player_id, payout FROM allocations ORDER BY 1") == [
        ("B", Decimal("0.39")),
        ("a", Decimal("0.38")),
        ("b", Decimal("0.38")),
    ]


def test_payouts_are_for_the_whole_row_and_round_down(workspace):
    workspace.divide(TEAMS, **GROUPED, pool__amount_per_group=10.9, pool__unit=1, model__beta=0)
    assert workspace.column("payout") == [3, 7, 10, 0]


@pytest.mark.slow
def test_bounds_survive_rounding(workspace):
    table = "id,c,need,low,high\na,0,1,1.15,\nb,9,1,,0.07\nc,1,1,,\nd,1,1,,\ne,1,1,,\n"
    workspace.divide(
        table,
        players__floor="low",
        players__cap="high",
        pool__amount_per_group=2.22,
        pool__unit=0.01,
        model__beta=1,
    )
    assert workspace.column("(100 * payout)::INT") == [115, 7, 34, 33, 33]


@pytest.mark.parametrize(
    ("rows", "keys", "cents"),
    tiered(
        quick=[("a,11600.01,11670", {"players__cap": "need - c"}, [6999])],
        slow=[
            ("a,1000.10,1000", {"pool__amount_per_group": "sum(contribution - need)"}, [10]),
            (
                "a,11600.30,11670\nb,15700.30,15730",
                {"players__floor": "need - c", "pool__amount_per_group": 99.4},
                [6970, 2970],
            ),
        ],
    ),
)
def test_a_subtraction_loses_no_cent(workspace, rows, keys, cents):
    summary = workspace.divide(f"id,c,need\n{rows}\n", pool__unit=0.01, **keys)
    assert workspace.column("(100 * payout)::INT") == cents
    assert summary.paid == Decimal(sum(cents)) / 100
    assert "Rounding" not in str(summary.warnings)


@pytest.mark.parametrize(
    ("rows", "pool", "payouts", "words"),
    tiered(
        quick=[
            (["100.40,,a", ",,a"], 150, [101, 49], None),
            ([",3.5,a"] * 3, 10, [3, 3, 3], "1 is allocated but not paid"),
            (["3.3,,a"] * 3, 10, [4, 3, 3], "Rounding took 2 payouts past"),
        ],
        slow=[
            ([",1.9,a", ",,a"], 10, [1, 9], None),
            (["10.1,,a"] * 4 + [",,a"], 50, [11, 11, 11, 11, 6], None),
            (["10.1,,a"] * 4 + [",,a", "4,,a"], 50, [11, 11, 11, 11, 2, 4], None),
            ([",3.5,a"] * 3, 20, [3, 3, 3], "1 is allocated but not paid"),
            (["2.4,2.6,a", ",,a"], 10, [3, 7], "Rounding took 1 payout past"),
        ],
    ),
)
def test_by_hand(workspace, rows, pool, payouts, words):
    summary = workspace.divide(table(rows), **BOUNDED, pool__amount_per_group=pool)
    assert workspace.column("payout") == payouts
    assert summary.paid == sum(payouts)
    told = [warning for warning in summary.warnings if "whole units" in warning]
    assert [words in warning for warning in told] == [True] * bool(words)


@pytest.mark.parametrize(
    ("rows", "payouts"),
    tiered(
        quick=[(["2,,a", "2.5,,b", "2.5,,c"], [2, 3, 3])],
        slow=[
            (["0,,a", "1.2,,b", "1.2,,b", "0,,c"], [2, 2, 2, 2]),
            ([",2.9,a", ",,b", ",,c"], [2, 3, 3]),
        ],
    ),
)
def test_a_total_is_split_within_the_groups_bounds(workspace, rows, payouts):
    pool = {"pool__amount_per_group": None, "pool__total": 8, "pool__split_by": 1}
    workspace.divide(table(rows), **BOUNDED, **pool, players__group="g")
    assert workspace.column("payout") == payouts


@pytest.mark.parametrize(
    ("size", "payouts"), tiered(quick=[("(id = '1')::INT", [3, 7])], slow=[(0, [3, 0])])
)
def test_the_floor_of_size_0_is_rounded_up_too(workspace, size, payouts):
    workspace.divide(
        table(["2.1,,a", ",,a"]), **BOUNDED, players__size=size, pool__amount_per_group=10
    )
    assert workspace.column("payout") == payouts


def test_seeded_groups_keep_their_bounds_and_their_sums(workspace):
    rng = np.random.default_rng(0)
    n = 3000
    floor = rng.integers(0, 900, n) * (rng.random(n) < 0.7)
    columns = {"id": range(n), "g": rng.integers(500, size=n), "c": rng.normal(size=n), "need": 5}
    columns |= {
        "w": rng.integers(1, 4, n),
        "lo": floor / 100,
        "hi": (floor + rng.integers(0, 900, n)) / 100,
    }
    keys = BOUNDED | {
        "players__source": pl.DataFrame(columns),
        "players__group": "g",
        "players__weight": "w",
    }
    keys |= {
        "pool__amount_per_group": "floor(sum(weight * (0.6 * floor + 0.4 * cap))) + 1",
        "model__beta": 2,
    }
    workspace.run(
        workspace.scenario(), set={key.replace("__", "."): value for key, value in keys.items()}
    )
    groups = workspace.rows(
        """SELECT pool, list([payout, a.weight, round(100 * floor), round(100 * cap)])
           FROM allocations a JOIN players USING (group_id, player_id) JOIN divisions USING (group_id)
           GROUP BY group_id, pool"""
    )
    possible = 0
    for pool, rows in groups:
        low = [math.ceil(Fraction(int(w * lo), 100)) for _, w, lo, _ in rows]
        high = [math.floor(Fraction(int(w * hi), 100)) for _, w, _, hi in rows]
        if sum(low) <= pool and all(a <= b for a, b in zip(low, high, strict=True)):
            possible += 1
            assert all(a <= row[0] <= b for a, row, b in zip(low, rows, high, strict=True))
            assert sum(row[0] for row in rows) == min(pool, sum(high))
    assert possible > 300


@pytest.mark.parametrize(
    ("case", "solo", "many"),
    # The bounds take 1,100 of 4,040, or 1,000 of 1,260. The rest goes to 100 members who are alike.
    [("weighted-floor-rounding", 29, 2911), ("weighted-cap-rounding", 3, 257)],
)
@pytest.mark.parametrize("levels", tiered(quick=[False], slow=[True]))
def test_members_who_are_alike_make_up_for_rounded_bounds_alike(
    workspace, case, solo, many, levels
):
    changes = {"players.group": "id", "pool.levels": [{"by": "id", "beta": 2}]} if levels else {}
    workspace.run(CASES / case / "scenario.toml", set=changes)
    payouts = dict(workspace.rows("SELECT player_id, payout FROM allocations"))
    assert (payouts["solo"], payouts["many"]) == (solo, many)


def test_groups_make_up_for_rounded_floors_in_proportion_to_their_parts(workspace):
    # The floors take 110 of 204, and the other 94 are split 1 to 9.
    rows = [f"f{at},0,10.4,10.4" for at in range(10)] + ["large,0,90,", "small,0,10,"]
    keys = {"pool__amount_per_group": None, "pool__total": 204, "pool__split_by": "sum(need)"}
    keys |= {"players__group": "id", "players__floor": "lo", "pool__unit": 1}
    workspace.divide("\n".join(["id,c,need,lo", *rows]), **keys)
    assert workspace.column("payout") == [11] * 10 + [85, 9]


def slow_division(rows, beta, pool):
    """Bisect for λ in clip(λ · w · g · exp(βE), low, high), where the bounds are in whole units."""
    factor = rows["w"] * rows["size"] * np.exp(beta * rows["c"])
    ends = [-60.0, 60.0]
    for _ in range(80):
        amounts = np.clip(math.exp(middle := sum(ends) / 2) * factor, rows["low"], rows["high"])
        ends[int(amounts.sum() >= pool)] = middle
    return amounts


@pytest.mark.parametrize("seed", seeds(quick=1, slow=4, long=30))
def test_seeded_payouts_against_a_slow_division_within_rounded_bounds(workspace, seed):
    rng, n, beta = np.random.default_rng(seed), 3000, [1, 0, 3][seed % 3]
    # Rows of one kind are alike but for their weights. The bounds are in tenths.
    kind, group = rng.integers(6, size=n), np.sort(rng.integers(100, size=n))
    lo, hi = np.array([[104, 31, 0, 0, 0, 0], [10**7, 88, 46, 10**7, 10**7, 10**7]])[:, kind]
    w, size = rng.choice([1, 1, 1, 2, 7, 99], n), np.array([1, 1, 2, 1, 1, 0.01])[kind]
    rows = {"id": np.arange(n), "g": group, "c": rng.normal(size=(100, 6))[group, kind], "w": w}
    rows |= {"size": size, "need": np.full(n, 9), "lo": lo / 10, "hi": hi / 10, "kind": kind}
    rows |= {"low": -(-w * lo // 10), "high": w * hi // 10}
    pools = np.bincount(group, rows["low"]) + (np.bincount(group, w) * rng.random(100) * 6) // 1
    keys = {"players__group": "g", "players__weight": "w", "players__size": "size"}
    keys |= {"players__source": pl.DataFrame(rows | {"due": pools[group]}), "players__keep": "due"}
    workspace.scheme(**BOUNDED | keys | {"pool__amount_per_group": "max(due)", "model__beta": beta})
    found = workspace.frame(
        "SELECT payout::BIGINT, allocation_total FROM allocations ORDER BY player_id::INT"
    )
    moved = 0
    for at, pool in enumerate(pools):
        own = {name: column[group == at] for name, column in rows.items()}
        paid, allocated = (column.to_numpy()[group == at] for column in found)
        assert paid.sum() == min(pool, own["high"].sum())
        assert ((own["low"] <= paid) & (paid <= own["high"])).all()
        for one in set(own["kind"]):
            assert np.ptp((paid / own["w"])[own["kind"] == one]) <= 1 + 1e-9
        if np.abs(paid - allocated).max() >= 1:
            moved += 1
            assert np.abs(paid - slow_division(own, beta, pool)).max() < 1
    assert moved > 20
