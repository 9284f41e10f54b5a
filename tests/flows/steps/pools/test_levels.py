"""One total goes down a hierarchy, within bounds, to the cent."""

import math
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import boltzdiv

# Two departments; the first has two teams.
STAFF = "id,d,t,c,need,pay,lo,hi,set\n1,A,x,1,9,10,,,\n2,A,x,1,9,30,,,\n3,A,y,1,9,20,,,\n4,B,x,2,9,40,,,\n"
KEYS = {
    "players__group": ["d", "t"],
    "players__size": "pay",
    "pool__amount_per_group": None,
    "pool__total": 100,
}
KEYS |= {
    "players__floor": "lo",
    "players__cap": "hi",
    "players__fixed": "set",
    "players__keep": "pay",
    "model__beta": 0,
}


def staff(**bounds):
    """`p4="70,,"` gives player 4 a floor of 70."""
    lines = STAFF.splitlines()
    for name, cells in bounds.items():
        lines[int(name[1])] = lines[int(name[1])].removesuffix(",,") + cells
    return "\n".join(lines)


def levels(department=None, team=None):
    return {"pool__levels": [{"by": "d"} | (department or {}), {"by": "t"} | (team or {})]}


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        (staff(), levels(), [10, 30, 20, 40]),
        (staff(p4="70,,"), levels(), [5, 15, 10, 70]),
        (staff(p4=",10,"), levels(), [15, 45, 30, 10]),
        (staff(p3=",,44"), levels(), [4, 12, 44, 40]),
        (staff(p1="99,99,0"), levels(), [0, 40, 20, 40]),
        (staff(), levels({"floor": 46}), [9, 27, 18, 46]),
        (staff(), levels({"size": 1}, {"cap": "sum(pay) * 1.5"}), [25 / 3, 25, 50 / 3, 50]),
        (staff(), levels({"size": "median(pay)"}), [50 / 9, 50 / 3, 100 / 9, 200 / 3]),
        (staff(), levels({"size": "(group_id = 'A')::INT", "floor": 4}), [16, 48, 32, 4]),
        (staff(), levels({"beta": math.log(6)}), [10 / 3, 10, 20 / 3, 80]),
        (staff(p1="100,,", p4="100,,"), levels() | {"pool__short_floors": "scale"}, [50, 0, 0, 50]),
        (
            staff(p1="100,,", p3=",,20", p4="60,,"),
            levels() | {"pool__short_floors": "scale"},
            [50, 0, 20, 30],
        ),
        (
            staff(p1="60,,", p3="40,,", p4="5,,"),
            levels({"cap": 50}) | {"pool__short_floors": "scale"},
            [30, 0, 20, 50],
        ),
        (
            staff(p1="30,,"),
            levels({"floor": 100}) | {"pool__short_floors": "scale"},
            [15, 55 / 3, 50 / 3, 50],
        ),
    ],
)
def test_by_hand(workspace, table, keys, expected):
    summary = workspace.scheme(table, **KEYS | keys)
    assert workspace.column("allocation") == pytest.approx(expected, abs=1e-12)
    assert len(summary.cautions) == ("pool__short_floors" in keys)


def test_the_view_and_explain_follow_the_total_down(workspace):
    workspace.scheme(staff(p4="70,90,"), **KEYS | levels())
    found = boltzdiv.results(workspace.store)
    assert found.view("level_allocations").select(
        "level", "node_id", "parent_id", "amount", "floor", "cap", "beta"
    ).rows() == [
        ("d", "A", None, pytest.approx(30), 0, None, 0),
        ("d", "B", None, 70, 70, 90, 0),
        ("t", "A|x", "A", pytest.approx(20), 0, None, 0),
        ("t", "A|y", "A", pytest.approx(10), 0, None, 0),
        ("t", "B|x", "B", 70, 70, 90, 0),
    ]
    said = str(found.explain(2))
    for words in (
        "d 'A' gets 30 of 100",
        "100 − 70 = 30",
        "t 'A|x' gets 20 of 30",
        "share = 40 / 60",
        "amount = 20 × 0.75 = 15",
    ):
        assert words in said


def test_an_optimal_level_is_a_division_among_its_nodes(workspace):
    table = "id,d,c,need,w\n1,A,1,10,1\n2,A,3,20,3\n3,B,6,40,1\n4,C,0,9,2\n"
    keys = {
        "players__group": "d",
        "players__weight": "w",
        "pool__amount_per_group": None,
        "pool__total": 100,
    }
    workspace.scheme(table, **keys, pool__levels=[{"by": "d", "beta": "optimal"}])
    nodes = boltzdiv.divide([2.5, 6, 0], [70, 40, 18], 100, size=[4, 1, 2], saturation=[4, 1, 2])
    assert nodes.regime == "interior"
    assert workspace.rows("SELECT list(amount ORDER BY node_id) FROM level_allocations")[0][
        0
    ] == pytest.approx(nodes.allocation)


def test_what_the_caps_leave_is_unallocated(workspace):
    summary = workspace.scheme(staff(), **KEYS | levels({"cap": 30}))
    assert (summary.pool, summary.unallocated, "40.00 of pool.total" in summary.warnings[0]) == (
        100,
        40,
        True,
    )


def test_floors_are_cut_without_levels_too(workspace):
    keys = KEYS | {
        "players__group": "d",
        "pool__short_floors": "scale",
        "pool__split_by": 1,
        "pool__unit": 0.01,
    }
    summary = workspace.scheme(staff(p1="40,,", p2="50,,", p3=",,20"), **keys)
    assert workspace.column("payout") == [Decimal("13.33"), Decimal("16.67"), 20, 50]
    assert (summary.warnings, workspace.one("SELECT min(floor_factor) FROM divisions")) == (
        [],
        pytest.approx(1 / 3),
    )
    assert (
        "cut them by 66.7%" in summary.cautions[0],
        "[[pool.levels]]" in summary.cautions[0],
    ) == (True, True)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (
            staff(),
            {"pool__levels": [{"by": "d"}, {"by": "pay"}]},
            "pool.levels.2.by is 'pay', which is no column of players.group",
        ),
        (staff(), {"pool__levels": [{"by": "t"}, {"by": "d"}]}, "each of 'd', 't', in this order"),
        (staff(), {"pool__levels": [{"by": "d"}]}, "each of 'd', 't', in this order"),
        (staff(), {"pool__levels": {"by": "d"}}, "Write each as [[pool.levels]]"),
        (
            staff(),
            levels({"flor": 1}),
            "pool.levels.1.flor is an unknown key. Did you mean 'floor'?",
        ),
        (staff(), levels() | {"pool__split_by": 1}, "take the place of pool.split_by"),
        (
            staff(),
            levels() | {"pool__total": None, "pool__amount_per_group": 1},
            "divide pool.total, which is missing",
        ),
        (staff(), levels({"floor": 9, "cap": 8}), "d 'A': its floor, 9.00, is above its cap"),
        (staff(p1="60,,"), levels({"cap": 50}), "d 'A': the floors below it add up to 60.00"),
        (staff(p4=",5,"), levels(None, {"floor": 6}), "t 'B|x': its floor is 6.00, but caps"),
        (staff(), levels({"floor": 51}), "a shortfall of 2"),
        (
            staff(p1=",,101"),
            levels() | {"pool__short_floors": "scale"},
            "fixed amounts add up to 101.00",
        ),
        (
            staff(),
            levels({"size": "-sum(pay)"}),
            "pool.levels.1.size = '-sum(pay)' must give a finite number of 0 or more",
        ),
        (staff(), levels({"floor": "pay"}), "outside any aggregate"),
        (staff(p1=",,90"), {}, "The fixed amounts cannot be paid"),
        (staff(p3="90,,"), {}, "75.00 is left above the floors in 2 other groups"),
    ],
)
def test_bad_input(workspace, table, keys, words):
    assert words in workspace.refusal(table, **KEYS | keys)


def large_scenario(seed, players=400):
    rng = np.random.default_rng(seed)
    pay = rng.lognormal(3, 0.5, players).round(2)
    return pl.DataFrame(
        {
            "id": range(players),
            "r": rng.choice(["N", "N|", "S\\"], players),
            "d": rng.choice(["a", "a|b", "b", "ab"], players),
            "t": rng.integers(3, size=players),
            "c": rng.normal(size=players),
            "need": pay * rng.lognormal(0, 0.3, players),
            "pay": pay * (rng.random(players) < 0.97),
            "w": rng.integers(0, 4, players),
            "lo": pay * rng.uniform(0, 1.3, players) * (rng.random(players) < 0.6),
            "hi": pay * rng.uniform(1.31, 3, players),
            "set": pl.Series(np.where(rng.random(players) < 0.03, pay, np.nan), nan_to_null=True),
        }
    )


def crowded(seed, **changes):
    frame = large_scenario(seed)
    tree = [{"by": "r", "beta": "optimal"}, {"by": "d", "cap": "1.6 * sum(pay * weight)"}]
    tree += [
        {"by": "t", "floor": "0.3 * sum(pay * weight)", "beta": 0.5, "potential": "avg(potential)"}
    ]
    keys = KEYS | {
        "players__source": frame,
        "players__group": ["r", "d", "t"],
        "players__weight": "w",
    }
    total = round((frame["pay"] * frame["w"]).sum() * [1.1, 0.6, 0.3, 1.7][seed % 4], 2)
    keys |= {
        "pool__levels": tree,
        "pool__total": total,
        "pool__short_floors": "scale",
        "model__beta": "optimal",
    }
    return keys | changes


@pytest.mark.parametrize("seed", range(8))
def test_every_level_adds_up_and_every_bound_holds(workspace, seed):
    unit = 0.01 if seed < 4 else None
    summary = workspace.scheme(**(keys := crowded(seed, pool__unit=unit)))
    nodes = workspace.frame("FROM level_allocations")
    players = workspace.frame(
        "FROM allocations JOIN players USING (group_id, player_id, weight) WHERE weight > 0"
    )
    paid = pl.col("payout").cast(float) if unit else pl.col("allocation_total")
    below = [
        *(nodes.filter(depth=depth).select("parent_id", "amount") for depth in (2, 3)),
        players.select(parent_id="group_id", amount=paid),
    ]
    for depth, children in enumerate(below, 1):
        sums = dict(children.group_by("parent_id").agg(pl.col("amount").sum()).rows())
        for node, amount in nodes.filter(depth=depth).select("node_id", "amount").rows():
            assert sums.get(node, 0) == pytest.approx(amount, rel=1e-12)
    assert nodes.filter(depth=1)["amount"].sum() + summary.unallocated == pytest.approx(
        keys["pool__total"], rel=1e-12
    )
    assert (summary.unallocated > 0, len([c for c in summary.cautions if "floors" in c])) == (
        seed % 4 == 3,
        seed % 4 == 2,
    )
    slack = 1e-9 + (0.01 if unit and seed % 4 == 2 else 0)  # a node's cut floor is rounded down
    assert nodes.filter(
        ~pl.col("amount").is_between(
            pl.col("floor") - slack, pl.col("cap").fill_null(np.inf) + 1e-9
        )
    ).is_empty()
    low, high = (pl.coalesce("fixed", name) * pl.col("weight") for name in ("floor", "cap"))
    if unit and seed % 4 == 2:  # a payout keeps a cut floor in whole units
        low = (low / unit + 1e-6).floor() * unit
    assert players.filter(~paid.is_between(low - 1e-9, high + 1e-9)).is_empty()


@pytest.mark.parametrize(
    "keys", [{}, {"pool__unit": 0.01}, {"pool__levy": 0.1, "players__income": "need"}]
)
def test_one_level_at_beta_0_without_bounds_equals_split_by(workspace, keys):
    plain = {
        "players__source": large_scenario(0),
        "players__group": "d",
        "players__size": "pay",
        "players__weight": "w",
    }
    plain |= {"pool__amount_per_group": None, "pool__total": 1234.56} | keys
    found = []
    for split in ({"pool__split_by": "sum(weight * size)"}, {"pool__levels": [{"by": "d"}]}):
        found.append(workspace.scheme(**plain | split).results().view("allocations"))
    assert found[0]["allocation"].to_list() == pytest.approx(
        found[1]["allocation"].to_list(), rel=1e-9
    )
    assert found[0]["payout"].to_list() == found[1]["payout"].to_list()


def test_row_order_batches_and_threads_change_no_bit(workspace):
    keys = crowded(
        0,
        model__shared_beta=True,
        pool__unit=0.01,
        players__income="need",
        players__potential="c - need / 9",
    )
    keys |= {"model__max_marginal_rate": 9}
    first = workspace.scheme(**keys).results()
    keys["players__source"] = keys["players__source"].reverse()
    second = workspace.scheme(**keys, options={"batch_rows": 150, "threads": 3}).results()
    for view in ("allocations", "divisions", "level_allocations"):
        assert first.view(view).drop("run_id").equals(second.view(view).drop("run_id"))


@pytest.mark.parametrize(("beta", "is_told"), [("optimal", True), (1, False)])
def test_a_level_that_gives_all_to_one_node_is_told(workspace, beta, is_told):
    summary = workspace.scheme(
        "id,g,c,need\na,A,1,100\nb,B,3,10\n",
        players__group="g",
        pool__amount_per_group=None,
        pool__total=4,
        pool__levels=[{"by": "g", "beta": beta}],
    )
    assert (workspace.column("allocation") == [0, 4]) == is_told
    assert ("g 'A' gets 0.00. Set pool.levels.1.beta" in str(summary.cautions)) == is_told


def test_explain_tells_of_a_cut_floor_beside_it(workspace):
    keys = {"players__floor": "0.9 * need", "pool__short_floors": "scale"}
    workspace.divide("id,c,need\na,1,100\nb,2,100\n", pool__amount_per_group=90, **keys)
    assert "floor = 45, from 0.9 * need, after a cut to 50.0%" in workspace.cli("explain", "a").out
