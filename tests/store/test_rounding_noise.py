"""No view, report or comparison counts a floating-point error as a gain, a loss or an unmet need."""

import pytest

from tiers import tiered

# In floats, the fixed amounts leave 3.6e-15 of a pool of 30.3 for player c.
REMAINDER = "id,g,c,need,fixed,zero\na,x,0,9,10.1,0\nb,y,0,9,20.2,0\nc,z,0,9,,0\n"
LEVELS = {
    "players__group": "g",
    "pool__amount_per_group": None,
    "pool__total": 30.3,
    "pool__levels": [{"by": "g"}],
}
VIEWS = ["breakdown", "distribution_overall"]


def divide(workspace, table, **keys):
    usual = {"players__fixed": "fixed", "pool__amount_per_group": 30.3, "model__beta": 0}
    return workspace.scheme(table, **usual | keys)


@pytest.mark.parametrize(
    ("keys", "views"),
    tiered(
        quick=[
            ({"players__baseline": "zero"}, ["breakdown"]),
            ({"players__income": "zero", **LEVELS}, VIEWS),
        ],
        slow=[({"players__income": "zero"}, [*VIEWS, "distribution"])],
    ),
    ids=["baseline", "income", "levels"],
)
def test_a_remainder_is_no_win(workspace, keys, views):
    divide(workspace, REMAINDER, **keys)
    assert 0 < workspace.column("allocation")[2] < 1e-13
    for view in views:
        assert workspace.one(f"SELECT winners_share FROM {view}") == pytest.approx(2 / 3), view


@pytest.mark.slow
def test_a_remainder_of_a_burden_is_no_loss(workspace):
    divide(workspace, REMAINDER, kind="burden", players__income="zero")
    assert 0 < workspace.column("allocation")[2] < 1e-13
    for view in VIEWS:
        assert workspace.one(f"SELECT losers_share FROM {view}") == pytest.approx(2 / 3), view


def test_a_remainder_that_equals_the_need_meets_it(workspace):
    # On paper b gets 10.3, which is both its need and its baseline.
    table = "id,c,need,fixed,today\na,0,1,999999989.7,999999989.7\nb,0,10.3,,10.3\n"
    divide(workspace, table, pool__amount_per_group=1e9, players__baseline="today")
    assert 1e-9 < 10.3 - workspace.column("allocation")[1] < 1e-6
    assert workspace.one("SELECT losers_share FROM breakdown") == 0
    for view in VIEWS:
        assert workspace.one(f"SELECT poverty_after FROM {view}") == 0, view
    assert workspace.one("SELECT need_met_share FROM rule_summary WHERE rule = 'boltzmann'") == 1


@pytest.mark.slow
def test_a_debt_that_is_paid_off_leaves_no_unmet_need(workspace):
    # On paper b's income of -0.3 and allocation of 0.3 meet its need of 0.
    table = "id,c,need,fixed,income\na,0,0,0.4,0\nb,0,0,,-0.3\n"
    divide(workspace, table, pool__amount_per_group=0.7, players__income="income")
    assert -1e-15 < workspace.column("income_after")[1] < 0
    for view in VIEWS:
        assert workspace.rows(f"SELECT poverty_before, poverty_after FROM {view}") == [(0.5, 0)]


@pytest.mark.parametrize("weight", tiered(quick=[1], slow=[1e-30]))
def test_a_cent_from_a_large_pool_is_a_win(workspace, weight):
    table = f"id,c,need,fixed,weight\na,0,1,,1\nb,1,1,0.01,{weight}\n"
    keys = {"players__weight": "weight", "players__income": 0, "measures__by__who": "id"}
    divide(workspace, table, pool__amount_per_group=1e5, **keys)
    assert workspace.one("SELECT winners_share FROM breakdown WHERE category = 'b'") == 1


def test_the_report_and_compare_count_no_remainder_as_a_win(workspace):
    noisy = divide(workspace, REMAINDER, players__baseline="zero").results()
    assert "Of the players, 2 are better off" in noisy.report("r.html").read_text()
    exact = divide(workspace, REMAINDER, players__fixed="coalesce(fixed, 0)").results()
    outcomes = exact.compare(noisy).outcomes
    assert outcomes.filter(outcome="unchanged")["players"].item() == 3


@pytest.mark.slow
def test_the_report_counts_no_remainder_as_a_loss_or_a_rivals_poverty(workspace):
    table = "id,c,need,fixed,today\na,0,1,999999989.7,999999989.7\nb,0,10.3,,10.3\n"
    keys = {"players__baseline": "today", "measures__rivals": ["equal"]}
    summary = divide(workspace, table, pool__amount_per_group=1e9, **keys)
    page = summary.results().report("r.html").read_text()
    assert "and 0 are worse off" in page
    assert "50.0%" not in page[page.index("Compared with other rules") :].partition("</table>")[0]
