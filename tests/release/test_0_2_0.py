"""What a program written against release 0.2.0 relies on. Public names only; never edit to pass."""

import json
import math
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import duckdb
import numpy as np
import polars as pl
import pytest

import boltzdiv
from boltzdiv.cli import main
from release.fingerprints import DATA, EXAMPLES_0_2_0, fingerprint
from release.interface import describe

VIEWS = json.loads(Path(__file__).with_name("0.2.0.json").read_text())
INTERFACE = json.loads(Path(__file__).with_name("0.2.0-interface.json").read_text())
PAPER = DATA / "paper-homogeneous.toml"
EVERY_NEW_KEY = """
[players]
source = "staff.zip"
id = "id"
group = ["unit", "team"]
size = "size"
potential = "score"
need = 50
floor = "0.5 * last.payout"
fixed = "agreed"
baseline = "last.payout"
[players.read]
member = "staff.csv"
flags = ["(p)"]
[[players.join]]
source = "scores.json"
table = "scores"
on = { id = "who" }
name = "scores"
pivot = { names = "what", values = "value" }
[[players.join]]
run = "before"
name = "last"
on = "id"
optional = true
[pool]
total = 200
unit = 1
short_floors = "scale"
[[pool.levels]]
by = "unit"
size = "count(*)"
potential = 0
need = "sum(need)"
saturation = 1
floor = 10
cap = 120
beta = 0
[[pool.levels]]
by = "team"
[model]
shared_beta = true
beta_min = 0
beta_max = 0
[measures]
members = "staff"
count = { heads = 2 }
by = { unit = "unit" }
rivals = ["equal", "size", "shortfall", "top_up", "equal_awards", "equal_losses", "talmud", "baseline"]
[checks]
max_players_change = 0.1
max_pool_change = 0.1
max_rejected = 0
queries = { large = "FROM allocations WHERE payout > 1000" }
[publish]
rows = "rows"
"""


def players(frame, **keys):
    return {"source": pl.DataFrame(frame), "id": "id", "potential": 0, "need": 50, **keys}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("release") / "s.duckdb"
    for name in EXAMPLES_0_2_0:
        boltzdiv.run(DATA / f"{name}.toml", path)
    return path


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        return main(list(map(str, arguments))), capsys.readouterr().out

    return call


def test_the_views_of_every_example(store):
    with duckdb.connect(store, read_only=True) as con:
        for view, pinned in VIEWS.items():
            for schema in ("main", "latest"):
                found = [row[:2] for row in con.execute(f"DESCRIBE {schema}.{view}").fetchall()]
                if view == "players":  # kept columns come last, after any new attribute
                    assert set(found) >= set(pinned["columns"].items())
                else:
                    assert found[: len(pinned["columns"])] == list(pinned["columns"].items()), view
            for name in EXAMPLES_0_2_0:
                for column, value in fingerprint(con, view, pinned["columns"], name).items():
                    expected = pytest.approx(pinned[name][column], rel=1e-8)
                    assert value == expected, (view, name, column)


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_a_function_takes_its_arguments(name):
    then, now = INTERFACE["functions"][name], describe()["functions"][name]
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert {*now["positional"], *now["keywords"]} >= {*then["keywords"]}
    assert {*now["required"]} <= {*then["required"]}


@pytest.mark.parametrize("kind", ["classes", "commands"])
def test_classes_keep_their_attributes_and_commands_their_flags(kind):
    now = describe()[kind]
    lost = {name: {*then} - {*now[name]} for name, then in INTERFACE[kind].items()}
    assert {name: gone for name, gone in lost.items() if gone} == {}


def test_the_flow_takes_its_parameters():
    script = """import inspect
from boltzdiv.flow import run_scenario as flow
print(*list(inspect.signature(flow.fn).parameters)[:10])"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    names = "scenario store force lock_timeout memory_limit batch_rows threads dask set scratch"
    assert printed.strip() == names


def test_size_limits_and_a_shared_beta():
    sized = boltzdiv.divide([0, 1], 5, 10, size=[3, 1], beta=math.log(2))
    np.testing.assert_allclose(sized.allocation, [6, 4])
    paper = [5, 10, 20, 25, 40], [4, 10, 24, 34, 53]
    limited = boltzdiv.divide(*paper, 100, beta_min=0.001, beta_max=0.01)
    assert (limited.beta, limited.regime) == (pytest.approx(0.01), "limited")
    closest = boltzdiv.divide([0, 1], 5, 9, beta="closest", baseline=[3, 6])
    assert (closest.beta, closest.regime) == (pytest.approx(math.log(2)), "closest")
    shared = boltzdiv.divide_groups([5, 5], *(2 * p for p in paper), [100, 100], shared_beta=True)
    assert shared.beta.round(9).tolist() == [0.028776177] * 2


def test_every_new_key(command):
    before = {"players": players({"id": ["a", "b"]}), "pool": {"total": 80, "unit": 1}}
    boltzdiv.run(before | {"name": "before"})
    with ZipFile("staff.zip", "w") as archive:
        rows = ["id,unit,team,size,agreed", "a,x,p,1(p),", "b,x,p,9,", "c,y,q,1,30", "d,y,q,1,"]
        archive.writestr("staff.csv", "\n".join(rows))
    scores = [{"who": who, "what": "score", "value": at} for at, who in enumerate("abcd")]
    Path("scores.json").write_text(json.dumps({"scores": scores}))
    Path("s.toml").write_text(EVERY_NEW_KEY)
    assert command("run", "s.toml", "--scratch", "scratch")[0] == 0
    # Each unit gets 100. By size a would get 10, but has a floor of 20; c's 30 are agreed.
    assert boltzdiv.results().view("allocations")["payout"].to_list() == [20, 80, 30, 70]
    assert boltzdiv.results().view("checks")["passed"].to_list() == [True] * 4
    assert list(Path("rows").rglob("*.parquet"))


def test_the_keys_of_databases_and_marginal_rates_are_known(command):
    changes = {"model.max_marginal_rate": 0.7, "publish.postgres_schema": "bi"}
    changes |= {"publish.postgres": "postgresql://analyst@127.0.0.1:1/bi"}
    scenario = {"players": players({"id": [1, 2], "x": [5, 9]}, income="x"), "pool": {"levy": 0.1}}
    with pytest.raises(boltzdiv.InputError, match="one_unknown_key") as caught:
        queries = {"players.query": "SELECT 1", "pool.query": "SELECT 1", "one_unknown_key": 1}
        boltzdiv.check(scenario, set=changes | queries)
    assert str(caught.value).count("is an unknown key") == 1


def test_results_from_python(command):
    scenario = {"players": players({"id": ["a", "b"], "n": [1, 3]}, size="n")}
    scenario["pool"] = {"total": 100, "unit": 0.01}
    checked = boltzdiv.check(scenario)
    assert (checked.players, checked.groups, checked.pool) == (2, 1, 100)
    first = boltzdiv.run(scenario).results()
    second = boltzdiv.run(scenario, set={"pool.total": 200}).results()
    assert second.view("allocations")["payout"].to_list() == [50, 150]
    assert first.sql("SELECT sum(payout) FROM allocations").item() == 100
    assert first.explain("b").payout == Decimal(75)
    assert first.compare(second, top=None).gains["player_id"].to_list() == ["b", "a"]
    assert first.export("a.csv", view="allocations") == {"allocations": 2}
    assert first.report("r.html").read_text().lower().startswith("<!doctype html")
    assert boltzdiv.results(run=first.run_id).run_id == first.run_id
    assert boltzdiv.sql("SELECT count(*) FROM allocations").item() == 4
    assert boltzdiv.runs()["run_id"].to_list() == [second.run_id, first.run_id]
    assert boltzdiv.prune(keep=1) == 1
    assert boltzdiv.sweep(scenario, {"pool.total": [4, 8]})["divided"].to_list() == [4, 8]
    until = "SELECT min(payout) >= 10 FROM allocations"
    sought = boltzdiv.seek(scenario, {"pool.total": (0, 100)}, until)
    assert sought.value == pytest.approx(40, abs=0.03)
    draft = boltzdiv.init(DATA / "bonus-staff.csv", "draft.toml", recipe="bonus")
    assert (draft.path.name, bool(draft.guesses), bool(draft.to_do)) == ("draft.toml", True, True)


def test_a_held_run_and_its_approval(command):
    checked = ["--set", "checks.max_pool_change=0.1"]
    assert command("run", PAPER, *checked)[0] == 0
    assert command("run", PAPER, *checked, "--set", "pool.amount_per_group=200")[0] == 4
    assert command("approve", "paper-homogeneous", "--by", "payroll")[0] == 0
    assert boltzdiv.sql("SELECT approved_by FROM latest.runs").item() == "payroll"
    with pytest.raises(boltzdiv.HeldError) as caught:
        boltzdiv.run(PAPER, set={"checks.max_pool_change": 0.1})
    assert [check.name for check in caught.value.summary.failed_checks] == ["max_pool_change"]
    assert boltzdiv.approve(caught.value.summary.run_id, by="payroll").pool == 100


def test_the_new_commands(command):
    vary = ["--vary", "pool.amount_per_group=0..100"]
    assert command("seek", PAPER, *vary, "--until", "SELECT pool >= 50 FROM divisions")[0] == 0
    assert command("seek", PAPER, *vary, "--until", "SELECT pool > 500 FROM divisions")[0] == 1
    assert command("sweep", PAPER, "--vary", "model.beta=0,0.1", "--out", "curves.svg")[0] == 0
    assert "<svg" in Path("curves.svg").read_text()
    for recipe in ("bonus", "grant", "transfer"):
        drafted = ["--recipe", recipe, "--out", f"{recipe}.toml"]
        assert command("init", DATA / "company-staff.csv", *drafted)[0] == 0
