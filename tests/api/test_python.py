"""The Python interface: data frames as sources, scenarios as dicts, and results as data."""

import copy
import math
from datetime import timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import boltzdiv
from tiers import tiered
from workspace import DATA, PAPER

COLUMNS = {"id": ["a", "b", "c"], "c": [0, 1, 2], "need": [10.0, 20.0, 40.0]}
FRAMES = {
    "pandas": lambda: pd.DataFrame(COLUMNS),
    "pandas, by index": lambda: pd.DataFrame(COLUMNS).set_index("id"),
    "pandas, nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes().astype({"id": "category"}),
    "pandas, odd columns": lambda: pd.DataFrame(
        COLUMNS | {7: [object(), 1, None], "month": pd.period_range("2020", periods=3, freq="M")}
    ),
    "pandas, bands": lambda: pd.DataFrame(COLUMNS | {"band": pd.cut([1, 5, 9], 2)}),
    "names that differ in case": lambda: pl.DataFrame({"C": [9, 1, 5]} | COLUMNS),
    "pandas, days": lambda: pd.DataFrame(COLUMNS | {"c": pd.to_timedelta([0, 1, 2], "D")}),
    "polars, days": lambda: pl.DataFrame(COLUMNS).with_columns(c=pl.duration(days="c")),
    "pandas, text": lambda: pd.DataFrame(COLUMNS | {"need": ["$10", 20, "40.0"]}),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars, lazy": lambda: pl.LazyFrame(COLUMNS).cast({"id": pl.Categorical, "c": pl.Int128}),
    "arrow": lambda: pa.table(COLUMNS),
    "arrow batch": lambda: pa.record_batch(COLUMNS),
    "duckdb": lambda: duckdb.connect().from_arrow(pa.table(COLUMNS)),
}


def scenario(source, **players):
    """At β = ln 2 the three get 1, 2 and 4 sevenths."""
    return {
        "players": {"source": source, "id": "id", "contribution": "c", "need": "need"} | players,
        "pool": {"total": 70},
        "model": {"beta": math.log(2)},
    }


def amounts(summary):
    return summary.results().view("allocations")["allocation"].to_list()


COMMON_FRAMES = ["pandas", "polars", "arrow"]


@pytest.mark.parametrize("kind", tiered(COMMON_FRAMES, slow=sorted(FRAMES.keys() - COMMON_FRAMES)))
def test_any_frame_is_a_source(workspace, kind):
    found = workspace.run(scenario(FRAMES[kind]())).results().view("allocations")
    assert found["player_id"].to_list() == ["a", "b", "c"]
    assert found["allocation"].to_list() == pytest.approx([10, 20, 40])
    assert workspace.scratch() == []


def test_a_frame_as_the_pool_table_and_through_set(workspace):
    changes = {"players.source": pl.DataFrame(COLUMNS), "pool.amount_per_group": None}
    changes |= {"pool.source": pd.DataFrame({"amount": [9]}), "model.beta": np.int64(0)}
    assert amounts(workspace.run(workspace.scenario(), set=changes)) == pytest.approx([3, 3, 3])


def test_a_frames_contents_count_towards_reuse(workspace):
    frame = pl.DataFrame(COLUMNS)
    first = workspace.run(scenario(frame))
    assert (
        workspace.run(scenario(pl.concat([frame[:1], frame[1:]], rechunk=False))).run_id
        == first.run_id
    )
    assert not workspace.run(scenario(frame.with_columns(c=pl.col("c").reverse()))).reused
    assert workspace.one("SELECT config->>'$.players.source' FROM latest.runs") == "<frame>"


def test_a_frames_bad_rows_are_named_by_position(workspace):
    frame = pd.DataFrame(COLUMNS | {"need": [10, np.nan, "lots"]}, index=[7, 8, 9])
    with pytest.raises(boltzdiv.InputError) as caught:
        workspace.run(scenario(frame))
    for expected in (
        "row 2 (position 1, from 0), column 'need': the value is blank",
        "2, from 0), column 'need', value 'lots'",
    ):
        assert expected in str(caught.value)
    rejects = workspace.run(scenario(frame), set={"on_bad_rows": "skip"}).results().view("rejects")
    assert rejects.select("source", "line").rows() == [
        ("the frame in players.source", n) for n in (2, 3)
    ]


@pytest.mark.parametrize(
    ("given", "changes", "expected"),
    [
        (scenario([1, 2]), None, "pandas, polars or Arrow table"),
        (scenario(pd.DataFrame([[1, 2]], columns=["c", "c"])), None, "several columns called 'c'"),
        (scenario(pd.DataFrame()), None, "no columns"),
        (scenario(pl.DataFrame(COLUMNS).clear()), None, "no rows"),
        (scenario(pl.Series([1])), None, "cannot be read as a table"),
        (scenario("t.csv", needs=1), None, "Did you mean 'need'?"),
        (scenario("t.csv"), {"pool.totl": 1}, "Did you mean 'total'?"),
        (scenario("t.csv"), {"pool.totl": None}, "Did you mean 'total'?"),
        (scenario("t.csv"), "pool.total=1", "Give a dict"),
        (pl.DataFrame(COLUMNS), None, "To divide a table, put it in a dict"),
    ],
)
def test_invalid_arguments_are_explained(workspace, given, changes, expected):
    with pytest.raises(boltzdiv.InputError) as caught:
        workspace.run(given, set=changes)
    assert expected in str(caught.value)


def test_a_dict_is_not_modified_and_its_paths_start_at_the_current_folder(workspace):
    workspace.write("id,c,need\na,0,1\nb,1,1\n")
    given = scenario("t.csv", id=("id",))
    before = copy.deepcopy(given)
    summary = workspace.run(
        given, set={"pool.total": Decimal(3), "players.source": workspace.folder / "t.csv"}
    )
    assert amounts(summary) == pytest.approx([1, 2])
    assert given == before
    assert summary.scenario == "scenario"
    assert boltzdiv.check(given).pool == 70


@pytest.mark.slow
def test_set_on_the_command_line(workspace):
    changes = [
        "--set",
        "pool.amount_per_group=",
        "--set",
        "pool.total = 5e1",
        "--set",
        "model.beta=0",
    ]
    changes += ["--set", "players.where=c >= 20 AND id <> '4'"]
    assert "2 used" in workspace.cli("check", workspace.scenario(PAPER), *changes).out
    assert workspace.cli("run", "s.toml", *changes).code == 0
    assert workspace.column("allocation") == [25, 25]
    assert "reused" not in workspace.cli("run", "s.toml").out
    assert "Write it as pool.total=2e6" in workspace.cli("run", "s.toml", "--set", "pool.total").err


def test_results_hold_one_run_and_leave_the_store_free(workspace):
    first = workspace.run(scenario(pl.DataFrame(COLUMNS))).results()
    workspace.run(scenario(pl.DataFrame(COLUMNS)), set={"pool.total": 7}, lock_timeout=0)
    workspace.run(DATA / "team-bonus.toml")
    with duckdb.connect(workspace.store) as con:
        con.execute("CREATE TABLE names AS SELECT 'c' AS player_id, 'Cy' AS name")
    for view in ("allocations", "main.allocations", "latest.allocations"):
        assert first.sql(f"SELECT sum(allocation) FROM {view}").item() == pytest.approx(70)
    joined = first.sql(
        "SELECT name, allocation, name FROM allocations JOIN names USING (player_id)"
    )
    assert joined.row(0) == ("Cy", pytest.approx(40), "Cy")
    assert boltzdiv.results(workspace.store).scenario == "team-bonus"
    assert boltzdiv.results(workspace.store, "scenario").view("divisions")["pool"].to_list() == [7]
    assert boltzdiv.results(workspace.store, first.run_id) == first
    assert boltzdiv.sql("SELECT count(*) FROM allocations", workspace.store).item() == 18
    with pytest.raises(boltzdiv.InputError, match="read-only"):
        first.sql("DROP TABLE names")
    with pytest.raises(boltzdiv.InputError, match="Did you mean 'deciles'"):
        first.view("decile")
    assert boltzdiv.prune(workspace.store, keep=1) == 1
    assert boltzdiv.runs(workspace.store)["scenario"].to_list() == ["team-bonus", "scenario"]


@pytest.mark.slow
def test_results_are_data_and_nothing_is_printed(workspace, capfd):
    given = scenario(pl.DataFrame(COLUMNS | {"id": ["a", "<b>", "c"]}))
    before, after = (workspace.run(given, set={"model.beta": b}) for b in (0, math.log(2)))
    results = after.results()
    explained = results.explain("c")
    assert explained.allocation == pytest.approx(40)
    assert explained.regime == "fixed"
    assert explained.rules.row(1)[:2] == ("egalitarian", pytest.approx(70 / 3))
    compared = before.results().compare(results, top=None)
    assert compared.losses["player_id"].to_list() == ["a", "<b>"]
    assert compared.gains["change"].to_list() == pytest.approx([40 - 70 / 3])
    assert compared.settings["key"].to_list() == ["model.beta"]
    checked = boltzdiv.check(given)
    assert checked.players == 3
    assert checked.totals.row(1) == ("need", 70, 10, 40, 0)
    assert results.export("pay.xlsx") == {"allocations": 3, "divisions": 1}
    assert results.export("d.csv", "divisions") == {"divisions": 1}
    assert "A pool of 70" in results.report("r.html").read_text()
    for answer in (results, results.explain("<b>"), compared, checked):
        page = answer._repr_html_()
        assert "<table" in page
        assert "<b>" not in page
        assert "&lt;b&gt;" in page
    assert capfd.readouterr().out == ""
    assert workspace.cli("explain", "c").out == f"{explained}\n"


@pytest.mark.slow
def test_runs_of_two_stores_are_not_mixed_up(workspace):
    other = boltzdiv.run(DATA / "paper-homogeneous.toml", "other.duckdb")
    with pytest.raises(boltzdiv.InputError, match="into one store"):
        workspace.divide(PAPER).results().compare(other)


@pytest.mark.slow
def test_a_sweep_is_a_grid(workspace):
    vary = {"pool.total": np.array([7, 14]), "players.cap": [None, "need / 10"]}
    trials = boltzdiv.sweep(scenario(pl.DataFrame(COLUMNS)), vary, workspace.store)
    assert trials.select("pool.total", "players.cap", "divided").rows() == [
        (7, None, 7),
        (7, "need / 10", 7),
        (14, None, 14),
        (14, "need / 10", 7),
    ]
    assert boltzdiv.results(workspace.store, trials["run_id"][2]).summary.pool == 14
    with pytest.raises(boltzdiv.InputError, match="list of values"):
        boltzdiv.sweep(scenario("t.csv"), {"pool.total": 7}, workspace.store)


ACCOUNTS = [123456789012345671, 123456789012345672, 1001]


@pytest.mark.parametrize(
    ("cells", "kind", "kept"),
    tiered(
        [(ACCOUNTS, pl.Decimal(18, 0), list(map(str, ACCOUNTS)))],
        slow=[
            (ACCOUNTS, pl.Decimal(38, 10), list(map(str, ACCOUNTS))),
            ([100001, 2, 3], pl.Decimal(8, 0), [100001, 2, 3]),
            ([1.25, 2, 3], pl.Decimal(38, 18), [1.25, 2.0, 3.0]),
        ],
    ),
)
def test_a_kept_decimal_loses_no_digit(workspace, cells, kind, kept):
    frame = pl.DataFrame(COLUMNS).with_columns(k=pl.Series(cells).cast(kind))
    found = workspace.run(scenario(frame, keep="k")).results().view("players")["k"].to_list()
    assert list(map(repr, found)) == list(map(repr, kept))


@pytest.mark.slow
def test_another_run_s_floats_leave_kept_whole_numbers_whole(workspace):
    first = workspace.run(scenario(pl.DataFrame(COLUMNS | {"k": ACCOUNTS}), keep="k"))
    workspace.run(
        scenario(pd.DataFrame(COLUMNS | {"k": [1, None, 3]}), keep="k") | {"name": "other"}
    )
    assert first.results().view("players")["k"].to_list() == ACCOUNTS
    everyone = workspace.rows(
        "SELECT k FROM players WHERE scenario = 'scenario' ORDER BY player_id"
    )
    assert [int(k) for (k,) in everyone] == ACCOUNTS


def test_float_ids_intervals_and_invalid_arguments_of_results(workspace):
    summary = workspace.run(scenario(pd.DataFrame(COLUMNS | {"id": [1.0, 2.0, 3.0]})))
    results = summary.results()
    assert results.explain(2.0).allocation == pytest.approx(20)
    assert results.sql("SELECT 1 AS a, INTERVAL 36 HOUR AS a").row(0) == (1, timedelta(hours=36))
    with pytest.raises(boltzdiv.InputError, match="top is -1"):
        results.compare(summary, top=-1)
    with pytest.raises(boltzdiv.InputError, match=r"s3://bucket/pay\.csv is a URL"):
        results.export("s3://bucket/pay.csv")


def test_a_row_of_weight_0_pays_no_levy(workspace):
    keys = {"players__income": "c", "players__weight": "(id <> '5')::INT", "pool__levy": 0.5}
    workspace.divide(PAPER, **keys, pool__amount_per_group=None)
    query = "SELECT transfer, income_after, utility FROM allocations WHERE weight = 0"
    assert workspace.rows(query) == [(0, 40, pytest.approx(math.tanh(40 / 53)))]
