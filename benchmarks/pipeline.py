"""`boltzdiv run` against one DuckDB statement. Run with `make bench`; see --help for parts."""

import argparse
import os
import time
from contextlib import chdir
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
from measuring import BOLTZDIV, SCENARIO, floor, make, measure, prepare, run

from boltzdiv_flows.runners.prefect_settings import set_defaults
from boltzdiv_flows.runners.server import local_server

PLAYERS = 10_000_000
ROUNDS = 3
PAPER = Path(__file__).parents[1] / "data" / "paper-homogeneous.toml"
SCHEME = """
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


def say(what, figure, target):
    print(f"| {what} | {figure} | {target} |", flush=True)


def over_the_floor(what, name, target):
    rounds = [(*run()[:2], floor(name)) for _ in range(ROUNDS)]
    seconds, memory, base = map(median, zip(*rounds, strict=True))
    ratio = median(ours / least for ours, _, least in rounds)
    say(what, f"{ratio:.2f}× the floor ({seconds:.1f} s, {base:.1f} s); {memory:.1f} GB", target)


def against_the_floor():
    for name in ("players.csv", "players.parquet"):
        prepare(name, PLAYERS, 100_000)
        over_the_floor(f"10M players from {name}", name, "1.8×; 1.5 GB")


def scheme():
    prepare("players.parquet", PLAYERS, 100_000)
    make(TEAMS)
    Path("scenario.toml").write_text(SCHEME)
    over_the_floor("With size, shared β, two levels and a join", "players.parquet", "4×")


def caps():
    for label, dropped in (("by state", ""), ("as one group", 'group = "state"')):
        options = ["--set=pool.levy=0.02"]
        text = (PAPER.parent / "us-means-tested.toml").read_text()
        text = text.replace('"us-', f'"{PAPER.parent}/us-').replace(dropped, "")
        Path("us.toml").write_text(text)
        rounds = [
            (
                run("us.toml", *options, "--set=players.cap=3000").seconds,
                run("us.toml", *options).seconds,
            )
            for _ in range(ROUNDS)
        ]
        capped, ratio = median(a for a, _ in rounds), median(a / b for a, b in rounds)
        say(
            f"The US table with a cap, {label}", f"{ratio:.2f}× that without ({capped:.1f} s)", "2×"
        )


def untidy():
    prepare("clean.csv", PLAYERS // 5, 20_000)
    rows = (
        Path("clean.csv")
        .read_bytes()
        .replace(b",", b";")
        .replace(b".", b",")
        .replace(b"\n", b"\r\n")
    )
    title = "Bedürftige nach Größe\r\nStand: März\r\n\r\n".encode("cp1252")
    Path("untidy.csv").write_bytes(title + rows.replace(b";g", ";ü".encode("cp1252")))
    Path("untidy.toml").write_text(SCENARIO.format(source="untidy.csv"))
    rounds = [(run("untidy.toml").seconds, run().seconds) for _ in range(ROUNDS)]
    seconds, ratio = median(a for a, _ in rounds), median(a / b for a, b in rounds)
    say(
        "2M rows of cp1252 with a title and decimal commas",
        f"{ratio:.2f}× the clean file ({seconds:.1f} s)",
        "2×",
    )


def dask():
    """The same on 1,000 rows stands for the start-up."""
    from distributed import LocalCluster

    set_defaults()
    os.environ["PREFECT_HOME"] = str(Path("prefect").absolute())
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
        env={"PREFECT_LOGGING_LEVEL": "WARNING"},
    )
    with local_server(None) as api, cluster:
        spread = ["--dask", cluster.scheduler_address, "--set=publish.rows=rows"]

        def times(name, players):
            prepare(name, players, players // 100)
            return run("scenario.toml", *spread, PREFECT_API_URL=api).processor, run().processor

        for name in ("players.parquet", "players.csv"):
            rounds = [
                np.subtract(times(name, PLAYERS), times(f"few_{name}", 1_000))
                for _ in range(ROUNDS - 1)
            ]
            left, local = np.mean(rounds, axis=0)
            say(
                f"On Dask from {name}: processor time in the flow",
                f"{left / local:.0%} of a local run's ({left:.1f} s, {local:.1f} s)",
                "20%",
            )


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
        seconds, memory, _ = measure(
            *BOLTZDIV, "run", "scenario.toml", *(f"--set={key}" for key in keys)
        )
        figure = f"{seconds / base:.1f}× a run from CSV ({seconds:.0f} s); {memory:.1f} GB"
        say(f"{players:,} players {way} PostgreSQL", figure, "completes")


def huge():
    prepare("players.parquet", PLAYERS, 100_000)
    base = median(run()[0] for _ in range(ROUNDS))
    prepare("huge.parquet", 10 * PLAYERS, 1_000_000)
    seconds, memory, _ = run()
    say(
        "100M players",
        f"{seconds / base:.1f}× the time of 10M ({seconds:.0f} s); {memory:.1f} GB",
        "11×; 3 GB",
    )


def main():
    parts = {
        part.__name__: part
        for part in (
            small,
            recipes,
            caps,
            against_the_floor,
            scheme,
            untidy,
            answers,
            shapes,
            prefect,
            dask,
            postgres,
            huge,
        )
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
