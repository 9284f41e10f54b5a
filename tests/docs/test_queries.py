"""Each query in docs/queries.md answers the question in its heading."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pages import code_blocks, sections
from workspace import CASES, DATA

QUERIES = {
    heading: query
    for heading, text in sections("docs/queries.md").items()
    for query in code_blocks(text, "sql")
}
# The brute-force search gives β to this precision.
CLOSE = {"rel": 1e-4}


def weighted_mean(value):
    return (pl.col("weight") * value).sum() / pl.col("weight").sum()


@pytest.fixture(scope="module")
def us():
    """The example us-means-tested, worked out from Eq. 2 at the β of a brute-force search."""
    betas = pl.read_csv(CASES / "us-expected.csv").filter(scenario="us-means-tested")
    taxed, weight = pl.col("income").clip(0), pl.col("weight")
    factor = (1000 + taxed) ** -pl.col("beta")
    allocation = factor * ((0.2 * weight * taxed).sum() / (weight * factor).sum()).over("state")
    return (
        pl.read_parquet(DATA / "us-tax-units-2014.parquet")
        .with_columns(pl.col("weight", "income", "persons").cast(pl.Float64))
        .join(betas.select("beta", state="group_id"), on="state")
        .with_columns(
            need=11670 + 4060 * (pl.col("persons") - 1), transfer=allocation - 0.2 * taxed
        )
        .with_columns(after=pl.col("income") + pl.col("transfer"))
    )


def test_every_query_has_a_test_here():
    tested = re.findall(r'QUERIES\["(.+?\?)"\]', Path(__file__).read_text())
    assert sorted(tested) == sorted(QUERIES)


def test_the_largest_gains(examples, us):
    found = examples.frame(QUERIES["Who gains most?"])
    assert found["transfer"].to_list() == pytest.approx(us["transfer"].top_k(10).to_list(), **CLOSE)


def test_the_teams_payouts(examples):
    pools = {"Engineering": "30000", "Sales": "21500.50", "Support": "10000"}
    assert examples.rows(QUERIES["Do the payouts add up to each team's pool?"]) == [
        (team, float(pool), Decimal(pool)) for team, pool in pools.items()
    ]


def test_the_players_at_their_floor(examples):
    staff = pl.read_csv(DATA / "bonus-staff.csv")
    paid = dict(
        examples.rows("SELECT player_id, payout FROM allocations WHERE scenario = 'team-bonus'")
    )
    expected = [
        (team, employee, pytest.approx(0.9 * last))
        for team, employee, last in staff.select("team", "employee", "last_bonus")
        .drop_nulls()
        .rows()
        if float(paid[employee]) == pytest.approx(0.9 * last)
    ]
    assert expected
    assert sorted(examples.rows(QUERIES["Who is paid exactly their floor?"])) == expected


def test_the_largest_falls_in_poverty(examples, us):
    states = us.group_by("state").agg(
        before=weighted_mean(pl.col("income") < pl.col("need")),
        after=weighted_mean(pl.col("after") < pl.col("need")),
    )
    expected = states.sort(pl.col("after") - pl.col("before")).head(5).rows()
    found = examples.rows(QUERIES["Where does poverty fall most?"])
    assert [row[0] for row in found] == [row[0] for row in expected]
    assert [row[1:] for row in found] == [pytest.approx(row[1:], **CLOSE) for row in expected]


def test_the_deciles(examples, us):
    weight = pl.col("weight")
    incomes = us.group_by("income").agg(weight.sum(), after=weighted_mean(pl.col("after")))
    midpoint = (weight.cum_sum() - weight / 2) / weight.sum()
    deciles = incomes.sort("income").group_by(decile=(10 * midpoint).floor() + 1)
    expected = deciles.agg(
        before=weighted_mean(pl.col("income")), after=weighted_mean(pl.col("after"))
    )
    found = examples.rows(QUERIES["What happens to each tenth of the population?"])
    assert [row[:3] for row in found] == [
        pytest.approx(row, **CLOSE) for row in expected.sort("decile").rows()
    ]


def test_families_with_children(examples, us):
    means = [
        us.filter((pl.col("children") > 0) == has_children)
        .select(weighted_mean(pl.col("transfer")))
        .item()
        for has_children in (False, True)
    ]
    assert examples.rows(QUERIES["What do families with children gain or lose?"]) == [
        (False, pytest.approx(means[0], **CLOSE)),
        (True, pytest.approx(means[1], **CLOSE)),
    ]


def test_the_rules_of_the_papers_table_1(examples):
    found = examples.rows(QUERIES["What would simpler rules have done?"])
    assert [(rule, round(utility, 2)) for rule, utility, *_ in found] == [
        ("boltzmann", 3.66),
        ("contribution", 3.56),
        ("egalitarian", 3.54),
        ("need", 3.32),
    ]


def test_an_extreme_beta(workspace):
    # In "even", the needier player has the lower potential, so any β above 0 does harm. In
    # "between", β = ln 3 gives each player the same share of their need.
    table = "id,g,c,need\n1,even,0,60\n2,even,1,40\n3,between,0,25\n4,between,1,75\n"
    workspace.divide(table, players__group="g")
    ((_, group, regime, slope, cost),) = workspace.rows(QUERIES["Which groups have an extreme β?"])
    assert (group, regime) == ("even", "zero")
    assert slope == pytest.approx(25 * (np.cosh(50 / 40) ** -2 / 40 - np.cosh(50 / 60) ** -2 / 60))
    first = np.linspace(0, 100, 100_001)
    utility = np.tanh(first / 60) + np.tanh((100 - first) / 40)
    assert cost == pytest.approx(utility.max() - utility[50_000])


def test_the_total_of_each_run(workspace):
    for pool in (100, 250):
        workspace.divide("id,c,need\n1,0,5\n", name="us-revenue", pool__amount_per_group=pool)
    assert workspace.cli("sweep", "s.toml", "--vary", "pool.amount_per_group=1,2").code == 0
    found = workspace.rows(QUERIES["How has the total changed from run to run?"])
    assert [divided for *_, divided in found] == [100, 250]
