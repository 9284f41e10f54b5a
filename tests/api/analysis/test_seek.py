"""`seek` finds the least value at which a condition holds."""

import pytest

import boltzdiv
from boltzdiv_flows.reading import source
from tiers import tiered
from workspace import PAPER

# Handed back equally, a levy t leaves a with 50·t, b with 42 + 8·t and c with 108 − 58·t.
INCOMES = "id,y,need\na,0,10\nb,42,40\nc,108,100\n"
LEVY = {
    "players__income": "y",
    "players__contribution": 1,
    "pool__amount_per_group": None,
    "pool__levy": 0,
}


def seek(workspace, until, vary="pool.levy=0..1", *options):
    return workspace.cli("seek", "s.toml", "--vary", vary, "--until", until, *options)


@pytest.fixture
def levy_scenario(workspace):
    return workspace.scenario(INCOMES, **LEVY)


def test_it_reads_the_table_once_and_stores_only_the_value_found(
    workspace, levy_scenario, monkeypatch
):
    reads, read_tables = [], source.read_tables
    monkeypatch.setattr(source, "read_tables", lambda *a: reads.append(a) or read_tables(*a))
    # The Gini is (108 − 108·t) / 225, which is 0.3 at t = 0.375.
    result = seek(workspace, "gini_after <= 0.30000001")
    assert result.code == 0
    assert result.out.startswith("pool.levy = 0.375 is the least")
    assert len(reads) == 1
    assert workspace.rows("SELECT trial FROM runs") == [("pool.levy=0.375",)]
    assert workspace.rows("FROM latest.runs") == []
    assert workspace.scratch() == []
    assert workspace.one("SELECT gini_after FROM distribution_overall") == pytest.approx(0.3)


@pytest.mark.slow
def test_it_scans_before_it_bisects(workspace, levy_scenario):
    # c turns poor at 4/29 and a leaves poverty at 0.2, so the condition holds only between them.
    found = boltzdiv.seek(
        levy_scenario, {"pool.levy": (0, 1)}, "poverty_after > poverty_before", workspace.store
    )
    assert 4 / 29 < found.value <= 4 / 29 + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "until",
    [
        "SELECT min(income_after) >= 10 FROM allocations",
        "FROM latest.allocations WHERE player_id = 'a' AND allocation >= 10",
    ],
)
def test_the_condition_may_be_a_whole_query(workspace, levy_scenario, until):
    assert (
        boltzdiv.seek(levy_scenario, {"pool.levy": (0, 0.5)}, until, workspace.store).value == 0.2
    )


@pytest.mark.slow
def test_it_varies_a_player_key_and_counts_an_invalid_value_as_a_miss(workspace):
    scenario = workspace.scenario(PAPER, players__floor=12, model__beta=0)
    found = boltzdiv.seek(
        scenario, {"players.need": (0, 100)}, "poverty_after = 1", workspace.store
    )
    assert found.value == 20.01
    found = boltzdiv.seek(
        scenario, {"pool.amount_per_group": (0, 100)}, "poverty_after < 1", workspace.store
    )
    assert found.value == 60
    assert found.tried["refused"][0] == "The floors cannot be met"


@pytest.mark.parametrize(
    ("until", "expected"),
    tiered(
        [("gini_after < 0.2 AND winners_share > 0.5", "short by 0.04.")],
        slow=[("SELECT min(income_after) > 30 FROM allocations", "short by 5.")],
    ),
)
def test_the_nearest_miss_is_shown_and_nothing_is_stored(workspace, levy_scenario, until, expected):
    result = seek(workspace, until, "pool.levy=0..0.5")
    assert result.code == 1, result
    assert f"The nearest miss is pool.levy = 0.5, {expected}" in result.out, result
    assert not workspace.store.exists()


@pytest.mark.parametrize(
    ("until", "vary", "expected"),
    tiered(
        [
            ("poverty < 0.1", "pool.levy=0..1", "Give a condition on population, gini_before"),
            ("gini_after < 0", "pool.levy=0..2", "from 0 to 1"),
            ("gini_after < 0", "pool.levy=1..0", "the lower first"),
            ("gini_after < 0", "pool.levy=0,1", "pool.levy=0..0.5"),
        ],
        slow=[
            ("gini_after", "pool.levy=0..1", "neither true nor false"),
            ("SELECT 1; DROP VIEW runs", "pool.levy=0..1", "single SELECT"),
            ("FROM 't.csv'", "pool.levy=0..1", "disabled by configuration"),
            ("gini_after < 0", "players.floor=900..999", "floors cannot be met"),
        ],
    ),
)
def test_invalid_arguments_are_explained(workspace, levy_scenario, until, vary, expected):
    result = seek(workspace, until, vary)
    assert result.code == 2, result
    assert expected in result.err, result


@pytest.mark.slow
def test_a_boolean_query_must_be_true_in_every_row(workspace):
    # The last row's cap keeps it under 5 at any pool.
    table = "id,c,need,most\n" + "".join(f"{i},1,9,\n" for i in range(10_000, 20_050)) + "z,1,9,1\n"
    workspace.scenario(table, players__cap="most", model__beta=0)
    until = "SELECT allocation >= 5 FROM allocations ORDER BY player_id"
    assert seek(workspace, until, "pool.amount_per_group=6e4..7e4").code == 1


@pytest.mark.slow
def test_a_condition_measures_rounded_payouts(workspace):
    # Each of four needs of 2.5 takes 3 whole units.
    scenario = workspace.scenario("id,c,need\na,1,2.5\nb,1,2.5\nc,1,2.5\nd,1,2.5\n", pool__unit=1)
    vary = {"pool.amount_per_group": (0, 20)}
    assert boltzdiv.seek(scenario, vary, "poverty_after <= 0", workspace.store).value == 12


@pytest.mark.slow
@pytest.mark.parametrize(
    ("until", "code"),
    [
        ("SELECT count(*) FROM allocations WHERE allocation > 999", 2),
        ("SELECT count(*) FROM allocations HAVING count(*) = 3", 0),
        ("SELECT (SELECT count(*) FROM allocations) FROM allocations WHERE allocation = 0", 0),
    ],
)
def test_a_query_that_always_has_a_row_is_refused(workspace, levy_scenario, until, code):
    result = seek(workspace, until)
    assert result.code == code
    assert ("would always hold" in result.err) == (code == 2)
