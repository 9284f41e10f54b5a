"""Write the fixture of the current format. Run once, after adding a migration."""

import gzip
import json
import shutil
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

import boltzdiv
from boltzdiv_sql.schema import VIEWS, migrations

HERE = Path(__file__).resolve().parent
STEM = HERE / str(len(migrations()))

with TemporaryDirectory() as folder, chdir(folder):
    shutil.copytree(HERE.parents[2] / "data", ".", dirs_exist_ok=True)
    bonus, paper = Path("team-bonus.toml").read_text(), Path("paper-homogeneous.toml").read_text()
    Path("team-bonus.toml").write_text(bonus.replace("[pool]", 'keep = "salary"\n[pool]'))
    Path("failed.toml").write_text(paper.replace('"need"', '"need - 5"'))
    Path("skipped.toml").write_text('on_bad_rows = "skip"\n' + Path("failed.toml").read_text())
    for name in ("paper-homogeneous", "paper-heterogeneous", "team-bonus", "skipped"):
        boltzdiv.run(f"{name}.toml")
    boltzdiv.run(
        "company-bonus.toml",
        set={"pool.unit": None, "players.where": "salary < 60000", "players.keep": None},
    )
    with suppress(boltzdiv.HeldError):
        boltzdiv.run("skipped.toml", set={"checks.max_rejected": 0})
    with suppress(boltzdiv.InputError):
        boltzdiv.run("failed.toml")
    with duckdb.connect("boltzdiv.duckdb", read_only=True) as con:
        rows = {view: len(con.execute(f"FROM {view}").fetchall()) for view in VIEWS}
    STEM.with_suffix(".json").write_text(json.dumps(rows, indent=2) + "\n")
    STEM.with_suffix(".duckdb.gz").write_bytes(gzip.compress(Path("boltzdiv.duckdb").read_bytes()))
