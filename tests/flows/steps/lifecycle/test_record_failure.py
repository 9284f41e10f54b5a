"""`boltzdiv runs` shows the cause of a failure, and passing faults are told from bad input."""

import errno
import os

import duckdb
import polars as pl
import pytest

import boltzdiv
from boltzdiv_errors import PassingError
from boltzdiv_flows.reading import files, source
from boltzdiv_flows.reading.formats import typed
from boltzdiv_flows.scenario import load
from desk import PAPER

STALE = os.strerror(errno.ESTALE)


def test_a_parquet_folder_that_cannot_be_written_is_recorded(desk):
    desk.write("in the way", "bi")
    assert desk.cli("run", desk.scenario(PAPER, publish__parquet="bi")).code == 1
    assert "bi could not be written" in desk.cli("runs").out
    assert len(desk.results()) == 5


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("players.floor=1,99", "floors cannot be met"),
        ("players.need=1,x", "no column 'x'"),
        ("pool.levi=1", "unknown key"),
        ("players.source=gone.csv", "no file matches"),
    ],
)
def test_a_failed_sweep_is_recorded_once(desk, vary, words):
    desk.divide(PAPER)
    assert desk.cli("sweep", "s.toml", "--vary", vary).code == 2
    assert words in desk.cli("runs").out
    assert desk.rows("SELECT status FROM runs ORDER BY run_no") == [("succeeded",), ("failed",)]


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (files, "_digest", OSError(errno.ESTALE, STALE)),
        (load.tomllib, "loads", OSError(errno.ESTALE, STALE)),
        (typed, "_table", duckdb.IOException(f"IO Error: Could not read from file: {STALE}")),
        (source.Source, "_select", duckdb.IOException(f"IO Error: Cannot open file: {STALE}")),
        (pl, "read_parquet", pl.exceptions.ComputeError(f"parquet: {STALE} (os error 116)")),
        (duckdb, "connect", duckdb.IOException(f"IO Error: Cannot open file: {STALE}")),
    ],
)
def test_a_stale_handle_is_no_bad_input(desk, monkeypatch, owner, name, fault):
    def fail(*_, **__):
        raise fault

    scenario = desk.crowd(10, 1)
    monkeypatch.setattr(owner, name, fail)
    with pytest.raises(PassingError, match=STALE):
        desk.run(scenario)


def test_a_cell_with_the_words_of_a_fault_is_still_bad_input(desk):
    with pytest.raises(boltzdiv.InputError):
        desk.divide(f"{PAPER}6,{STALE},1\n")
