"""Fresh environments: our own packages, and older DuckDB clients. These reach the package index."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from boltzdiv_sql import row_tables
from boltzdiv_sql.schema import VIEWS
from tiers import tiered
from workspace import DATA, PAPER, ROOT

UV = shutil.which("uv") or Path(sys.executable).with_name("uv")


def environment(folder, requirement):
    subprocess.run([UV, "venv", "--quiet", "--python", sys.executable, folder], check=True)
    subprocess.run([UV, "pip", "install", "--quiet", "--python", folder, requirement], check=True)
    return folder / "bin"


@pytest.mark.parametrize("way", tiered(slow=["wheel"], long=["git"]))
def test_an_install_runs_outside_the_checkout(workspace, way):
    requirement = f"git+file://{ROOT}"
    if way == "wheel":
        subprocess.run([UV, "build", "--quiet", "--out-dir", "dist", ROOT], check=True)
        (requirement,) = workspace.folder.glob("dist/*.whl")
    command = environment(workspace.folder / "env", requirement) / "boltzdiv"
    scenario = DATA / "paper-heterogeneous.toml"
    assert "3.585373" in subprocess.check_output([command, "run", scenario], text=True)
    subprocess.run([command, "report", "--out", "r.html"], check=True)
    subprocess.run([command, "init", DATA / "company-staff.csv", "--recipe", "bonus"], check=True)
    subprocess.run([command, "run", "company-staff.toml", "--set", "pool.total=6e5"], check=True)
    refused = subprocess.run(
        [command, "run", scenario, "--dask", "x"], capture_output=True, text=True
    )
    assert (refused.returncode, "pip install 'boltzdiv[dask]'" in refused.stderr) == (2, True)
    for extra, change in {
        "postgres": "publish.postgres=postgresql://127.0.0.1/x",
        "s3": "players.source=s3://x/y",
    }.items():
        refused = subprocess.run(
            [command, "run", scenario, "--set", change], capture_output=True, text=True
        )
        assert (refused.returncode, f"pip install 'boltzdiv[{extra}]'" in refused.stderr) == (
            2,
            True,
        )


@pytest.mark.parametrize("requirement", tiered(slow=["duckdb==1.0.0"], long=["duckdb<2"]))
def test_a_1x_client_reads_every_view(workspace, requirement, monkeypatch):
    workspace.run(DATA / "paper-heterogeneous.toml")
    workspace.run(DATA / "team-bonus.toml")
    workspace.run(DATA / "company-bonus.toml")
    workspace.divide(
        PAPER + "6,x,1\n",
        on_bad_rows="skip",
        players__income="c",
        pool__levy=0.1,
        players__keep="id",
        checks__max_rejected=0.5,
    )
    workspace.run(workspace.large_scenario(130_000, 3, name="large"))
    monkeypatch.setattr(row_tables, "OWN_TABLES_FROM", 0)
    for name in ("paper-heterogeneous", "company-bonus"):
        workspace.run(DATA / f"{name}.toml", set={"name": f"{name} apart"})
        workspace.run(
            DATA / f"{name}.toml",
            set={"name": f"{name} in files", "publish.rows": str(workspace.folder / "rows")},
        )
    queries = [
        "SELECT count(*), count(COLUMNS(*)), "
        f"sum(coalesce(TRY_CAST(COLUMNS(*)::VARCHAR AS DOUBLE), 0)) FROM {schema}.{view}"
        for schema in ("main", "latest")
        for view in VIEWS
    ]
    script = """import duckdb, json, sys
con = duckdb.connect("store.duckdb", read_only=True)
con.execute("SET enable_progress_bar = false")
print(json.dumps([con.execute(query).fetchall()[0] for query in sys.argv[1:]]))"""
    python = environment(workspace.folder / "env", requirement) / "python"
    answers = json.loads(subprocess.check_output([python, "-c", script, *queries]))
    for query, answer in zip(queries, answers, strict=True):
        assert answer[0] > 0
        assert answer == pytest.approx(list(workspace.rows(query)[0]), rel=1e-9), query
