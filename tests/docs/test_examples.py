"""The examples in the guides and the manual run, and print what the pages show."""

import re
import shlex
import shutil

import pytest

from boltzdiv.cli import main
from pages import blocks, table_rows
from workspace import DATA, ROOT


@pytest.mark.slow
@pytest.mark.parametrize("page", ["grants", "bonuses", "transfers", "commands", "python"])
def test_each_text_block_holds_lines_that_the_example_above_it_prints(workspace, capsys, page):
    shutil.copytree(DATA, "data")
    source = (ROOT / f"docs/{page}.md").read_text()
    found = re.findall(r"```(python|sh|text)\n(.*?)```", source, re.S)
    assert any(language == "text" for language, _ in found)
    namespace, printed = {}, ""
    for language, block in found:
        if language == "text":
            for line in block.splitlines():
                assert " ".join(line.split()) in printed
            continue
        if language == "python":
            exec(block, namespace)
        else:
            for command in block.replace("\\\n", "").splitlines():
                assert main(shlex.split(command, comments=True)[1:]) == 0, capsys.readouterr().err
        printed = " ".join("".join(capsys.readouterr()).split())
    for written in re.findall(r"^boltzdiv .*--(?:out|to) (\S+)", source, re.M):
        assert (workspace.folder / written).exists()


def test_reading_published_parquet_as_the_page_on_bi_tools_shows(workspace):
    shutil.copy(DATA / "bonus-staff.csv", workspace.folder)
    scenario = blocks("README.md", "toml")[0] + blocks("docs/bi.md", "toml")[0]
    workspace.run(workspace.write(scenario, "s.toml"))
    for block in blocks("docs/bi.md", "python"):
        exec(block, namespace := {})
    assert namespace["allocations"].sum("payout").fetchall() == [(60_000,)]


def test_the_table_of_the_models_example():
    exec(blocks("docs/model.md", "python")[0], namespace := {})
    rows = table_rows((ROOT / "docs/model.md").read_text())
    start = rows.index(["Potential", "Need", "Allocation", "Utility"]) + 1
    shown = [float(row[2]) for row in rows[start : start + 5]]
    assert shown == namespace["division"].allocation.round(2).tolist()


def test_the_climate_recipe(workspace):
    table = "country,population,co2,cumulative_co2,gdp\nA,1e9,9000,4e5,4e13\nB,3e9,6000,1e5,2e13\nC,1e6,1,9,\n"
    workspace.write(table, "countries.csv")
    summary = workspace.run(workspace.write(blocks("docs/scenario.md", "toml")[-1], "s.toml"))
    # Two players can always follow ability exactly, which is GDP of 2 to 1.
    assert workspace.column("allocation_total") == pytest.approx([2e10 / 3, 1e10 / 3])
    assert (summary.rows_filtered, summary.warnings) == (1, [])
