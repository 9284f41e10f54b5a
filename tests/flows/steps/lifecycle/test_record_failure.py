"""`boltzdiv runs` shows the cause of a failure, and a transient error is not called bad input."""

import errno
import os

import duckdb
import polars as pl
import pytest

import boltzdiv
from boltzdiv_errors import TransientError
from boltzdiv_flows.reading import files, source
from boltzdiv_flows.reading.formats.typed import duckdb_readers
from boltzdiv_flows.scenario import load
from tiers import tiered
from workspace import PAPER

STALE = os.strerror(errno.ESTALE)


@pytest.mark.slow
def test_a_parquet_folder_that_cannot_be_written_is_recorded(workspace):
    workspace.write("in the way", "bi")
    assert workspace.cli("run", workspace.scenario(PAPER, publish__parquet="bi")).code == 1
    assert "bi could not be written" in workspace.cli("runs").out
    assert len(workspace.results()) == 5


@pytest.mark.parametrize(
    ("vary", "words"),
    tiered(
        quick=[("players.floor=1,99", "floors cannot be met")],
        slow=[
            ("players.need=1,x", "no column 'x'"),
            ("pool.levi=1", "unknown key"),
            ("players.source=gone.csv", "no file matches"),
        ],
    ),
)
def test_a_failed_sweep_is_recorded_once(workspace, vary, words):
    workspace.divide(PAPER)
    assert workspace.cli("sweep", "s.toml", "--vary", vary).code == 2
    assert words in workspace.cli("runs").out
    assert workspace.rows("SELECT status FROM runs ORDER BY run_no") == [
        ("succeeded",),
        ("failed",),
    ]


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    tiered(
        quick=[
            (files, "_digest", OSError(errno.ESTALE, STALE)),
            (load.tomllib, "loads", OSError(errno.ESTALE, STALE)),
            (duckdb, "connect", duckdb.IOException(f"IO Error: Cannot open file: {STALE}")),
        ],
        slow=[
            (
                duckdb_readers,
                "_create_view",
                duckdb.IOException(f"IO Error: Could not read from file: {STALE}"),
            ),
            (source.Source, "_query", duckdb.IOException(f"IO Error: Cannot open file: {STALE}")),
            (pl, "read_parquet", pl.exceptions.ComputeError(f"parquet: {STALE} (os error 116)")),
        ],
    ),
)
def test_a_stale_handle_is_a_transient_error(workspace, monkeypatch, owner, name, fault):
    def fail(*_, **__):
        raise fault

    scenario = workspace.large_scenario(10, 1)
    monkeypatch.setattr(owner, name, fail)
    with pytest.raises(TransientError, match=STALE):
        workspace.run(scenario)


def test_a_cell_with_the_words_of_a_fault_is_still_bad_input(workspace):
    with pytest.raises(boltzdiv.InputError):
        workspace.divide(f"{PAPER}6,{STALE},1\n")
