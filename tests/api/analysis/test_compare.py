"""`compare` finds the winners and losers, and says when a comparison may mislead."""

import math
import re

import pytest

from workspace import PAPER


def test_compare_lists_settings_totals_winners_and_losers(workspace):
    first = workspace.divide("id,c,need\na,0,9\nb,1,9\nc,0,9\nd,0,9\n", model__beta=0)
    workspace.divide(
        "id,c,need\na,0,9\nb,1,9\nc,0.5,9\ne,0.5,9\n",
        model__beta=math.log(4),
        pool__amount_per_group=112.5,
    )
    text = workspace.cli("compare", first.run_id, "s").out
    # The factors are 1, 4, 2 and 2, so the amounts are 12.5, 50, 25 and 25.
    patterns = [
        "pool.amount_per_group +100 +112.5",
        "winners +1 +1 +25",
        "losers +1 +1 +-12.5",
        "unchanged +1",
    ]
    patterns += [
        "all +b +25 +50 +25",
        r"Only in A\n.*\n.*\n +all +d",
        r"Only in B\n.*\n.*\n +all +e",
        "Gini after +0 +0.25",
    ]
    assert [pattern for pattern in patterns if not re.search(pattern, text)] == [], text


def test_a_larger_burden_is_a_loss(workspace):
    first = workspace.divide(PAPER, kind="burden", model__beta=0)
    workspace.divide(kind="burden", model__beta=0, pool__amount_per_group=200)
    assert re.search("losers +5", workspace.cli("compare", first.run_id, "s").out)


@pytest.mark.slow
def test_compare_says_when_it_matches_by_row_number(workspace):
    first, second = (workspace.divide(PAPER, players__id=None, model__beta=beta) for beta in (0, 1))
    assert "matched by row number" in workspace.cli("compare", first.run_id, second.run_id).out
    first, second = (workspace.divide(model__beta=beta) for beta in (0, 1))
    assert "row number" not in workspace.cli("compare", first.run_id, second.run_id).out


@pytest.mark.slow
def test_the_total_changes_add_up(workspace):
    keys = {"players__weight": "w", "pool__amount_per_group": 90, "model__beta": 0}
    first = workspace.divide("id,c,need,w\na,1,9,1\nb,1,9,1\nc,1,9,1\n", **keys)
    workspace.divide("id,c,need,w\na,1,9,5\nb,1,9,1\nd,1,9,3\n", **keys)
    text = workspace.cli("compare", first.run_id, "s").out
    # a goes from 30 to 5 × 10 and b from 30 to 10; c's 30 goes, and d gets 30.
    for pattern in (
        "losers +2 +6 +0\n",
        "only in A +1 +1 +-30\n",
        "only in B +1 +3 +30\n",
        "weight differs in 1 row",
    ):
        assert re.search(pattern, text), text


@pytest.mark.slow
def test_floating_point_error_is_shown_as_no_change(workspace):
    keys = {"pool__amount_per_group": None, "pool__total": 1e7 / 3, "model__beta": 0.1}
    first = workspace.run(workspace.large_scenario(500, 7, **keys))
    workspace.run(
        workspace.large_scenario(
            500, 7, **keys, players__potential="c + 1000.1", pool__split_by="sum(weight / 7)"
        )
    )
    text = workspace.cli("compare", first.run_id, "s").out
    assert re.search(r"unchanged +500 +500 +0\n", text)
    assert re.findall(r"\de-\d", text) == []
