"""The cautions that appear under "Before you sign"."""

from pathlib import Path

import pytest

import boltzdiv
from tiers import tiered
from workspace import CASES, DATA


@pytest.mark.parametrize(
    ("changes", "words"),
    tiered(
        quick=[
            (
                {"players.size": None, "model.beta": 1},
                ["gets very little of it", "player '20580' of group 'NY'", "players.size"],
            )
        ],
        slow=[
            (
                {"model.shared_beta": None, "players.saturation": None, "pool.total": 4e9},
                [
                    "Of 52 groups, the best β is 0 in",
                    "model.shared_beta",
                    "players.saturation",
                    "model.beta_min",
                ],
            )
        ],
    ),
)
def test_grants_that_should_not_be_signed(workspace, changes, words):
    summary = workspace.run(DATA / "school-grants-2018.toml", set=changes)
    (caution,) = summary.cautions
    assert [word for word in words if word not in caution] == [], caution
    assert f"Before you sign: - {caution}" in " ".join(str(summary).split())
    page = Path(boltzdiv.results(workspace.store).report("r.html")).read_text()
    assert page.index("Before you sign") < page.index(words[-1]) < page.index("<figure")


@pytest.mark.parametrize(
    ("beta", "is_reported"), tiered(quick=[("optimal", True)], slow=[(1, False)])
)
def test_a_level_that_gives_all_to_one_node_is_reported(workspace, beta, is_reported):
    summary = workspace.scheme(
        "id,g,c,need\na,A,1,100\nb,B,3,10\n",
        players__group="g",
        pool__amount_per_group=None,
        pool__total=4,
        pool__levels=[{"by": "g", "beta": beta}],
    )
    assert (workspace.column("allocation") == [0, 4]) == is_reported
    assert ("g 'A' gets 0.00. Set pool.levels.1.beta" in str(summary.cautions)) == is_reported


def cautions_with(summary, words):
    return [caution for caution in summary.cautions if words in caution]


@pytest.mark.parametrize(
    ("changes", "name"),
    tiered(
        quick=[({}, "player 'top' of group 'all'")],
        slow=[
            ({"players.group": "id", "pool.levels": [{"by": "id", "beta": 1}]}, "id 'top'"),
            (
                {"players.group": "id", "pool.split_by": "coalesce(nullif(sum(floor), 0), 60)"},
                "group 'top'",
            ),
        ],
    ),
)
def test_a_payout_far_from_its_allocation_is_reported(workspace, changes, name):
    # A hundred floors of 10.4 leave 60 of 1,100, and rounded up they leave nothing.
    scenario = CASES / "rounding-takes-all" / "scenario.toml"
    summary = workspace.run(scenario, set={"pool.total": 1100} | changes)
    (caution,) = cautions_with(summary, "moves 1 amount by more than one unit")
    assert f"{name}: 0.00 instead of 60.00, a gap of 60.00" in caution
    assert str(summary.results().explain("top")).splitlines()[0].endswith(" gets 0.00.")


def test_payouts_within_a_unit_of_their_allocations_are_not_reported(workspace):
    assert workspace.run(CASES / "rounding-takes-all" / "scenario.toml").cautions == []


def test_a_newcomer_whom_floors_leave_nothing_is_reported(workspace):
    # By size A gets 134,775, so old's floor of 170,000 takes all. New's need is 1500 × 50 × 2.
    summary = workspace.run(CASES / "newcomer-gets-nothing" / "scenario.toml")
    (caution,) = cautions_with(summary, "Nothing is paid to 1 player")
    assert "player 'new' of group 'A', at 150,000.00" in caution
    assert "floors take 170,000.00 of a pool of 170,000.00" in caution


def test_a_newcomer_who_gets_what_caps_leave_is_reported(workspace):
    # By size A gets 2,020,000, and old's cap takes 1,250,000 of it.
    summary = workspace.run(CASES / "newcomer-windfall" / "scenario.toml")
    (caution,) = cautions_with(summary, "give 1 player over three times the usual")
    assert "player 'new' of group 'A', with 770,000.00 (42.78 times the need)" in caution
    assert cautions_with(summary, "Caps decide the amounts of 1 player")


@pytest.mark.parametrize(
    ("bounds", "words"),
    tiered(
        quick=[({"a": "95,"}, "4 players with under a third")],
        slow=[
            ({"a": "60,"}, None),  # the others get 10 in place of 20
            ({"a": ",5"}, None),  # exactly a fifth are at a cap
            ({"a": ",5", "b": ",5"}, "Caps decide the amounts of 2 players"),
            ({"a": "5,5", "b": "0,0"}, None),
        ],
    ),
)
def test_only_bounds_with_a_large_effect_are_reported(workspace, bounds, words):
    rows = [f"{name},0,20,{bounds.get(name, ',')}" for name in "abcde"]
    table = "\n".join(["id,c,need,lo,hi", *rows])
    cautions = workspace.divide(table, players__floor="lo", players__cap="hi").cautions
    assert [words in caution for caution in cautions] == ([True] if words else [])


@pytest.mark.slow
def test_a_windfall_is_found_in_a_group_of_one(workspace):
    table = "id,c,need,hi\n" + "".join(f"{name},0,20,5\n" for name in "abcd") + "new,0,20,\n"
    keys = {"pool__amount_per_group": None, "pool__total": 100, "pool__levels": [{"by": "id"}]}
    summary = workspace.scheme(table, players__group="id", players__cap="hi", **keys)
    assert cautions_with(summary, "with 80.00 (4.00 times the need), against 20.00 without")
