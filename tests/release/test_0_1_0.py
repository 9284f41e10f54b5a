"""What a program written against release 0.1.0 relies on. Public names only; never edit to pass."""

import csv
import inspect
import io
import json
import math
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pytest

import boltzdiv
from boltzdiv.cli import main
from release.fingerprints import DATA, EXAMPLES, fingerprint

PINNED = json.loads(Path(__file__).with_name("0.1.0.json").read_text())
PAPER = DATA / "paper-homogeneous.toml"
OPTIONAL = "weight preferences saturation endowment floor cap utility steepness beta"
EVERY_KEY = """
name = "every key"
kind = "benefit"
on_bad_rows = "skip"
[players]
source = "t.csv"
id = ["id"]
group = "g"
where = "c < 100"
keep = ["size", "fixed", "baseline"]
income = "c"
contribution = "2 * c"
potential = "-c"
need = 40
weight = 2
saturation = 3
floor = 1
cap = 90
[players.read]
encoding = "cp1252"
delimiter = ";"
decimal = ","
header_row = 1
last_row = 5
names = ["id", "g", "c", "size", "fixed", "baseline"]
missing = ["?"]
[pool]
levy = 0.5
total = 60
split_by = "sum(size)"
unit = 0.01
[model]
utility = "logistic"
steepness = 2
beta = 0
[publish]
parquet = "bi"
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("release") / "s.duckdb"
    for name in EXAMPLES:
        boltzdiv.run(DATA / f"{name}.toml", path)
    return path


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        return code, capsys.readouterr().out

    return call


def test_the_views_of_every_example(store):
    with duckdb.connect(store, read_only=True) as con:
        for view, pinned in PINNED.items():
            for schema in ("main", "latest"):
                found = [row[:2] for row in con.execute(f"DESCRIBE {schema}.{view}").fetchall()]
                assert found[: len(pinned["columns"])] == list(pinned["columns"].items()), view
            for name in EXAMPLES:
                for column, value in fingerprint(con, view, pinned["columns"], name).items():
                    expected = pytest.approx(pinned[name][column], rel=1e-8)
                    assert value == expected, (view, name, column)


@pytest.mark.parametrize(
    ("name", "positional", "keywords"),
    [
        ("divide", "potential need pool", OPTIONAL),
        ("divide_groups", "sizes potential need pool", f"{OPTIONAL} ceiling threads"),
        (
            "run",
            "scenario_path store",
            "force prefect dask lock_timeout memory_limit batch_rows threads",
        ),
    ],
)
def test_the_functions_take_their_arguments(name, positional, keywords):
    signature = inspect.signature(getattr(boltzdiv, name))
    assert list(signature.bind(*positional.split()).arguments) == positional.split()
    signature.bind(**dict.fromkeys(positional.split() + keywords.split()))


def test_the_flow_takes_its_parameters():
    script = """import inspect
from boltzdiv.flow import run_scenario as flow
print(flow.name, *list(inspect.signature(flow.fn).parameters)[:8])"""
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    names = "boltzdiv scenario store force lock_timeout memory_limit batch_rows threads dask"
    assert said.strip() == names


def test_divide():
    found = boltzdiv.divide([5, 10, 20, 25, 40], [4, 10, 24, 34, 53], 100)
    assert isinstance(found, boltzdiv.Division)
    assert (round(found.beta, 9), found.regime, found.unallocated) == (0.028776177, "interior", 0)
    assert (round(found.total_utility, 7), round(found.ceiling_utility, 4)) == (3.6560277, 3.7504)
    assert found.allocation.round(2).tolist() == [12.18, 14.06, 18.75, 21.66, 33.35]
    assert (found.by_good.shape, found.slope_at_zero > 0) == ((5, 1), True)


def test_divide_groups():
    found = boltzdiv.divide_groups(
        [2, 2], [0, 1, 0, 1], 5, [6, 9], beta=math.log(2), cap=[9, 9, 4, 4], threads=1
    )
    assert isinstance(found, boltzdiv.Divisions)
    np.testing.assert_allclose(found.allocation, [2, 4, 4, 4])
    assert (found.regime.tolist(), found.unallocated.tolist()) == (["fixed"] * 2, [0, 1])
    assert found.ceiling_utility is None


def test_the_summary(tmp_path):
    summary = boltzdiv.run(str(DATA / "team-bonus.toml"), store=str(tmp_path / "s.duckdb"))
    assert isinstance(summary, boltzdiv.RunSummary)
    expected = {"scenario": "team-bonus", "kind": "benefit", "store": str(tmp_path / "s.duckdb")}
    expected |= {"players": 12, "groups": 3, "rows_read": 12, "rows_filtered": 0}
    expected |= {"rows_rejected": 0, "pool": 61500.5, "unallocated": 0, "warnings": []}
    expected |= {"paid": Decimal("61500.50"), "reused": False}
    assert {name: getattr(summary, name) for name in expected} == expected
    assert list(summary.utility) == ["boltzmann", "egalitarian", "contribution", "need"]
    assert (sum(summary.regimes.values()), len(summary.beta)) == (3, 2)
    assert (summary.total_utility, type(summary.notes)) == (summary.utility["boltzmann"], list)
    assert str(summary).startswith(f"team-bonus: run {summary.run_id}")
    assert boltzdiv.run(DATA / "team-bonus.toml", tmp_path / "s.duckdb").reused


def test_the_errors():
    with pytest.raises(boltzdiv.InputError) as caught:
        boltzdiv.divide([1], -1, 1)
    assert isinstance(caught.value, ValueError)
    assert isinstance(caught.value, boltzdiv.BoltzdivError)
    assert issubclass(boltzdiv.StoreBusyError, boltzdiv.BoltzdivError)


def test_every_key_and_kept_columns_of_any_name(command):
    rows = [
        "a;b;c;d;e;f",
        "1;x;10,0;1;yes;1,5",
        "2;y;20;2;no;2,5",
        "3;y;?;9;no;1",
        "4;y;200;9;no;1",
    ]
    Path("t.csv").write_text("\n".join([*rows, "the end"]))
    Path("s.toml").write_text(EVERY_KEY)
    assert command("run", "s.toml")[0] == 0
    query = """SELECT size, fixed, p.baseline, payout FROM 'bi/players.parquet' p
               JOIN latest.allocations USING (player_id) ORDER BY 1"""
    # The total goes 20 to 40 by size, and each group's levy adds 10 and 20.
    expected = "size,fixed,baseline,payout\n1.0,yes,1.5,30.00\n2.0,no,2.5,60.00\n"
    assert command("sql", query, "--format", "csv") == (0, expected)


def test_the_commands(command):
    tuning = ["--memory-limit", "1GB", "--batch-rows", 2, "--threads", 1]
    store = ["--store", "boltzdiv.duckdb", "--lock-timeout", 5]
    calls = [
        (["--version"], "boltzdiv "),
        (["init", DATA / "paper-players.csv", "--out", "draft.toml"], "Wrote draft.toml"),
        (["check", PAPER, *tuning], "5 read = 5 used + 0 filtered + 0 rejected"),
        (["run", DATA / "team-bonus.toml"], "61,500.50"),
        (["run", PAPER, "--force", *tuning, *store], "3.656028"),
        (["run", PAPER], "reused"),
        (["runs", *store], "succeeded"),
        (["sql", "SELECT round(beta, 6) FROM divisions", *store], "0.028776"),
        (["explain", "1"], "Player '1' in group 'all' gets 12.1796"),
        (["explain", "E001", "--group", "Engineering", "--run", "team-bonus"], "payout = 6660.00"),
        (["compare", "team-bonus", "paper-homogeneous", *store], "only in A"),
        (["report", "team-bonus", "--out", "r.html", "--group", "Sales"], "r.html"),
        (["export", "--to", "a.csv"], "allocations (5 rows)"),
        (["export", "team-bonus", "--to", "a.xlsx", "--view", "players", "--view", "runs"], "12"),
        (["export", "--to", "a.parquet", "--view", "divisions"], "divisions (1 row)"),
        (["prune", "--keep", 1, *store], "Dropped 0 runs"),
    ]
    for arguments, words in calls:
        code, out = command(*arguments)
        assert (code, words in out) == (0, True), (arguments, out)
    assert all(Path(name).stat().st_size for name in ("r.html", "a.xlsx", "a.parquet"))
    exported = list(csv.DictReader(io.StringIO(Path("a.csv").read_text())))
    assert list(exported[0])[:18] == list(PINNED["allocations"]["columns"])
    assert [round(float(row["allocation"]), 2) for row in exported[:2]] == [12.18, 14.06]

    listed = json.loads(command("runs", "--format", "json")[1])
    names = ["run_id", "scenario", "status", "started_at", "players", "trial", "error"]
    assert (list(listed[0])[:7], len(listed)) == (names, 2)
    vary = ["--vary", "pool.amount_per_group=50,100", "--format", "json"]
    trials = json.loads(command("sweep", PAPER, *vary, *tuning)[1])
    names = "pool.amount_per_group run_id divided beta_min beta_max total_utility gini_after"
    assert list(trials[1])[:9] == [*names.split(), "poverty_after", "winners_share"]
    assert (trials[1]["divided"], round(trials[1]["total_utility"], 7)) == (100, 3.6560277)


def test_the_exit_codes(command):
    assert command("run", PAPER)[0] == 0
    serve = ["serve", PAPER, "--cron", "never", "--timezone", "UTC", "--port", 4999, "--force"]
    for arguments in ([], ["run"], ["run", "gone.toml"], ["explain", "9"], ["sql", "x"], serve):
        assert command(*arguments)[0] == 2, arguments
    hold = "import duckdb; c = duckdb.connect('boltzdiv.duckdb'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        assert command("run", PAPER, "--force", "--lock-timeout", 0)[0] == 3
        holder.kill()
    Path("in the way").touch()
    assert command("export", "--to", "in the way/a.csv")[0] == 1
