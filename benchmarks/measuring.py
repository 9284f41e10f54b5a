"""The tables that the pipeline is timed on, and how a command is measured."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

BOLTZDIV = [sys.executable, "-m", "boltzdiv"]
SCENARIO = """
[players]
source = "{source}"
id = "id"
group = "team"
weight = "weight"
contribution = "contribution"
need = "need"

[pool]
amount_per_group = "0.8 * sum(need * weight)"
"""
LEVELS_SCENARIO = """
[players]
source = "players.parquet"
id = "id"
group = ["region", "team"]
weight = "weight"
contribution = "contribution"
size = "need * cost"
need = "need * cost"

[[players.join]]
source = "teams.parquet"
on = "team"

[pool]
total = 1e13

[[pool.levels]]
by = "region"
floor = 1.9e11

[[pool.levels]]
by = "team"

[model]
shared_beta = true
"""
TEAMS = """COPY (SELECT printf('g%07d', range) AS team, printf('r%02d', range % 50) AS region,
                        0.8 + range % 7 / 10 AS cost FROM range(100000)) TO 'teams.parquet'"""
# Hashes of the row number stand in for random draws, so that the table is the same every time.
TABLE = """
CREATE MACRO uniform(i, salt) AS (hash(hash(i) // 7 + salt) % 1000000000 + 0.5) / 1e9;
CREATE MACRO normal(i, salt) AS sqrt(-2 * ln(uniform(i, salt))) * cos(2 * pi() * uniform(i, salt + 1));
COPY (
    SELECT printf('p%09d', i) AS id, printf('g%07d', i % {groups}) AS team,
           round(exp(10 + 0.9 * normal(i, 1)), 2) AS contribution,
           round(exp(10 + 0.48 * normal(i, 1) + 0.36 * normal(i, 3)), 2) AS need,
           round(1 + 99 * uniform(i, 5), 2) AS weight
    FROM (SELECT range AS i FROM range({players}) ORDER BY hash(range))
) TO '{path}'
"""
# The least that any tool must do: read, sort, compute a few columns, and store.
DUCKDB_ALONE = """
import duckdb, sys
with duckdb.connect("alone.duckdb") as con:
    con.execute('''CREATE TABLE result AS
        SELECT *, 0.8 * need AS a, 0.8 * need * weight AS b, contribution - need AS c,
               tanh(contribution / need) AS d
        FROM query_table(?) ORDER BY team, id''', [sys.argv[1]])
"""


class Measured(NamedTuple):
    seconds: float
    memory: float
    """At the peak, in GB, over the process and all its workers."""
    processor: float
    """Seconds, likewise."""


def measure(*command, **environment):
    start, ended, peaks = time.perf_counter(), threading.Event(), [0]
    environment = os.environ | {"PREFECT_API_URL": ""} | environment
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )

    def watch():
        while not ended.wait(0.2):
            with suppress(psutil.Error):
                peaks.append(
                    sum(
                        one.memory_info().rss
                        for one in [process, *process.children(recursive=True)]
                    )
                )

    threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(process.pid, 0)
    ended.set()
    if status:
        sys.exit(f"failed: {command}")
    alone = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1_024)
    return Measured(
        time.perf_counter() - start, max(alone, *peaks) / 1e9, usage.ru_utime + usage.ru_stime
    )


def make(script):
    """Run SQL in a child process, so that measured processes do not inherit its memory."""
    measure(sys.executable, "-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", script)


def prepare(name, players, groups):
    if not Path(name).exists():
        make(TABLE.format(players=players, groups=groups, path=name))
    Path("scenario.toml").write_text(SCENARIO.format(source=name))


def run(scenario="scenario.toml", *options, **environment):
    Path("boltzdiv.duckdb").unlink(missing_ok=True)
    return measure(*BOLTZDIV, "run", scenario, *options, **environment)


def duckdb_alone(name):
    Path("alone.duckdb").unlink(missing_ok=True)
    return measure(sys.executable, "-c", DUCKDB_ALONE, name).seconds
