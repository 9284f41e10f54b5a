"""The paper's tables and the US examples, through the views."""

import csv
from decimal import Decimal

import numpy as np
import pytest

from workspace import CASES, DATA

TABLE_1 = {
    "boltzmann": (
        [12.17, 14.06, 18.75, 21.66, 33.36],
        [8.17, 4.06, -5.25, -12.34, -19.64],
        [0.9955, 0.8866, 0.6535, 0.5628, 0.5576],
        3.66,
    ),
    "egalitarian": (
        [20] * 5,
        [16, 10, -4, -14, -33],
        [0.9999, 0.9640, 0.6823, 0.5286, 0.3604],
        3.54,
    ),
    "contribution": (
        [5, 10, 20, 25, 40],
        [1, 0, -4, -9, -13],
        [0.8483, 0.7616, 0.6823, 0.6263, 0.6380],
        3.56,
    ),
    "need": ([3.2, 8, 19.2, 27.2, 42.4], [-0.8, -2, -4.8, -6.8, -10.6], [0.6640] * 5, 3.32),
}
TABLE_S3 = {  # amounts, as in Table 2, then probabilities
    "vanilla": ([2.61, 6.03, 0, 9.26, 7.11], [0.10, 0.24, 0, 0.37, 0.28]),
    "chocolate": ([2.27, 2.62, 13.94, 0, 6.17], [0.09, 0.10, 0.56, 0, 0.25]),
    "strawberry": ([3.29, 3.80, 0, 0, 17.91], [0.13, 0.15, 0, 0, 0.72]),
    "broccoli": ([5.50, 0, 0, 19.50, 0], [0.22, 0, 0, 0.78, 0]),
}


def run_at(workspace, name, beta):
    workspace.write((DATA / "paper-players.csv").read_text(), "paper-players.csv")
    workspace.run(
        workspace.write((DATA / f"{name}.toml").read_text().replace('"optimal"', beta), "s.toml")
    )


def test_tables_1_and_s2(workspace):
    run_at(workspace, "paper-homogeneous", "0.0288")
    for rule, (amounts, deficiencies, utilities, total) in TABLE_1.items():
        view = f"rule_allocations WHERE rule = '{rule}'"
        assert workspace.column("round(allocation, 2)", view) == amounts
        assert workspace.column("round(deficiency, 2)", view) == deficiencies
        assert workspace.column("round(utility, 4)", view) == utilities
        assert (
            round(workspace.one("SELECT total_utility FROM rule_summary WHERE rule = ?", rule), 2)
            == total
        )
    printed = ["round(allocation, 2)", "round(deficiency, 2)", "round(utility, 4)"]
    assert tuple(map(workspace.column, printed)) == TABLE_1["boltzmann"][:3]
    assert workspace.column("round(share, 2)") == [0.12, 0.14, 0.19, 0.22, 0.33]
    assert workspace.rows("SELECT regime, beta FROM divisions") == [("fixed", 0.0288)]


def test_tables_2_and_s3(workspace):
    run_at(workspace, "paper-heterogeneous", "0.0286")
    for good, (amounts, probabilities) in TABLE_S3.items():
        view = f"good_allocations WHERE good = '{good}'"
        assert workspace.column("round(allocation, 2)", view) == amounts
        assert workspace.column("round(allocation / 25, 2)", view) == probabilities
    assert workspace.column("round(allocation, 2)") == [13.67, 12.44, 13.94, 28.75, 31.19]


def test_the_exact_optima(examples):
    query = "SELECT round(beta, 9), round(total_utility, 7) FROM divisions WHERE scenario = ?"
    assert examples.rows(query, "paper-homogeneous") == [(0.028776177, 3.6560277)]
    # 0.0285665988081546 in 50-digit arithmetic
    assert examples.rows(query, "paper-heterogeneous") == [(0.028566599, 3.5853733)]


def test_the_utility_curve_is_equation_9(examples):
    query = "SELECT beta, total_utility FROM utility_curves WHERE scenario = 'paper-homogeneous'"
    betas, values = np.array(examples.rows(query)).T
    factors = np.exp(np.outer(betas, [5, 10, 20, 25, 40]))
    amounts = 100 * factors / factors.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(values, np.tanh(amounts / [4, 10, 24, 34, 53]).sum(axis=1), 1e-12)
    assert (betas.min(), round(betas[values.argmax()], 9)) == (0, 0.028776177)


def test_all_51_states(examples):
    found = examples.rows(
        "SELECT scenario, group_id, players, pool, beta, total_utility FROM divisions"
    )
    found = {row[:2]: row[2:] for row in found}
    expected = list(csv.DictReader((CASES / "us-expected.csv").read_text().splitlines()))
    assert len(expected) == 102
    for row in expected:
        players, pool, beta, utility = found[row["scenario"], row["group_id"]]
        assert players == int(row["players"])
        assert pool == pytest.approx(float(row["pool"]), abs=0.01)
        assert beta == pytest.approx(float(row["beta"]), rel=1e-5, abs=0)
        assert utility == pytest.approx(float(row["total_utility"]), rel=1e-9)


def test_every_example_spends_its_pools(examples):
    rows = examples.rows(
        """SELECT pool - unallocated, sum(allocation_total), total_utility, sum(weight * utility)
           FROM divisions JOIN allocations USING (run_id, group_id) GROUP BY run_id, group_id, 1, 3"""
    )
    pools, spent, utility, summed = np.array(rows).T
    np.testing.assert_allclose(spent, pools, 1e-12)
    np.testing.assert_allclose(summed, utility, 1e-12)


def test_the_burden_raises_its_revenue_within_its_caps(examples):
    query = """SELECT sum(allocation_total), sum(a.weight * (income_before - income_after)),
                      count(*) FILTER (allocation > cap)
               FROM allocations a JOIN players USING (run_id, group_id, player_id)
               WHERE a.scenario = 'us-revenue'"""
    assert examples.rows(query)[0] == pytest.approx((500e9, 500e9, 0))


def test_the_bonus_is_paid_to_the_cent_above_its_floors(examples):
    query = """SELECT group_id, sum(payout), count(*) FILTER (payout < round(floor, 2))
               FROM allocations a JOIN players USING (run_id, group_id, player_id)
               WHERE a.scenario = 'team-bonus' GROUP BY 1 ORDER BY 1"""
    pools = {"Engineering": "30000", "Sales": "21500.50", "Support": "10000"}
    assert examples.rows(query) == [(team, Decimal(pool), 0) for team, pool in pools.items()]
