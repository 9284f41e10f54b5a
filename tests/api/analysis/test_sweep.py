"""`sweep` stores a trial for each combination of values, and plots them."""

import json
from pathlib import Path

import polars as pl
import pytest

import boltzdiv
from boltzdiv_flows.reading import source
from tiers import tiered
from workspace import PAPER


@pytest.mark.slow
def test_a_sweep_reads_once_and_its_trials_are_not_published(workspace, monkeypatch):
    scenario = workspace.scenario(
        PAPER,
        players__income="c",
        pool__levy=0.5,
        pool__amount_per_group=None,
        publish__parquet="bi",
    )
    real, reads = workspace.run(scenario), []
    read_tables = source.read_tables
    monkeypatch.setattr(source, "read_tables", lambda *a: reads.append(a) or read_tables(*a))
    result = workspace.cli("sweep", scenario, "--vary", "pool.levy=0.1,0.2,0.3", "--format", "json")
    assert [(row["pool.levy"], row["divided"]) for row in json.loads(result.out)] == [
        (0.1, 10),
        (0.2, 20),
        (0.3, 30),
    ]
    assert len(reads) == 1
    assert workspace.one("SELECT count(trial) FROM runs") == 3
    assert workspace.rows("SELECT run_id FROM latest.runs") == [(real.run_id,)]
    assert real.run_id in workspace.cli("explain", "1").out
    assert workspace.run(scenario).reused
    assert pl.read_parquet(workspace.folder / "bi/runs.parquet")["run_id"].to_list() == [
        real.run_id
    ]
    assert workspace.scratch() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "needs"),
    [
        ("players.need=greatest(c, 20),need,7", [125, 125, 35]),
        ("players.where=c > 5,id IN ('1', '2')", [121, 14]),
        ("players.source=t.csv,u.csv", [125, 3]),
        ("model.utility=gamma,normal", [125, 125]),
    ],
)
def test_a_sweep_varies_any_key(workspace, vary, needs):
    workspace.write("id,c,need\na,1,3\n", "u.csv")
    assert workspace.cli("sweep", workspace.scenario(PAPER), "--vary", vary).code == 0
    found = workspace.rows(
        "SELECT total_need FROM divisions JOIN runs USING (run_id) ORDER BY run_no"
    )
    assert [need for (need,) in found] == needs


@pytest.mark.parametrize(
    ("name", "start"),
    tiered(
        [("c.png", b"\x89PNG")],
        slow=[("c.svg", b"<?xml"), ("c.pdf", b"%PDF"), ("c.html", b"<!DOC")],
    ),
)
def test_a_sweep_of_two_keys_is_tabulated_and_plotted(workspace, name, start):
    levy = {"players__income": "y", "pool__levy": 0, "pool__amount_per_group": None}
    table = "id,y,need\na,0,10\nb,42,40\nc,108,100\n"
    levy_scenario = workspace.scenario(table, players__contribution=1, **levy)
    vary = ["--vary", "pool.levy=0.1,0.5", "--vary", "players.need=need,30"]
    rows = json.loads(
        workspace.cli("sweep", levy_scenario, *vary, "--out", name, "--format", "json").out
    )
    assert [(row["pool.levy"], row["players.need"]) for row in rows] == [
        (0.1, "need"),
        (0.1, 30),
        (0.5, "need"),
        (0.5, 30),
    ]
    assert [(row["gini_before"], row["poverty_before"]) for row in rows] == [
        pytest.approx((0.48, 1 / 3))
    ] * 4
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize("sizes", [(100, 100, 100), (10**12,)])
def test_too_many_combinations_are_refused_before_any_is_built(workspace, sizes):
    keys = ["pool.amount_per_group", "model.beta", "players.floor"]
    vary = {key: range(size) for key, size in zip(keys, sizes, strict=False)}
    with pytest.raises(boltzdiv.InputError, match=r"pool\.amount_per_group.* more than 10,000"):
        boltzdiv.sweep(workspace.scenario("id,c,need\n1,0,5\n"), vary)
