"""The README's tables and examples are what the product gives."""

import ast
import shlex
import shutil

import polars as pl
import pytest

from boltzdiv.cli import main
from pages import blocks
from workspace import DATA


def test_the_table_in_gives_the_table_out(workspace):
    rows = [
        line.replace("→", "").split() for line in blocks("README.md", "text")[0].splitlines()[2:]
    ]
    workspace.divide("id,c,need\n" + "\n".join(",".join(row[:3]) for row in rows))
    found = workspace.rows(
        "SELECT player_id, printf('%.2f', allocation) FROM allocations ORDER BY 1"
    )
    assert found == [tuple(row[3:]) for row in rows]
    assert len(found) == 5


@pytest.mark.slow
def test_the_example_commands_give_the_stated_fall_in_child_poverty(workspace, capsys):
    shutil.copytree(DATA, "data")
    (commands,) = [block for block in blocks("README.md", "sh") if "run data/" in block]
    for line in commands.splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    (children,) = [words[1:] for words in printed if words[:1] == ["children"] and len(words) == 3]
    assert [round(float(rate), 3) for rate in children] == [0.330, 0.213]
    assert (workspace.folder / "report.html").exists()


def test_the_scenario_pays_the_whole_pool(workspace):
    shutil.copy(DATA / "bonus-staff.csv", workspace.folder)
    workspace.run(workspace.write(blocks("README.md", "toml")[0], "s.toml"))
    assert workspace.one("SELECT sum(payout) FROM allocations") == 60_000


def test_from_pandas_to_polars_in_three_lines(workspace):
    shutil.copytree(DATA, "data")
    block = blocks("README.md", "python")[0]
    exec(block, names := {})
    assert len([line for line in ast.parse(block).body if isinstance(line, ast.Assign)]) == 3
    assert isinstance(names["allocations"], pl.DataFrame)
    assert names["allocations"]["allocation"].sum() == pytest.approx(60_000)
