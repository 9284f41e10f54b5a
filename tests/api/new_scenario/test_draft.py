"""`init` writes a valid draft, which leads to a first run."""

import re
import tomllib

import pytest

import boltzdiv


def test_from_a_file_to_a_first_run(workspace):
    workspace.write(
        "Staff\nName;Team;Score;Annual need\nAl;x;1,5;1.000\nBo;x;2;2.000\n", "in/my staff.csv"
    )
    result = workspace.cli("init", "in/my staff.csv")
    assert "id = 'Name', need = 'Annual need', contribution = 'Score', group = 'Team'" in result.out
    assert "Left to fill in: the amount under [pool]" in result.out
    assert "nothing to divide" in workspace.cli("check", "my staff.toml").err

    draft = workspace.folder / "my staff.toml"
    draft.write_text(draft.read_text().replace("# total =", "total ="))
    result = workspace.cli("check", draft)
    for pattern in (
        "encoding +utf-8",
        "semicolon",
        "header +line 2",
        "Annual need +decimal comma",
        "2 read = 2 used",
        "need +3000 +1000 +2000",
        "x +Bo +2 +2000",
    ):
        assert re.search(pattern, result.out), pattern
    assert not list(workspace.folder.glob("*.duckdb*"))
    assert workspace.run(draft).pool == 1000


@pytest.mark.parametrize(
    ("recipe", "missing"),
    [
        (None, "contribution need"),
        ("grant", "where size potential need saturation"),
        ("bonus", "size potential need saturation"),
        ("transfer", "income need size potential saturation"),
    ],
)
def test_a_draft_without_guesses_is_valid_and_marks_each_missing_key(workspace, recipe, missing):
    workspace.write("x,y\n1,2\n1,2\n")
    draft = boltzdiv.init("t.csv", recipe=recipe)
    text = draft.path.read_text()
    assert tomllib.loads(text)["players"] == {"source": "t.csv"}
    assert re.findall(r"^# (\w+) = .*# TO DO", text, re.M) == missing.split()
    keys = [item for item in draft.to_do if item.startswith("players.")]
    assert keys == [f"players.{key}" for key in missing.split()]


def test_an_income_makes_a_contribution_optional(workspace):
    draft = boltzdiv.init(workspace.write("income,need\n1,2\n3,4\n"))
    assert draft.to_do == ["the amount under [pool]"]


IN_POVERTY = "Estimated number of relevant children 5 to 17 years old in poverty"


@pytest.mark.parametrize(
    ("other", "base", "eligible"),
    [
        ("Estimated Total Population", "Estimated Population 5-17", IN_POVERTY),
        ("Total Population", "Population 5-17", f"{IN_POVERTY} who are related to the householder"),
        ("Percent in poverty", "Children of school age", "Children below the poverty line"),
        ("Poverty line", "Pupils on roll", "Pupils eligible for free meals"),
    ],
)
def test_the_grant_recipe_finds_counts_with_long_headings(workspace, other, base, eligible):
    table = workspace.write(f"id,{other},{base},{eligible}\na,34015,6709,778\nb,21786,4086,1228\n")
    guesses = boltzdiv.init(table, recipe="grant").guesses
    assert guesses == {"id": "id", "eligible": eligible, "base": base}
