"""The notes and warnings that name groups."""

import pytest

from tiers import tiered
from workspace import PAPER


@pytest.mark.parametrize(
    ("keys", "words", "unallocated"),
    tiered(
        quick=[
            ({"pool__amount_per_group": 1}, "under 1/100 of the total need", 0),
            ({"players__cap": 12}, "reached their cap", 40),
            (
                {"goods__x__preference": 1, "goods__y__preference": 0, "goods__y__share": 0.3},
                "nobody wants 'y'",
                30,
            ),
        ],
        slow=[
            ({"pool__amount_per_group": 2600}, "over 20 times the total need", 0),
            ({"pool__amount_per_group": 2600, "kind": "burden"}, "the total ability", 0),
            ({"players__weight": 0}, "every weight is 0", 100),
        ],
    ),
)
def test_a_doubtful_or_unspent_pool_gives_a_warning(workspace, keys, words, unallocated):
    summary = workspace.divide(PAPER, **keys)
    assert words in " ".join(summary.warnings)
    assert (
        summary.unallocated
        == workspace.one("SELECT unallocated FROM divisions")
        == pytest.approx(unallocated)
    )


@pytest.mark.parametrize(
    ("keys", "regime", "beta", "words"),
    tiered(
        quick=[
            ({"players__need": 20}, "zero", 0, "the best β is 0"),
            (
                {"players__need": "CASE WHEN c = 40 THEN 99 ELSE 0 END"},
                "infinite",
                None,
                "take the whole pool",
            ),
        ],
        slow=[({"pool__amount_per_group": 0}, "zero", 0, "nothing to divide")],
    ),
)
def test_an_extreme_beta_is_explained(workspace, keys, regime, beta, words):
    assert words in workspace.divide(PAPER, **keys).notes[0]
    assert workspace.rows("SELECT regime, beta FROM divisions") == [(regime, beta)]
