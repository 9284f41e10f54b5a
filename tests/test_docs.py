"""The docs name all that exists, and their examples run."""

import re
import shlex
import shutil
from itertools import pairwise

import pytest

import boltzdiv
from boltzdiv.cli import main
from boltzdiv.cli.program import build_parser
from boltzdiv_sql.dictionary import data_dictionary
from workspace import DATA, ROOT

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_scenario_and_the_python_examples(workspace, capsys):
    shutil.copytree(DATA, "data")
    scenario = blocks("README.md", "toml")[0] + blocks("docs/bi.md", "toml")[0]
    workspace.run(workspace.write(scenario.replace("bonus-staff", "data/bonus-staff"), "s.toml"))
    for page in ("README.md", "docs/python.md", "docs/bi.md"):
        names = {}
        for block in blocks(page, "python"):
            exec(block, names)
    assert "0.028776" in capsys.readouterr().out


def test_every_public_name_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    methods = [name for name in vars(boltzdiv.Results) if not name.startswith("_")]
    assert [name for name in [*boltzdiv.__all__, *methods] if name not in page] == []


def test_the_climate_recipe(workspace):
    table = "country,population,co2,cumulative_co2,gdp\nA,1e9,9000,4e5,4e13\nB,3e9,6000,1e5,2e13\nC,1e6,1,9,\n"
    workspace.write(table, "countries.csv")
    summary = workspace.run(workspace.write(blocks("docs/scenario.md", "toml")[-1], "s.toml"))
    # Two players can always follow ability exactly, which is GDP of 2 to 1.
    assert workspace.column("allocation_total") == pytest.approx([2e10 / 3, 1e10 / 3])
    assert (summary.rows_filtered, summary.warnings) == (1, [])


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["grants", "bonuses", "transfers"])
def test_a_guides_commands_run_and_give_its_figures(workspace, capsys, guide):
    """Each `text` block holds lines of what the commands above it print."""
    shutil.copytree(DATA, "data")
    said = ""
    for language, block in re.findall(
        r"```(sh|text)\n(.*?)```", (ROOT / f"docs/{guide}.md").read_text(), re.S
    ):
        if language == "text":
            printed = " ".join(said.split())
            assert [
                line for line in block.splitlines() if " ".join(line.split()) not in printed
            ] == [], said
            continue
        words, said = shlex.split(block.replace("\\\n", ""), comments=True), ""
        starts = [at for at, word in enumerate(words) if word == "boltzdiv"]
        for start, end in pairwise([*starts, None]):
            assert main(words[start + 1 : end]) == 0, capsys.readouterr().err
            said += "".join(capsys.readouterr())
    assert list(workspace.folder.glob("*.xlsx")) + list(workspace.folder.glob("*.parquet"))
