"""The breakdown and the rivals, as their views show them."""

import math

import polars as pl
import pytest

import boltzdiv
from tiers import tiered

HOMES = "id,y,need,n,kind,today\na,0,40,1,007,30\nb,50,100,3,7,\nc,150,40,2,,5\n"
KEYS = {
    "players__contribution": 1,
    "pool__amount_per_group": 60,
    "measures__count__people": "n",
    "measures__by__kind": "kind",
}
FIGURES = "population, mean_before, mean_after, winners_share, losers_share"
FIGURES += (
    ", poverty_before, poverty_after, gap_before, gap_after, allocation_total, baseline_total"
)


def everyone(workspace, counted):
    return workspace.rows(
        f"SELECT {FIGURES} FROM breakdown WHERE dimension = 'all' AND counted = ?", counted
    )[0]


@pytest.mark.slow
def test_the_family_supports_table(examples):
    found = boltzdiv.results(examples.store, "us-family-support").sql(
        "SELECT counted, round(COLUMNS('poverty|gap'), 6) FROM breakdown WHERE dimension = 'all' ORDER BY 1"
    )
    assert found.rows() == [
        ("children", 0.330198, 0.213293, 0.210795, 0.035603),
        ("members", 0.390953, 0.296659, 0.288911, 0.053662),
        ("people", 0.331211, 0.237177, 0.231973, 0.041815),
    ]


@pytest.mark.slow
def test_categories_add_up_to_all(examples):
    sums = """sum(population), sum(allocation_total), sum(baseline_total),
              sum(population * COLUMNS('mean|share|poverty|gap'))"""
    rows = examples.rows(
        f"SELECT scenario, counted, dimension, {sums} FROM breakdown GROUP BY 1, 2, 3"
    )
    whole = {row[:2]: row[3:] for row in rows if row[2] == "all"}
    parts = [row for row in rows if row[2] != "all"]
    assert len(parts) == 12
    for row in parts:
        assert [sum or 0 for sum in row[3:]] == pytest.approx(
            [sum or 0 for sum in whole[row[:2]]], rel=1e-11
        )


def test_with_an_income_by_hand(workspace):
    # The levy of 40 and the 60 go out equally, so 0, 50 and 150 become 33⅓, 73⅓ and 153⅓.
    workspace.divide(HOMES, **KEYS, players__income="y", pool__levy=0.2, players__baseline="today")
    assert everyone(workspace, "people") == pytest.approx(
        (6, 75, 560 / 6, 1, 0, 4 / 6, 4 / 6, 2.5 / 6, (1 / 6 + 0.8) / 6, 100, 35)
    )
    assert workspace.rows(
        "SELECT category, population FROM breakdown WHERE dimension = 'kind' AND counted = 'people' ORDER BY 1"
    ) == [
        ("(blank)", 2),
        ("007", 1),
        ("7", 3),
    ]


def test_without_an_income_before_is_the_baseline(workspace):
    workspace.divide(
        HOMES, **KEYS, players__baseline="today", measures__rivals=["baseline", "equal"]
    )
    assert everyone(workspace, "members") == pytest.approx(
        (3, 35 / 3, 20, 2 / 3, 1 / 3, 1, 1, 2.125 / 3, 0.6, 60, 35)
    )
    assert workspace.column("baseline_change") == pytest.approx([-10, None, 15])
    utility = workspace.one("SELECT total_utility FROM rival_summary WHERE rule = 'baseline'")
    assert utility == pytest.approx(math.tanh(30 / 40) + math.tanh(5 / 40))


@pytest.mark.slow
def test_a_run_without_measures_has_one_row_and_stores_no_more(workspace):
    workspace.divide(HOMES, players__contribution=1, pool__amount_per_group=60)
    assert everyone(workspace, "members") == pytest.approx(
        (3, None, 20, None, None, None, 1, None, 0.6, 60, None)
    )
    assert workspace.rows("FROM rival_summary") == workspace.rows("FROM boltzdiv_data.labels") == []


@pytest.mark.slow
def test_a_measure_never_changes_an_amount(workspace):
    keys = {
        "measures__count__odd": "today - 10",
        "measures__by__band": "10 * (today // 10)",
        "measures__by__half": "ntile(2) OVER (ORDER BY y)",
    }
    summary = workspace.divide(HOMES, **KEYS | keys, on_bad_rows="skip")
    assert workspace.column("allocation") == [20] * 3
    assert summary.warnings == [
        "measures.count.odd is blank, negative or not a number in 2 rows, which count as 0."
    ]
    found = (
        boltzdiv.results(workspace.store)
        .view("breakdown")
        .filter(pl.col("counted") == "odd", pl.col("dimension").is_in(["band", "half"]))
    )
    assert found.select("category", "population").rows() == [
        ("0", 0),
        ("30", 20),
        ("(blank)", 0),
        ("1", 20),
        ("2", 0),
    ]


@pytest.mark.slow
def test_the_summary_says_when_a_rival_scores_higher(workspace):
    summary = workspace.divide(
        HOMES,
        players__contribution=1,
        pool__amount_per_group=200,
        measures__rivals=["equal", "shortfall", "talmud"],
    )
    assert summary.rivals == {
        "equal": pytest.approx(summary.total_utility),
        "shortfall": pytest.approx(3 * math.tanh(200 / 180)),
        "talmud": None,
    }
    summary = workspace.divide(
        players__contribution=1, players__saturation="need", measures__rivals=["equal", "shortfall"]
    )
    assert [note[:19] for note in summary.notes if "scores higher" in note] == [
        "The rival shortfall"
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    tiered(
        quick=[
            ({"measures__rivals": ["best"]}, '"equal", "size"'),
            ({"measures__rivals": ["baseline"]}, "needs players.baseline"),
            ({"measures__by__all": "n"}, "Choose another"),
            ({"measures__count": "n"}, "Make it a section"),
        ],
        slow=[
            (
                {"measures__count__people": "persons"},
                "measures.count.people = 'persons': t.csv has no column",
            )
        ],
    ),
)
def test_bad_measures(workspace, keys, words):
    assert words in workspace.refusal(HOMES, players__contribution=1, **keys)
