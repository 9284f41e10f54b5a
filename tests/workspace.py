"""A user's folder: write tables and scenarios in it, run the product, query the store."""

import contextlib
import glob
import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np
import polars as pl
import pytest

import boltzdiv
from boltzdiv.cli import main

ROOT = Path(__file__).parents[1]
DATA, CASES = ROOT / "data", ROOT / "tests" / "cases"
PAPER = "id,c,need\n1,5,4\n2,10,10\n3,20,24\n4,25,34\n5,40,53\n"
BASE = {
    "players.source": "t.csv",
    "players.id": "id",
    "players.contribution": "c",
    "players.need": "need",
    "pool.amount_per_group": 100,
}
COMMAND = [sys.executable, "-m", "boltzdiv"]


class CliResult(NamedTuple):
    code: int
    out: str
    err: str


class Workspace:
    def __init__(self, folder, empty_store=None):
        self.empty_store = empty_store
        self.folder, self.store = folder, folder / "store.duckdb"

    def write(self, content, name="t.csv"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def scenario(self, table=None, file="s.toml", **keys):
        """BASE with changes: players__group="g" sets players.group, and None drops a key."""
        if table is not None:
            self.write(table)
        merged = BASE | {key.replace("__", "."): value for key, value in keys.items()}
        lines = [
            f"{key} = {json.dumps(value)}" for key, value in merged.items() if value is not None
        ]
        return self.write("\n".join(lines), file)

    def large_scenario(self, players, groups, **keys):
        """A scenario on a seeded Parquet table."""
        rng = np.random.default_rng(players)
        pl.DataFrame(
            {
                "id": rng.permutation(players),
                "g": rng.integers(groups, size=players),
                "c": rng.lognormal(size=players),
                "need": rng.lognormal(size=players),
            }
        ).write_parquet(self.folder / "t.parquet")
        own = {"players__source": "t.parquet", "players__group": "g"}
        return self.scenario(**own | {"pool__amount_per_group": "0.8 * sum(need)"} | keys)

    def run(self, scenario, **options):
        if self.empty_store and not self.store.exists() and self.store.parent.exists():
            self.store.write_bytes(self.empty_store)  # creating one is most of a small run's time
        return boltzdiv.run(scenario, self.store, **options)

    def divide(self, table=None, **keys):
        return self.run(self.scenario(table, **keys))

    def scheme(self, table=None, options=None, **keys):
        """As `divide`, for keys that hold sections or frames."""
        changes = {key.replace("__", "."): value for key, value in keys.items()}
        return self.run(self.scenario(table), set=changes, **options or {})

    def refusal(self, table=None, **keys):
        """The message, having checked that no results were stored."""
        with pytest.raises(boltzdiv.InputError) as caught:
            is_nested = any(key.endswith(("join", "levels")) for key in keys)
            (self.scheme if is_nested else self.divide)(table, **keys)
        if self.store.exists():
            assert self.one("SELECT count(*) FROM allocations") == 0
        return str(caught.value)

    def rows(self, query, *params):
        with duckdb.connect(self.store, read_only=True) as con:
            return con.execute(query, params).fetchall()

    def frame(self, query, *params):
        with duckdb.connect(self.store, read_only=True) as con:
            return con.sql(query, params=params).pl()

    def one(self, query, *params):
        return self.rows(query, *params)[0][0]

    def column(self, name, view="allocations"):
        return [
            row[0]
            for row in self.rows(f"SELECT {name} FROM latest.{view} ORDER BY group_id, player_id")
        ]

    def results(self):
        return self.rows("SELECT * EXCLUDE (run_id, scenario) FROM latest.allocations ORDER BY ALL")

    def arguments(self, arguments):
        store = [] if arguments[0] in ("init",) else ["--store", self.store]
        return [str(argument) for argument in (*arguments, *store)]

    def cli(self, *arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                code = main(self.arguments(arguments))
            except SystemExit as stop:
                code = stop.code
        return CliResult(code, out.getvalue(), err.getvalue())

    def start(self, *arguments, **options):
        """The real command, in a process of its own."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*COMMAND, *self.arguments(arguments)]
        return subprocess.Popen(command, cwd=self.folder, **pipes | options)

    def shell(self, *arguments, **options):
        return finish(self.start(*arguments, **options))

    def scratch(self):
        return sorted(path.name for path in self.folder.glob("store.duckdb?*"))


HOLD = "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); print(flush=True); input()"


@contextlib.contextmanager
def held(path):
    with subprocess.Popen([sys.executable, "-c", HOLD, path], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        try:
            yield holder
        finally:
            holder.kill()


def heed_signals():
    """A `preexec_fn`: under nohup or in the background, a child would inherit these as ignored."""
    for number in (signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return CliResult(process.returncode, out, err)


def found(folder, pattern):
    """For folders that a running process may remove, which would make Path.glob raise."""
    return set(glob.glob(pattern, root_dir=folder, include_hidden=True))  # noqa: PTH207


def wait_for(condition, seconds=180, pause=0.2):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return result
