"""Real runs are killed, interrupted or starved of disk. The store must stay consistent.

`pause_points.py` explains how a point in a run is named.
"""

import json
import re
import resource
import signal

import polars as pl
import pytest

from pause_points import all_points, kill_at, kill_in_write, paused_at
from tiers import tiered
from workspace import PAPER, finish

pytestmark = pytest.mark.slow

PLAYERS = 300_000  # enough for DuckDB to write rows to the store's file before it commits
CHECKSUMS = """
SELECT count(*), bit_xor(hash(group_id, player_id, allocation, payout))
FROM allocations GROUP BY run_id"""


@pytest.fixture
def scenario(workspace):
    """A scenario that has one successful run in the store."""
    scenario = workspace.large_scenario(PLAYERS, 300, pool__unit=0.01, players__keep="c")
    workspace.run(scenario)
    return scenario


@pytest.fixture
def count_runs(workspace, scenario):
    """A function that counts the successful runs, after checking that each is complete."""
    first_run = workspace.rows(CHECKSUMS)

    def count():
        runs = workspace.rows("SELECT run_id FROM runs WHERE status = 'succeeded' ORDER BY run_no")
        assert workspace.rows(CHECKSUMS) == first_run * len(runs)
        assert workspace.one("SELECT count(*) FROM boltzdiv_data.players") == PLAYERS * len(runs)
        assert workspace.rows("SELECT DISTINCT run_id FROM latest.divisions") == runs[-1:]
        return len(runs)

    return count


def assert_next_run_recovers(workspace, scenario, count_runs):
    before = count_runs()
    workspace.run(scenario, force=True)
    assert count_runs() == before + 1
    assert workspace.scratch() == []


def distinct_patterns(points):
    """One pattern for each kind of point, in order, with `*` for numbers and random names."""
    patterns = (re.sub(r"\btmp\w+|[0-9a-f-]*\d[0-9a-f-]*", "*", point) for point in points)
    return [pattern for pattern in dict.fromkeys(patterns) if not pattern.endswith(".tmp")]


def test_kill_9_at_the_main_points(workspace, scenario, count_runs):
    runs_afterwards = {
        "Read: before os.rename *": 1,
        "Solve: before os.rename *": 1,
        "Publish: after INSERT INTO *players*": 1,
        "Publish: before COMMIT": 1,
        "Publish: after COMMIT": 2,
    }
    for point, expected in runs_afterwards.items():
        kill_at(workspace, point, "run", scenario, "--force", "--batch-rows", 100_000)
        assert count_runs() == expected, point
    assert_next_run_recovers(workspace, scenario, count_runs)


@pytest.mark.long
def test_kill_9_at_every_point(workspace, scenario, count_runs):
    command = ["run", scenario, "--force", "--batch-rows", 150_000]
    points = distinct_patterns(all_points(workspace, *command))
    runs, is_committed = count_runs(), False
    assert len(points) > 30
    for point in points:
        is_committed |= point == "Publish: after COMMIT"
        runs += is_committed
        kill_at(workspace, point, *command)
        assert count_runs() == runs, point
    # One kill came between removing the scratch root's marker and the root. Without its marker, the
    # empty root looks like a folder that the user made, and no run removes it.
    (workspace.folder / "store.duckdb.work").rmdir()
    assert_next_run_recovers(workspace, scenario, count_runs)


@pytest.mark.parametrize(
    ("point", "store_sizes", "expected"),
    tiered(
        slow=[("Publish: starts", 1.3, 1)],
        long=[
            ("Publish: starts", 1.05, 1),
            ("Publish: before COMMIT", 0, 1),
            ("Publish: after COMMIT", 0, 2),
        ],
    ),
)
def test_a_kill_while_duckdb_writes_the_store(
    workspace, scenario, count_runs, point, store_sizes, expected
):
    offset = int(workspace.store.stat().st_size * store_sizes)
    kill_in_write(workspace, point, offset, "run", scenario, "--force")
    assert count_runs() == expected
    assert_next_run_recovers(workspace, scenario, count_runs)


@pytest.mark.parametrize("log_bytes", tiered(slow=[1_000], long=[10, 3_000]))
def test_a_kill_that_leaves_half_a_commit_in_the_log(workspace, log_bytes):
    first = workspace.divide(PAPER)
    kill_in_write(workspace, "Publish: before COMMIT", log_bytes, "run", "s.toml", "--force")
    assert (workspace.folder / "store.duckdb.wal").stat().st_size == log_bytes
    assert workspace.rows("SELECT DISTINCT run_id FROM allocations") == [(first.run_id,)]
    workspace.run("s.toml", force=True)
    assert workspace.one("SELECT count(*) FROM allocations") == 10
    assert workspace.scratch() == []


@pytest.mark.parametrize("is_exhaustive", tiered(slow=[False], long=[True]))
def test_kill_9_while_rows_are_published_as_files(workspace, is_exhaustive):
    scenario = workspace.large_scenario(1_000, 10, pool__unit=0.01, publish__rows="rows")
    workspace.run(scenario)
    first_run, command = workspace.rows(CHECKSUMS), ["run", scenario, "--force"]
    points = ["Publish: before os.link *", "Publish: before COMMIT", "Publish: after COMMIT"]
    if is_exhaustive:
        points = distinct_patterns(all_points(workspace, *command))
        points = points[points.index("Publish: starts") :]
    for point in points:
        kill_at(workspace, point, *command)
        assert workspace.rows(CHECKSUMS) == first_run * workspace.one("SELECT count(*) FROM runs")
    workspace.run(scenario, force=True)
    folders = sorted((path.name,) for path in workspace.folder.glob("rows/*"))
    assert folders == workspace.rows("SELECT run_id FROM runs ORDER BY 1")


@pytest.mark.parametrize(
    "point",
    tiered(
        slow=["while writing", "Publish: before os.link store.duckdb"],
        long=["Start: before os.mkdir new_store", "Publish: before os.remove new_store.duckdb"],
    ),
)
def test_a_kill_while_the_store_is_created(workspace, point):
    scenario = workspace.large_scenario(100, 2, players__keep="c")
    if point == "while writing":  # only the new store grows this large
        kill_in_write(workspace, "Start: starts", 300_000, "run", scenario)
    else:
        kill_at(workspace, point, "run", scenario)
    assert workspace.cli("run", scenario).code == 0
    assert workspace.one("SELECT count(c) FROM players") == 100
    assert workspace.scratch() == []


def test_a_kill_while_parquet_is_written(workspace):
    scenario = workspace.large_scenario(1_000, 5, publish__parquet="bi")
    first, folder = workspace.run(scenario), workspace.folder / "bi"
    kill_at(workspace, "Publish Parquet: after COPY *", "run", scenario, "--force")
    assert list(folder.glob("snapshots/.*.tmp/*.parquet"))
    assert json.loads((folder / "manifest.json").read_text())["run_ids"] == [first.run_id]
    assert len(pl.read_parquet(folder / "allocations.parquet")) == 1_000

    second = workspace.run(scenario)
    assert second.reused
    assert second.run_id != first.run_id
    assert pl.read_parquet(folder / "runs.parquet")["run_id"].to_list() == [second.run_id]
    assert not list(folder.rglob("*.tmp"))


@pytest.mark.parametrize(
    "point",
    tiered(
        slow=["Solve: before os.rename *", "Publish: after INSERT INTO *players*"],
        long=[
            "Read: starts",
            "Read: before os.rename *",
            "Partition: before os.rename *",
            "Assign pools: before os.rename *",
            "Publish: before os.rename solved.json",
            "Publish: before COMMIT",
        ],
    ),
)
def test_ctrl_c(workspace, scenario, count_runs, point):
    with paused_at(workspace, point, "run", scenario, "--force") as run:
        run.send_signal(signal.SIGINT)
        result = finish(run)
    assert result.code == 1
    assert "Interrupted" in result.err
    assert "Traceback" not in result.err
    assert count_runs() == 1
    assert_next_run_recovers(workspace, scenario, count_runs)


@pytest.mark.parametrize("store_sizes", tiered(slow=[0.05, 1.1], long=[0.0001, 0.3, 0.9, 1.3]))
def test_a_disk_that_fills(workspace, scenario, count_runs, store_sizes):
    """No file may grow past a multiple of the store's size. To the run, that is a full disk."""
    limit = int(workspace.store.stat().st_size * store_sizes)

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    result = workspace.shell("run", scenario, "--force", preexec_fn=limit_file_size)
    # The store's log may have room for what its main file has not.
    succeeded = store_sizes > 1 and result.code == 0
    if not succeeded:
        assert result.code == 1
        assert "disk has room" in result.err
    assert count_runs() == (2 if succeeded else 1)
    assert_next_run_recovers(workspace, scenario, count_runs)
