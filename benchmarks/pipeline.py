"""Time whole runs of `boltzdiv`. `make bench` runs this; --help lists its parts."""

import argparse
import os
import time
from contextlib import chdir
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
from measuring import (
    BOLTZDIV,
    LEVELS_SCENARIO,
    SCENARIO,
    TEAMS,
    duckdb_alone,
    make,
    measure,
    prepare,
    run,
)

from boltzdiv_flows.runners.prefect_settings import set_defaults
from boltzdiv_flows.runners.server import local_server

PLAYERS = 10_000_000
ROUNDS = 3
PAPER = Path(__file__).parents[1] / "data" / "paper-homogeneous.toml"


def print_row(what, figure):
    print(f"| {what} | {figure} |", flush=True)


def against_duckdb(what, name):
    rounds = [(*run()[:2], duckdb_alone(name)) for _ in range(ROUNDS)]
    seconds, memory, base = map(median, zip(*rounds, strict=True))
    ratio = median(ours / least for ours, _, least in rounds)
    print_row(what, f"{ratio:.2f}× DuckDB alone ({seconds:.1f} s, {base:.1f} s); {memory:.1f} GB")


def plain():
    for name in ("players.csv", "players.parquet"):
        prepare(name, PLAYERS, 100_000)
        against_duckdb(f"10M players from {name}", name)


def levels():
    prepare("players.parquet", PLAYERS, 100_000)
    make(TEAMS)
    Path("scenario.toml").write_text(LEVELS_SCENARIO)
    against_duckdb("With size, shared β, two levels and a join", "players.parquet")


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
        print_row(
            f"The US table with a cap, {label}", f"{ratio:.2f}× that without ({capped:.1f} s)"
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
    print_row(
        "2M rows of cp1252 with a title and decimal commas",
        f"{ratio:.2f}× the clean file ({seconds:.1f} s)",
    )


def labelled_names():
    """Names such as "All Saints" have a word that can mean a total, so each must be checked."""
    prepare("named.parquet", PLAYERS // 2, 50_000)
    cases = {"one id": "id = 'p000012345'", "1% of the ids": "hash(id) % 100 = 0"}
    Path("labelled.toml").write_text(SCENARIO.format(source="labelled.parquet"))
    for label, condition in cases.items():
        ids = f"if({condition}, 'All Saints School ' || id, id) AS id"
        make(f"COPY (SELECT * REPLACE ({ids}) FROM 'named.parquet') TO 'labelled.parquet'")
        rounds = [(run("labelled.toml").seconds, run().seconds) for _ in range(ROUNDS)]
        seconds, ratio = median(a for a, _ in rounds), median(a / b for a, b in rounds)
        print_row(
            f'5M players, {label} with "All Saints"',
            f"{ratio:.2f}× the clean table ({seconds:.1f} s)",
        )


def dask():
    """Start-up is measured on 1,000 rows, and subtracted."""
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
        on_dask = ["--dask", cluster.scheduler_address, "--set=publish.rows=rows"]

        def times(name, players):
            prepare(name, players, players // 100)
            return run("scenario.toml", *on_dask, PREFECT_API_URL=api).processor, run().processor

        for name in ("players.parquet", "players.csv"):
            rounds = [
                np.subtract(times(name, PLAYERS), times(f"few_{name}", 1_000))
                for _ in range(ROUNDS - 1)
            ]
            left, local = np.mean(rounds, axis=0)
            print_row(
                f"On Dask from {name}: processor time in the flow",
                f"{left / local:.0%} of a local run's ({left:.1f} s, {local:.1f} s)",
            )


def queries():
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
        print_row(f"One {condition.partition('_')[0]}'s rows, slowest view", f"{max(times):.2f} s")
    seconds = median(measure(*BOLTZDIV, "report", "--out", "report.html")[0] for _ in range(ROUNDS))
    print_row("Its report", f"{seconds:.1f} s; {Path('report.html').stat().st_size / 1e6:.2f} MB")


def query(sql):
    with duckdb.connect("boltzdiv.duckdb", read_only=True) as con:
        start = time.perf_counter()
        con.execute(sql).fetchall()
        return time.perf_counter() - start


def shapes():
    for label, groups in (("One group of 10M", 1), ("2M groups of 5", PLAYERS // 5)):
        prepare(f"{groups}.parquet", PLAYERS, groups)
        print_row(label, "{:.1f} s; {:.1f} GB".format(*run()))


def small():
    print_row("The paper's example, new store", f"{median(run(PAPER)[0] for _ in range(7)):.2f} s")
    print_row("`--help`", f"{median(measure(*BOLTZDIV, '--help')[0] for _ in range(7)):.2f} s")


def recipes():
    data = PAPER.parent
    seconds = median(run(data / "us-family-support.toml")[0] for _ in range(ROUNDS))
    print_row("`us-family-support`", f"{seconds:.1f} s")
    seek = ["--vary", "pool.levy=0..0.5", "--until", "poverty_after <= 0.5 * poverty_before"]
    sought = median(
        measure(*BOLTZDIV, "seek", data / "us-family-support.toml", *seek)[0] for _ in range(ROUNDS)
    )
    print_row("A seek of its levy", f"{sought / seconds:.1f}× one run")
    years = [data / f"school-grants-{year}.toml" for year in (2018, 2019)]
    rounds = [(run(years[0])[0], measure(*BOLTZDIV, "run", years[1])[0]) for _ in range(ROUNDS)]
    print_row(
        "The school grants, 2018 and then 2019",
        "{:.1f} s and {:.1f} s".format(*map(median, zip(*rounds, strict=True))),
    )


def prefect():
    prepare("players.parquet", PLAYERS, 100_000)
    set_defaults()
    os.environ["PREFECT_HOME"] = str(Path("prefect").absolute())
    with local_server(None) as api:
        extra = median(run(PREFECT_API_URL=api)[0] - run()[0] for _ in range(ROUNDS))
    print_row("10M players through a Prefect server", f"{extra:.1f} s more")


def postgres():
    """BOLTZDIV_POSTGRES is the URL of a scratch database, in which a table and a schema are created."""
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
        print_row(f"{players:,} players {way} PostgreSQL", figure)


def huge():
    prepare("players.parquet", PLAYERS, 100_000)
    base = median(run()[0] for _ in range(ROUNDS))
    prepare("huge.parquet", 10 * PLAYERS, 1_000_000)
    seconds, memory, _ = run()
    print_row(
        "100M players", f"{seconds / base:.1f}× the time of 10M ({seconds:.0f} s); {memory:.1f} GB"
    )


def main():
    parts = {
        part.__name__: part
        for part in (
            small,
            recipes,
            caps,
            plain,
            levels,
            untidy,
            labelled_names,
            queries,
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
    print("| Case | Measured |\n|---|---|")
    with TemporaryDirectory() as folder, chdir(folder):
        for name in chosen:
            parts[name]()


if __name__ == "__main__":
    main()
