"""Real processes, killed or starved of disk at many points of a run."""

import json
import resource
import signal
import time

import polars as pl
import pytest

from workspace import finish, found, heed_signals, wait_for

pytestmark = pytest.mark.slow
PLAYERS = 300_000


@pytest.fixture
def scenario(workspace):
    """With one good run in the store. It is large enough for DuckDB to write past its log."""
    scenario = workspace.large_scenario(PLAYERS, 300, pool__unit=0.01, players__keep="c")
    workspace.run(scenario)
    return scenario


def checksums(workspace):
    query = "SELECT count(*), bit_xor(hash(group_id, player_id, allocation, payout)) FROM allocations GROUP BY run_id"
    return workspace.rows(query)


def assert_whole(workspace, expected, at_least):
    """Every run in the store is complete, and `latest` shows the last of them."""
    good = workspace.rows("SELECT run_id FROM runs WHERE status = 'succeeded' ORDER BY run_no")
    assert len(good) >= at_least
    assert checksums(workspace) == expected * len(good)
    assert workspace.one("SELECT count(*) FROM boltzdiv_data.players") == PLAYERS * len(good)
    assert workspace.rows("SELECT DISTINCT run_id FROM latest.divisions") == good[-1:]
    return len(good)


def test_kill_9_at_many_points(workspace, scenario):
    expected, runs, work = checksums(workspace), 1, workspace.folder / "store.duckdb.work"

    def appears(pattern):
        known = found(work, pattern)
        return lambda: found(work, pattern) - known

    def written():
        before = workspace.store.stat().st_mtime_ns
        return lambda: workspace.store.stat().st_mtime_ns != before

    def logged():
        log = workspace.folder / "store.duckdb.wal"
        before = log.exists() and log.stat().st_mtime_ns
        return lambda: log.exists() and log.stat().st_mtime_ns != before

    signs = [
        "*.lock",
        "*/tmp*",
        "*/.shuffle_*",
        "*/shuffle_*",
        "*/.batch_*",
        "*/groups_*",
        "*/pools_*",
    ]
    signs += ["*/.players_*", "*/divisions_*", "*/curves_*"]
    points = [(lambda sign=sign: appears(sign), wait) for sign in signs for wait in (0, 0.02)]
    points += [
        (lambda: appears("*/solved.json"), delay)
        for delay in (0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3)
    ]
    points += [(written, delay) for delay in (0, 0.01, 0.03, 0.06)] + [(logged, 0)] * 3
    killed = []
    for watch, delay in points:
        reached = watch()
        run = workspace.start("run", scenario, "--force", "--batch-rows", 100_000)
        wait_for(lambda: run.poll() is not None or reached(), pause=0.0005)  # noqa: B023
        time.sleep(delay)
        run.kill()
        killed.append(finish(run).code == -signal.SIGKILL)
        runs = assert_whole(workspace, expected, runs)
    assert sum(killed) >= 20
    assert workspace.shell("run", scenario, "--force").code == 0
    assert (assert_whole(workspace, expected, runs + 1), workspace.scratch()) == (runs + 1, [])


def test_kill_9_while_rows_are_published_as_files(workspace, scenario):
    expected, killed = checksums(workspace), []
    for delay in (0, 0.002, 0.01, 0.03, 0.06, 0.1, 0.2):
        known = found(workspace.folder, "rows/*")
        run = workspace.start("run", scenario, "--force", "--set", "publish.rows=rows")
        wait_for(
            lambda: run.poll() is not None or found(workspace.folder, "rows/*") - known,  # noqa: B023
            pause=0.0005,
        )
        time.sleep(delay)
        run.kill()
        killed.append(finish(run).code == -signal.SIGKILL)
        assert checksums(workspace) == expected * workspace.one("SELECT count(*) FROM runs")
    assert sum(killed) >= 3
    assert workspace.shell("run", scenario, "--force", "--set", "publish.rows=rows").code == 0
    stored = workspace.rows("SELECT run_id FROM runs WHERE run_no > 1 ORDER BY 1")
    assert sorted((path.name,) for path in workspace.folder.glob("rows/*")) == stored


@pytest.mark.parametrize("delay", [0, 0.05, 0.1, 0.2])
def test_a_kill_while_the_store_is_created(workspace, delay):
    scenario = workspace.large_scenario(100, 2, players__keep="c")
    run = workspace.start("run", scenario)
    wait_for(
        lambda: run.poll() is not None or found(workspace.folder, "*.work/*/new_store*"),
        pause=0.001,
    )
    time.sleep(delay)
    run.kill()
    finish(run)
    assert workspace.shell("run", scenario).code == 0
    assert (workspace.one("SELECT count(c) FROM players"), workspace.scratch()) == (100, [])


def test_a_kill_while_parquet_is_written(workspace):
    scenario, bi = (
        workspace.large_scenario(50_000, 5, publish__parquet="bi"),
        workspace.folder / "bi",
    )
    first = workspace.run(scenario)
    run = workspace.start("run", scenario, "--force")
    wait_for(lambda: found(bi, "snapshots/.*.tmp/allocations.parquet"), pause=0.001)
    run.kill()
    finish(run)
    assert json.loads((bi / "manifest.json").read_text())["run_ids"] == [first.run_id]
    assert len(pl.read_parquet(bi / "allocations.parquet")) == 50_000
    second = workspace.run(scenario)
    assert second.reused
    assert (
        pl.read_parquet(bi / "runs.parquet")["run_id"].to_list()
        == [second.run_id]
        != [first.run_id]
    )
    assert not list(bi.rglob("*.tmp"))


@pytest.mark.parametrize("sign", ["tmp*", "shuffle_*", "batch_*", "pools_*", "solved.json"])
def test_ctrl_c(workspace, scenario, sign):
    expected = checksums(workspace)
    run = workspace.start("run", scenario, "--force", preexec_fn=heed_signals)
    wait_for(lambda: found(workspace.folder, f"*.work/*/{sign}"), pause=0.001)
    time.sleep(0.04)
    run.send_signal(signal.SIGINT)
    said = finish(run)
    assert (said.code, "Interrupted" in said.err, "Traceback" in said.err) == (1, True, False), (
        said.err
    )
    runs = assert_whole(workspace, expected, 1)
    workspace.run(scenario, force=True)
    assert (assert_whole(workspace, expected, 1), workspace.scratch()) == (runs + 1, [])


@pytest.mark.parametrize("room", [0.0001, 0.05, 0.3, 0.9, 1.1, 1.3])
def test_a_disk_that_fills(workspace, scenario, room):
    """No file may grow past some part of the store's size, which is how a full disk looks."""
    expected, most = checksums(workspace), int(workspace.store.stat().st_size * room)
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))}
    said = workspace.shell("run", scenario, "--force", **limit)
    landed = room > 1 and said.code == 0  # the store's log may have room for what its file has not
    if not landed:
        assert (said.code, "disk has room" in said.err) == (1, True), said.err
    assert assert_whole(workspace, expected, 1) == 1 + landed
    workspace.run(scenario, force=True)
    assert (assert_whole(workspace, expected, 2), workspace.scratch()) == (2 + landed, [])
