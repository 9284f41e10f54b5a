"""The three recipes, against the answers of a slow search that shares no code with the product."""

import tomllib
from decimal import Decimal

import polars as pl
import pytest

import boltzdiv
from workspace import CASES, DATA

RECIPES = ["us-family-support", "school-grants-2018", "school-grants-2019", "company-bonus"]


def results(examples, name):
    return boltzdiv.results(examples.store, name)


def test_family_support(examples):
    found = results(examples, "us-family-support")
    assert found.sql("SELECT beta, regime FROM divisions").rows() == [
        (pytest.approx(0.76850412, rel=1e-8), "limited")
    ]
    top, mean, alone = found.sql(
        """SELECT max(marginal_rate), sum(a.weight * marginal_rate) / sum(a.weight),
                  max(allocation) FILTER (persons = 1 AND income = 0)
           FROM allocations a JOIN players USING (player_id)"""
    ).row(0)
    assert (top, round(mean, 6), round(alone, 2)) == (
        pytest.approx(0.7, abs=1e-9),
        0.346224,
        9146.26,
    )


def test_family_support_without_its_limit(workspace):
    summary = workspace.run(DATA / "us-family-support.toml", set={"model.max_marginal_rate": None})
    assert summary.beta[0] == pytest.approx(1.7518082, rel=1e-6)
    assert round(workspace.one("SELECT max(marginal_rate) FROM allocations"), 2) == 2.04


@pytest.mark.parametrize(("year", "beta"), [(2018, 1.354890), (2019, 1.377504)])
def test_school_grants(examples, year, beta):
    found = results(examples, f"school-grants-{year}")
    assert found.summary.beta == pytest.approx((beta, beta), rel=1e-6)
    expected = pl.read_csv(
        CASES / "school-grants-expected.csv", schema_overrides={"district": pl.String}
    )
    expected = expected.filter(year=year).sort("state", "district")
    paid = found.view("allocations")
    assert (
        paid.select("group_id", "player_id").rows() == expected.select("state", "district").rows()
    )
    assert paid["allocation"].to_list() == pytest.approx(expected["allocation"].to_list(), rel=1e-5)


def test_the_second_year_of_the_grants(examples):
    found = results(examples, "school-grants-2019")
    new, city = found.sql(
        """SELECT count(*) FILTER (floor IS NULL), max(allocation / poor) FILTER (name LIKE 'New York City%')
           FROM allocations JOIN players USING (group_id, player_id)"""
    ).row(0)
    states = found.sql("SELECT count(*) FROM level_allocations WHERE amount = floor").item()
    assert (new, round(city), states) == (5, 1865, 7)
    assert ["no player matches 28 rows" in warning for warning in found.summary.warnings] == [True]


def test_the_company_bonus(examples):
    found = results(examples, "company-bonus")
    staff = found.sql("FROM allocations JOIN players USING (group_id, player_id) ORDER BY rating")
    assert staff["payout"].sum() == Decimal(612_000)
    assert staff.drop_nulls("fixed")["payout"].to_list() == [12_000]
    free = staff.filter(pl.col("fixed").is_null())
    assert (free["payout"].cast(float) >= free["floor"].fill_null(0) - 1e-9).all()
    by_rating = free.group_by("rating", maintain_order=True).agg(
        (pl.col("allocation") / pl.col("salary")).median()
    )
    assert by_rating["allocation"].is_sorted()


def test_only_the_means_test_and_the_closed_districts_call_for_caution(examples):
    cautions = {name: results(examples, name).summary.cautions for name in RECIPES}
    (caution,) = cautions.pop("school-grants-2019")
    assert "leaves out 28 players with a baseline" in caution
    assert list(cautions.values()) == [[]] * 3
    (caution,) = results(examples, "us-means-tested").summary.cautions
    assert ("poorer" in caution, "max_marginal_rate" in caution) == (True, True)


@pytest.mark.parametrize(
    ("recipe", "table", "shipped", "keys"),
    [
        (
            "grant",
            "us-school-districts-2018.csv",
            "school-grants-2018",
            "id group where size potential need saturation",
        ),
        (
            "bonus",
            "company-staff.csv",
            "company-bonus",
            "id group size potential need saturation floor fixed baseline",
        ),
        (
            "transfer",
            "us-tax-units-2014.parquet",
            "us-family-support",
            "id weight income need size potential saturation",
        ),
    ],
)
def test_init_drafts_the_shipped_recipes(workspace, recipe, table, shipped, keys):
    assert workspace.cli("init", DATA / table, "--recipe", recipe, "--out", "d.toml").code == 0
    draft, known = (
        tomllib.loads(path.read_text())
        for path in (workspace.folder / "d.toml", DATA / f"{shipped}.toml")
    )
    assert [draft["players"][key] for key in keys.split()] == [
        known["players"][key] for key in keys.split()
    ]
    assert (draft["model"], len(draft["pool"].get("levels", []))) == (
        known["model"],
        len(known["pool"].get("levels", [])),
    )


def test_a_recipe_quotes_odd_names_and_marks_what_it_cannot_guess(workspace):
    workspace.write(
        'Staff No,Dept,"Base ""net"" salary",Review score\n1,a,100,3\n2,a,300,3\n', "in.csv"
    )
    boltzdiv.init("in.csv", recipe="bonus")
    workspace.run("in.toml", set={"pool.total": 20})
    assert workspace.column("allocation") == pytest.approx([5, 15])
    draft = boltzdiv.init("in.csv", "grant.toml", recipe="grant")
    assert "players.size" in draft.to_do
    assert '# potential = "ELIGIBLE / BASE"' in draft.path.read_text()


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Employee No.,Employee Name", "Employee No."),
        ("Name,Staff Number", "Staff Number"),
        ("Name,Personalnummer", "Personalnummer"),
        ("Kundennummer,Name", "Kundennummer"),
        ("LAD23NM,LAD23CD", "LAD23CD"),
        ("District,District No", "District No"),
        ("Name,Phone Number", "Name"),
        ("S. No,Name", "Name"),
        ("Payroll No,GEOID", "GEOID"),
    ],
)
def test_init_prefers_a_code_to_a_name(workspace, header, expected):
    rows = (
        ["Al,1001", "Bo,1002"]
        if header.startswith(("Name", "LAD", "Dis"))
        else ["1001,Al", "1002,Bo"]
    )
    table = workspace.write("\n".join([header, *rows]))
    assert boltzdiv.init(table, workspace.folder / "s.toml").guesses["id"] == expected
