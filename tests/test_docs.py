"""The docs name all that exists, and their examples run."""

import re
import shutil

import pytest

from boltzdiv.arguments import build_parser
from boltzdiv_flows.scenario_file import GOOD, KEYS, READ
from boltzdiv_sql.dictionary import data_dictionary
from desk import DATA, ROOT

PAGES = [ROOT / "README.md", DATA / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def test_the_data_dictionary_is_current():
    assert (ROOT / "docs/data-dictionary.md").read_text() == data_dictionary(), "run `make docs`"


def test_every_public_view_and_column_has_a_comment(examples):
    for catalogue in ("duckdb_views()", "duckdb_columns()"):
        public = f"FROM {catalogue} WHERE schema_name IN ('main', 'latest') AND NOT internal"
        assert examples.one(f"SELECT bool_and(coalesce(length(comment), 0) > 5) {public}")


def test_every_command_and_option_is_documented():
    page = (ROOT / "docs/commands.md").read_text()
    commands = next(action.choices for action in build_parser()._actions if action.choices)
    for name, parser in commands.items():
        options = set(re.findall(r"--[a-z-]+", parser.format_usage()))
        assert [word for word in (f"boltzdiv {name}", *options) if word not in page] == []


def test_every_scenario_key_is_documented():
    pages = (ROOT / "docs/scenario.md").read_text() + (ROOT / "docs/reading.md").read_text()
    keys = {*KEYS, *READ, *GOOD, *(k for v in KEYS.values() if isinstance(v, dict) for k in v)}
    assert [key for key in keys if not re.search(rf"`\[?(\w+\.)?{key}\]?`", pages)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("query", blocks("docs/queries.md", "sql"))
def test_queries(examples, query):
    assert examples.rows(query)


def test_the_readme_scenario_and_the_python_examples(desk, capsys):
    shutil.copytree(DATA, "data")
    scenario = blocks("README.md", "toml")[0] + blocks("docs/bi.md", "toml")[0]
    desk.run(desk.write(scenario.replace("bonus-staff", "data/bonus-staff"), "s.toml"))
    for page in ("README.md", "docs/commands.md", "docs/bi.md"):
        exec(blocks(page, "python")[0], {})
    assert capsys.readouterr().out.startswith("0.028776")


def test_the_climate_recipe(desk):
    table = "country,population,co2,cumulative_co2,gdp\nA,1e9,9000,4e5,4e13\nB,3e9,6000,1e5,2e13\nC,1e6,1,9,\n"
    desk.write(table, "countries.csv")
    summary = desk.run(desk.write(blocks("docs/scenario.md", "toml")[-1], "s.toml"))
    # Two players can always follow ability exactly, which is GDP of 2 to 1.
    assert desk.column("allocation_total") == pytest.approx([2e10 / 3, 1e10 / 3])
    assert (summary.rows_filtered, summary.warnings) == (1, [])
