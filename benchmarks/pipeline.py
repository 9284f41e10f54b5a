"""`boltzdiv run` against one DuckDB statement. Run with `make bench`; see --help for parts."""

import argparse
import os
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb

from boltzdiv_flows.runners.prefect_settings import set_defaults
from boltzdiv_flows.runners.server import local_server

PLAYERS = 10_000_000
ROUNDS = 3
BOLTZDIV = [sys.executable, "-m", "boltzdiv"]
PAPER = Path(__file__).parents[1] / "data" / "paper-homogeneous.toml"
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
FLOOR = """
import duckdb, sys
with duckdb.connect("floor.duckdb") as con:
    con.execute('''CREATE TABLE result AS
        SELECT *, 0.8 * need AS a, 0.8 * need * weight AS b, contribution - need AS c,
               tanh(contribution / need) AS d
        FROM query_table(?) ORDER BY team, id''', [sys.argv[1]])
"""


def measure(*command, **environment):
    """Seconds, and peak memory in GB."""
    start = time.perf_counter()
    environment = os.environ | {"PREFECT_API_URL": ""} | environment
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(command, env=environment, **quiet).pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def prepare(name, players, groups):
    """In a child process, whose memory the measured ones then cannot inherit."""
    script = TABLE.format(players=players, groups=groups, path=name)
    if not Path(name).exists():
        measure(sys.executable, "-c", "import duckdb, sys; duckdb.execute(sys.argv[1])", script)
    Path("scenario.toml").write_text(SCENARIO.format(source=name))


def run(scenario="scenario.toml", **environment):
    Path("boltzdiv.duckdb").unlink(missing_ok=True)
    return measure(*BOLTZDIV, "run", scenario, **environment)


def floor(name):
    Path("floor.duckdb").unlink(missing_ok=True)
    return measure(sys.executable, "-c", FLOOR, name)[0]


def say(what, figure, target):
    print(f"| {what} | {figure} | {target} |", flush=True)


def against_the_floor():
    for name in ("players.csv", "players.parquet"):
        prepare(name, PLAYERS, 100_000)
        rounds = [(*run(), floor(name)) for _ in range(ROUNDS)]
        seconds, memory, base = map(median, zip(*rounds, strict=True))
        ratio = median(ours / least for ours, _, least in rounds)
        figure = f"{ratio:.2f}× the floor ({seconds:.1f} s, {base:.1f} s); {memory:.1f} GB"
        say(f"10M players from {name}", figure, "2.5×; 3 GB")


def answers():
    """With an income, since the report then has twice as much to measure."""
    prepare("players.parquet", PLAYERS, 100_000)
    Path("scenario.toml").write_text(
        SCENARIO.format(source="players.parquet").replace("contribution =", "income =")
    )
    run()
    views = {
        "player_id = 'p004567890'": ["allocations", "good_allocations", "rule_allocations"],
        "group_id = 'g0067890'": [
            "allocations",
            "rule_summary",
            "distribution",
            "deciles",
            "lorenz",
        ],
    }
    for condition, names in views.items():
        times = [
            median(query(f"FROM latest.{name} WHERE {condition}") for _ in range(ROUNDS))
            for name in names
        ]
        say(
            f"One {condition.partition('_')[0]}'s rows, slowest view",
            f"{max(times):.2f} s",
            "0.5 s",
        )
    seconds = median(measure(*BOLTZDIV, "report", "--out", "report.html")[0] for _ in range(ROUNDS))
    say(
        "Its report",
        f"{seconds:.1f} s; {Path('report.html').stat().st_size / 1e6:.2f} MB",
        "30 s; 5 MB",
    )


def query(sql):
    with duckdb.connect("boltzdiv.duckdb", read_only=True) as con:
        start = time.perf_counter()
        con.execute(sql).fetchall()
        return time.perf_counter() - start


def shapes():
    for label, groups in (("One group of 10M", 1), ("2M groups of 5", PLAYERS // 5)):
        prepare(f"{groups}.parquet", PLAYERS, groups)
        say(label, "{:.1f} s; {:.1f} GB".format(*run()), "completes")


def small():
    say(
        "The paper's example, new store",
        f"{median(run(PAPER)[0] for _ in range(7)):.2f} s",
        "1.5 s",
    )
    say("`--help`", f"{median(measure(*BOLTZDIV, '--help')[0] for _ in range(7)):.2f} s", "0.4 s")


def recipes():
    data = PAPER.parent
    seconds = median(run(data / "us-family-support.toml")[0] for _ in range(ROUNDS))
    say("`us-family-support`", f"{seconds:.1f} s", "10 s")
    seek = ["--vary", "pool.levy=0..0.5", "--until", "poverty_after <= 0.5 * poverty_before"]
    sought = median(
        measure(*BOLTZDIV, "seek", data / "us-family-support.toml", *seek)[0] for _ in range(ROUNDS)
    )
    say("A seek of its levy", f"{sought / seconds:.1f}× one run", "10×")
    years = [data / f"school-grants-{year}.toml" for year in (2018, 2019)]
    rounds = [(run(years[0])[0], measure(*BOLTZDIV, "run", years[1])[0]) for _ in range(ROUNDS)]
    say(
        "The school grants, 2018 and then 2019",
        "{:.1f} s and {:.1f} s".format(*map(median, zip(*rounds, strict=True))),
        "10 s",
    )


def prefect():
    prepare("players.parquet", PLAYERS, 100_000)
    set_defaults()
    os.environ["PREFECT_HOME"] = str(Path("prefect").absolute())
    with local_server(None) as api:
        extra = median(run(PREFECT_API_URL=api)[0] - run()[0] for _ in range(ROUNDS))
    say("10M players through a Prefect server", f"{extra:.1f} s more", "5 s more")


def postgres():
    """BOLTZDIV_POSTGRES is the URL of a database to spare. It gets a table and a schema."""
    import psycopg

    url = os.environ["BOLTZDIV_POSTGRES"]
    players = int(os.environ.get("BOLTZDIV_PLAYERS", PLAYERS))
    prepare("postgres.csv", players, players // 100)
    with psycopg.connect(url) as server, Path("postgres.csv").open("rb") as file:
        server.execute(
            "CREATE TABLE bench (id text, team text, contribution float8, need float8, weight float8)"
        )
        with server.cursor().copy("COPY bench FROM STDIN (FORMAT csv, HEADER)") as rows:
            while chunk := file.read(1 << 20):
                rows.write(chunk)
    base = run()[0]
    changes = {
        "from": [f"players.source={url}", "players.table=bench"],
        "to": [f"publish.postgres={url}"],
    }
    for way, keys in changes.items():
        Path("boltzdiv.duckdb").unlink()
        seconds, memory = measure(
            *BOLTZDIV, "run", "scenario.toml", *(f"--set={key}" for key in keys)
        )
        figure = f"{seconds / base:.1f}× a run from CSV ({seconds:.0f} s); {memory:.1f} GB"
        say(f"{players:,} players {way} PostgreSQL", figure, "completes")


def huge():
    prepare("players.parquet", PLAYERS, 100_000)
    base = median(run()[0] for _ in range(ROUNDS))
    prepare("huge.parquet", 10 * PLAYERS, 1_000_000)
    seconds, memory = run()
    say(
        "100M players",
        f"{seconds / base:.1f}× the time of 10M ({seconds:.0f} s); {memory:.1f} GB",
        "12×; 8 GB",
    )


def main():
    parts = {
        part.__name__: part
        for part in (small, recipes, against_the_floor, answers, shapes, prefect, postgres, huge)
    }
    parser = argparse.ArgumentParser(
        description="`postgres` needs a server and `huge` 40 GB of disk; they run only if named."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)[:-2]
    print("| Case | Measured | Target |\n|---|---|---|")
    with TemporaryDirectory() as folder, chdir(folder):
        for name in chosen:
            parts[name]()


if __name__ == "__main__":
    main()
