"""One total goes down a hierarchy, within bounds, to the cent."""

import math
from decimal import Decimal

import pytest

import boltzdiv
from tiers import tiered
from workspace import CASES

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
    tiered(
        quick=[
            (staff(p4="70,,"), levels(), [5, 15, 10, 70]),
            (staff(), levels({"size": 1}, {"cap": "sum(pay) * 1.5"}), [25 / 3, 25, 50 / 3, 50]),
            (staff(), levels({"beta": math.log(6)}), [10 / 3, 10, 20 / 3, 80]),
            (
                staff(p1="60,,", p3="40,,", p4="5,,"),
                levels({"cap": 50}) | {"pool__short_floors": "scale"},
                [30, 0, 20, 50],
            ),
        ],
        slow=[
            (staff(), levels(), [10, 30, 20, 40]),
            (staff(p4=",10,"), levels(), [15, 45, 30, 10]),
            (staff(p3=",,44"), levels(), [4, 12, 44, 40]),
            (staff(p1="99,99,0"), levels(), [0, 40, 20, 40]),
            (staff(), levels({"floor": 46}), [9, 27, 18, 46]),
            (staff(), levels({"size": "median(pay)"}), [50 / 9, 50 / 3, 100 / 9, 200 / 3]),
            (staff(), levels({"size": "(group_id = 'A')::INT", "floor": 4}), [16, 48, 32, 4]),
            (
                staff(p1="100,,", p4="100,,"),
                levels() | {"pool__short_floors": "scale"},
                [50, 0, 0, 50],
            ),
            (
                staff(p1="100,,", p3=",,20", p4="60,,"),
                levels() | {"pool__short_floors": "scale"},
                [50, 0, 20, 30],
            ),
            (
                staff(p1="30,,"),
                levels({"floor": 100}) | {"pool__short_floors": "scale"},
                [30, 10 / 3, 50 / 3, 50],
            ),
        ],
    ),
)
def test_by_hand(workspace, table, keys, expected):
    summary = workspace.scheme(table, **KEYS | keys)
    assert workspace.column("allocation") == pytest.approx(expected, abs=1e-12)
    assert ("short_floors" in str(summary.cautions)) == ("pool__short_floors" in keys)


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


@pytest.mark.slow
def test_what_the_caps_leave_is_unallocated(workspace):
    summary = workspace.scheme(staff(), **KEYS | levels({"cap": 30}))
    assert summary.pool == 100
    assert summary.unallocated == 40
    assert "40.00 of pool.total" in summary.warnings[0]


def test_floors_are_cut_without_levels_too(workspace):
    keys = KEYS | {
        "players__group": "d",
        "pool__short_floors": "scale",
        "pool__split_by": 1,
        "pool__unit": 0.01,
    }
    summary = workspace.scheme(staff(p1="40,,", p2="50,,", p3=",,20"), **keys)
    assert workspace.column("payout") == [Decimal("13.33"), Decimal("16.67"), 20, 50]
    assert summary.warnings == []
    assert workspace.one("SELECT min(floor_factor) FROM divisions") == pytest.approx(1 / 3)
    assert "cut them by 66.7%" in summary.cautions[0]
    assert "[[pool.levels]]" in summary.cautions[0]


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    tiered(
        quick=[
            (
                staff(),
                {"pool__levels": [{"by": "d"}, {"by": "pay"}]},
                "pool.levels.2.by is 'pay', which is no column of players.group",
            ),
            (
                staff(),
                {"pool__levels": [{"by": "t"}, {"by": "d"}]},
                "each of 'd', 't', in this order",
            ),
            (staff(), {"pool__levels": {"by": "d"}}, "Write each as [[pool.levels]]"),
            (
                staff(),
                levels({"flor": 1}),
                "pool.levels.1.flor is an unknown key. Did you mean 'floor'?",
            ),
            (staff(), levels({"floor": 9, "cap": 8}), "d 'A': its floor, 9.00, is above its cap"),
            (staff(), levels({"floor": 51}), "a shortfall of 2"),
        ],
        slow=[
            (staff(), {"pool__levels": [{"by": "d"}]}, "each of 'd', 't', in this order"),
            (staff(), levels() | {"pool__split_by": 1}, "take the place of pool.split_by"),
            (
                staff(),
                levels() | {"pool__total": None, "pool__amount_per_group": 1},
                "divide pool.total, which is missing",
            ),
            (staff(p1="60,,"), levels({"cap": 50}), "d 'A': the floors below it add up to 60.00"),
            (staff(p4=",5,"), levels(None, {"floor": 6}), "t 'B|x': its floor is 6.00, but caps"),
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
    ),
)
def test_bad_input(workspace, table, keys, words):
    assert words in workspace.refusal(table, **KEYS | keys)


@pytest.mark.slow
def test_explain_shows_that_a_floor_was_cut(workspace):
    keys = {"players__floor": "0.9 * need", "pool__short_floors": "scale"}
    workspace.divide("id,c,need\na,1,100\nb,2,100\n", pool__amount_per_group=90, **keys)
    assert "floor = 45, from 0.9 * need, after a cut to 50.0%" in workspace.cli("explain", "a").out


@pytest.mark.parametrize("levy", tiered(quick=[1], slow=[0, 0.5]))
def test_a_nodes_endowment_includes_its_levy(workspace, levy):
    # With all 500, P holds 600 and still has less than R's 1,000.
    workspace.run(CASES / "level-ignores-levy" / "scenario.toml", set={"pool.levy": levy})
    amounts = dict(workspace.rows("SELECT node_id, amount FROM level_allocations"))
    assert amounts == pytest.approx({"P": 500, "R": 0})


@pytest.mark.parametrize(
    ("changes", "expected", "is_cut"),
    tiered(
        quick=[({}, [100, 400, 500], False)],
        slow=[
            ({"pool.total": 150}, [100, 0, 50], False),
            ({"pool.total": 100}, [100, 0, 0], False),
            ({"pool.total": 80}, [80, 0, 0], True),
            ({"pool.total": 150, "pool.unit": 1, "players.floor": "lo + 0.2"}, [101, 0, 49], False),
        ],
    ),
)
def test_levels_floors_are_cut_before_players_floors(workspace, changes, expected, is_cut):
    summary = workspace.run(CASES / "player-floor-cut-needlessly" / "scenario.toml", set=changes)
    paid = workspace.column("coalesce(payout::DOUBLE, allocation)")
    assert paid == pytest.approx(expected, abs=1e-9)
    assert ("short_floors cut them" in str(summary.cautions)) == is_cut
