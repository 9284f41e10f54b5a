"""`seek`, the curves of a sweep, and what payroll needs."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

import boltzdiv
from boltzdiv_flows.reading import source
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
def levied(workspace):
    return workspace.scenario(INCOMES, **LEVY)


def test_the_least_value_is_stored_alone_as_a_trial_from_one_reading(
    workspace, levied, monkeypatch
):
    reads, read_tables = [], source.read_tables
    monkeypatch.setattr(source, "read_tables", lambda *a: reads.append(a) or read_tables(*a))
    # The Gini is (108 − 108·t) / 225, which is 0.3 at t = 0.375.
    said = seek(workspace, "gini_after <= 0.30000001")
    assert (said.code, said.out.startswith("pool.levy = 0.375 is the least"), len(reads)) == (
        0,
        True,
        1,
    )
    assert (
        workspace.rows("SELECT trial FROM runs"),
        workspace.rows("FROM latest.runs"),
        workspace.scratch(),
    ) == (
        [("pool.levy=0.375",)],
        [],
        [],
    )
    assert workspace.one("SELECT gini_after FROM distribution_overall") == pytest.approx(0.3)


def test_it_scans_before_it_bisects(workspace, levied):
    # c turns poor at 4/29 and a leaves poverty at 0.2, so the condition holds only between them.
    found = boltzdiv.seek(
        levied, {"pool.levy": (0, 1)}, "poverty_after > poverty_before", workspace.store
    )
    assert 4 / 29 < found.value <= 4 / 29 + 1e-4


@pytest.mark.parametrize(
    "until",
    [
        "SELECT min(income_after) >= 10 FROM allocations",
        "FROM latest.allocations WHERE player_id = 'a' AND allocation >= 10",
    ],
)
def test_a_whole_query(workspace, levied, until):
    assert boltzdiv.seek(levied, {"pool.levy": (0, 0.5)}, until, workspace.store).value == 0.2


def test_a_key_of_the_players_and_values_that_are_refused(workspace):
    scenario = workspace.scenario(PAPER, players__floor=12, model__beta=0)
    found = boltzdiv.seek(
        scenario, {"players.need": (0, 100)}, "poverty_after = 1", workspace.store
    )
    assert found.value == 20.01
    found = boltzdiv.seek(
        scenario, {"pool.amount_per_group": (0, 100)}, "poverty_after < 1", workspace.store
    )
    assert (found.value, found.tried["refused"][0]) == (60, "The floors cannot be met")


@pytest.mark.parametrize(
    ("until", "words"),
    [
        ("gini_after < 0.2 AND winners_share > 0.5", "short by 0.04."),
        ("SELECT min(income_after) > 30 FROM allocations", "short by 5."),
    ],
)
def test_the_nearest_miss(workspace, levied, until, words):
    said = seek(workspace, until, "pool.levy=0..0.5")
    assert (said.code, f"The nearest miss is pool.levy = 0.5, {words}" in said.out) == (1, True), (
        said
    )
    assert not workspace.store.exists()


@pytest.mark.parametrize(
    ("until", "vary", "words"),
    [
        ("poverty < 0.1", "pool.levy=0..1", "Give a condition on population, gini_before"),
        ("gini_after", "pool.levy=0..1", "neither true nor false"),
        ("SELECT 1; DROP VIEW runs", "pool.levy=0..1", "single SELECT"),
        ("FROM 't.csv'", "pool.levy=0..1", "disabled by configuration"),
        ("gini_after < 0", "pool.levy=0..2", "from 0 to 1"),
        ("gini_after < 0", "pool.levy=1..0", "the lower first"),
        ("gini_after < 0", "pool.levy=0,1", "pool.levy=0..0.5"),
        ("gini_after < 0", "players.floor=900..999", "floors cannot be met"),
    ],
)
def test_misuse(workspace, levied, until, vary, words):
    said = seek(workspace, until, vary)
    assert (said.code, words in said.err) == (2, True), said


@pytest.mark.parametrize(
    ("name", "start"),
    [("c.png", b"\x89PNG"), ("c.svg", b"<?xml"), ("c.pdf", b"%PDF"), ("c.html", b"<!DOC")],
)
def test_a_sweep_shows_before_and_draws_its_grid(workspace, levied, name, start):
    vary = ["--vary", "pool.levy=0.1,0.5", "--vary", "players.need=need,30"]
    rows = json.loads(workspace.cli("sweep", levied, *vary, "--out", name, "--format", "json").out)
    assert [(row["pool.levy"], row["players.need"]) for row in rows] == [
        (0.1, "need"),
        (0.1, 30),
        (0.5, "need"),
        (0.5, 30),
    ]
    assert [(row["gini_before"], row["poverty_before"]) for row in rows] == [
        pytest.approx((0.48, 1 / 3))
    ] * 4
    assert Path(name).read_bytes().startswith(start)


STAFF = 'id,c,need,name,iban\n007,1,9,"Müller, Jörg",=A1\n2,1,9,Ann Lee,0012\n3,1,9,Ann Lee,0013\n'


def test_exports_carry_the_kept_columns(workspace):
    workspace.divide(PAPER, name="other", players__keep="c")
    workspace.divide(STAFF, players__keep=["name", "iban", "need"])
    for name in ("pay.csv", "pay.xlsx"):
        assert workspace.cli("export", "--to", name).code == 0
    head, *rows = csv.reader(Path("pay.csv").read_text().splitlines())
    assert (head[-4:], rows[0][-3:]) == (
        ["baseline_change", "name", "iban", "source_need"],
        ["Müller, Jörg", "'=A1", "9"],
    )
    sheet = list(openpyxl.load_workbook("pay.xlsx")["allocations"].values)
    assert [row[-2] for row in sheet] == ["iban", "=A1", "0012", "0013"]


@pytest.mark.parametrize(
    ("wanted", "code", "words"),
    [
        ("jorg muller", 0, "Player '007'"),
        ("0013", 0, "Player '3'"),
        ("Ann Lee", 2, "names several players: '2' in 'all', '3' in 'all'"),
        ("Jorg Miller", 2, "Did you mean 'Müller, Jörg' (player '007')?"),
        ("Müller", 2, "Did you mean 'Müller, Jörg'"),
        ("7", 2, "Did you mean '007'?"),
        ("Zed", 2, "Ids must match exactly"),
    ],
)
def test_explain_finds_a_player_by_name(workspace, wanted, code, words):
    workspace.divide(STAFF, players__keep=["name", "iban"])
    said = workspace.cli("explain", wanted)
    assert (said.code, words in said.out + said.err) == (code, True), said


def test_a_verdict_counts_every_row(workspace):
    # The last row's cap keeps it under 5 at any pool.
    table = (
        "id,c,need,most\n" + "".join(f"{at},1,9,\n" for at in range(10_000, 20_050)) + "z,1,9,1\n"
    )
    workspace.scenario(table, players__cap="most", model__beta=0)
    until = "SELECT allocation >= 5 FROM allocations ORDER BY player_id"
    assert seek(workspace, until, "pool.amount_per_group=6e4..7e4").code == 1


def test_a_condition_goes_by_what_is_paid(workspace):
    # Each of four needs of 2.5 takes 3 whole units.
    scenario = workspace.scenario("id,c,need\na,1,2.5\nb,1,2.5\nc,1,2.5\nd,1,2.5\n", pool__unit=1)
    vary = {"pool.amount_per_group": (0, 20)}
    assert boltzdiv.seek(scenario, vary, "poverty_after <= 0", workspace.store).value == 12


@pytest.mark.parametrize(
    ("until", "code"),
    [
        ("SELECT count(*) FROM allocations WHERE allocation > 999", 2),
        ("SELECT count(*) FROM allocations HAVING count(*) = 3", 0),
        ("SELECT (SELECT count(*) FROM allocations) FROM allocations WHERE allocation = 0", 0),
    ],
)
def test_a_query_that_always_has_a_row_is_refused(workspace, levied, until, code):
    said = seek(workspace, until)
    assert (said.code, "would always hold" in said.err) == (code, code == 2)


def test_a_rival_that_ignores_the_limit_on_marginal_rates_is_called_so(workspace):
    keys = {"measures__rivals": ["top_up"], "model__max_marginal_rate": 0.3, "pool__levy": 0.2}
    summary = workspace.divide("id,y,need\na,0,40\nb,10,40\nc,108,40\n", **LEVY | keys)
    assert "though it ignores max_marginal_rate." in str(summary.notes)
    workspace.cli("report", "--out", "r.html")
    assert "though it ignores max_marginal_rate." in Path("r.html").read_text()
