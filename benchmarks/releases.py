"""Compare whole runs of this checkout with those of another installed release.

python benchmarks/releases.py OTHER/.venv/bin/python [CASE ...]

The two take turns on the same files, so that a change in the machine's speed affects both alike.
"""

import argparse
import sys
from contextlib import chdir
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measuring import LEVELS_SCENARIO, TEAMS, make, measure, prepare

DATA = Path(__file__).parents[1] / "data"


def generated(name, players, groups, *changes):
    prepare(name, players, groups)
    return ["run", "scenario.toml", *(f"--set={change}" for change in changes)]


def levels(players):
    prepare("players.parquet", players, 100_000)
    make(TEAMS)
    Path("scenario.toml").write_text(LEVELS_SCENARIO)
    return ["run", "scenario.toml"]


US_CAPPED = ["--set=pool.levy=0.02", "--set=players.cap=3000"]
SEEK = ["--vary", "pool.levy=0..0.5", "--until", "poverty_after <= 0.5 * poverty_before"]
BOUNDS = ["players.floor=0.4 * need", "players.cap=1.2 * need"]
# Each writes its files for a number of players, and returns the command's arguments.
CASES = {
    "paper": lambda _: ["run", DATA / "paper-homogeneous.toml"],
    "family-support": lambda _: ["run", DATA / "us-family-support.toml"],
    "grants": lambda _: ["run", DATA / "school-grants-2018.toml"],
    "caps": lambda _: ["run", DATA / "us-means-tested.toml", *US_CAPPED],
    "seek": lambda _: ["seek", DATA / "us-family-support.toml", *SEEK],
    "parquet": lambda players: generated("players.parquet", players, 100_000),
    "csv": lambda players: generated("players.csv", players, 100_000),
    "bounds": lambda players: generated("players.parquet", players, 100_000, *BOUNDS),
    "levels": levels,
    "one-group": lambda players: generated("one.parquet", players, 1),
    "groups-of-5": lambda players: generated("fives.parquet", players, players // 5),
}


def timed(python, arguments):
    Path("boltzdiv.duckdb").unlink(missing_ok=True)
    return measure(python, "-m", "boltzdiv", *arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path, help="the Python of the other release's environment")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--players", type=int, default=10_000_000, help="in generated tables")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    pythons = sys.executable, options.python.absolute()
    print("| Case | Time, this / other | Seconds | Peak GB |\n|---|---|---|---|")
    with TemporaryDirectory() as folder, chdir(folder):
        for name in options.cases or CASES:
            arguments = CASES[name](options.players)
            rounds = [[timed(one, arguments) for one in pythons] for _ in range(options.rounds)]
            ratio = median(this.seconds / other.seconds for this, other in rounds)
            sides = list(zip(*rounds, strict=True))
            seconds = " / ".join(f"{median(run.seconds for run in side):.2f}" for side in sides)
            memory = " / ".join(f"{median(run.memory for run in side):.2f}" for side in sides)
            print(f"| {name} | {ratio:.2f}× | {seconds} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
