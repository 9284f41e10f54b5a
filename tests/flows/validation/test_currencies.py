"""Amounts in several currencies do not share a pool without a warning."""

import tomllib

import pytest

import boltzdiv
from tiers import tiered

STAFF = "id,site,c,need,Pay currency,fx\na,x,1,50,USD,1\nb,x,2,50,usd,1\nc,y,3,7000,JPY,0.007\n"
WARNING = "Column 'Pay currency' has several values, such as 'USD' in 2 rows, 'JPY' in 1 row."
ONE_TOTAL = {"pool__amount_per_group": None, "pool__total": 100}


def test_init_warns(workspace):
    workspace.write(STAFF)
    assert WARNING in workspace.cli("init", "t.csv").err
    draft = (workspace.folder / "t.toml").read_text()
    assert f"# CHECK: {WARNING}" in draft
    assert tomllib.loads(draft)["players"]["need"] == "need"


@pytest.mark.parametrize(
    ("keys", "is_mixed"),
    tiered(
        [({}, True), ({"players__group": "site"}, False)],
        [
            ({"players__keep": "pay_currency"}, True),
            ({"players__group": "site"} | ONE_TOTAL, True),
            ({"players__where": "site = 'x'"}, False),
            ({"players__need": "need * fx"}, False),
            ({"players__need": "need / if(pay_currency = 'JPY', 150, 1)"}, False),
        ],
    ),
)
def test_check_warns_if_currencies_share_a_pool(workspace, keys, is_mixed):
    warnings = boltzdiv.check(workspace.scenario(STAFF, **keys)).warnings
    assert (WARNING in " ".join(warnings)) == is_mixed
