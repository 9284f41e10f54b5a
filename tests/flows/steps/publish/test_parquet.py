"""The export of the latest views to a folder of Parquet files."""

import json
from contextlib import contextmanager

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from boltzdiv_flows.steps.publish import parquet
from boltzdiv_sql import schema
from tiers import tiered
from workspace import PAPER


@pytest.mark.slow
def test_parquet_holds_the_latest_views_of_its_own_scenarios(workspace):
    workspace.divide(PAPER, name="private")
    other = workspace.divide(name="other", publish__parquet="bi")
    ids = [workspace.divide(publish__parquet="bi", model__beta=beta).run_id for beta in (1, 2, 0)]
    bi = workspace.folder / "bi"
    manifest = json.loads((bi / "manifest.json").read_text())
    assert manifest["run_ids"] == [other.run_id, ids[-1]]
    for view in schema.VIEWS:
        expected = workspace.frame(f"FROM latest.{view} WHERE scenario <> 'private' ORDER BY ALL")
        for folder in (bi, bi / manifest["snapshot"]):
            found = duckdb.sql(f"FROM '{folder / view}.parquet' ORDER BY ALL").pl()
            assert_frame_equal(found, expected)
    assert sorted(path.name[:-7] for path in bi.glob("snapshots/2*")) == sorted(ids)
    workspace.divide(name="other", publish__parquet="elsewhere")
    workspace.divide(publish__parquet="bi", model__beta=0)
    assert pl.read_parquet(bi / "runs.parquet")["scenario"].to_list() == ["s"]


@pytest.mark.slow
def test_a_reused_run_restores_missing_parquet(workspace):
    workspace.divide(PAPER, publish__parquet="bi")
    (workspace.folder / "bi" / "allocations.parquet").unlink()
    assert workspace.divide(publish__parquet="bi").reused
    assert len(pl.read_parquet(workspace.folder / "bi" / "allocations.parquet")) == 5


@pytest.mark.slow
def test_a_parquet_folder_that_cannot_be_written(workspace):
    workspace.write("in the way", "bi")
    said = workspace.cli("run", workspace.scenario(PAPER, publish__parquet="bi"))
    assert said.code == 1
    assert "The run is in the store" in said.err
    assert len(workspace.results()) == 5


def test_a_reader_sees_whole_files_at_every_stage_of_an_export(workspace, monkeypatch):
    old = workspace.divide(PAPER, publish__parquet="bi")
    bi, seen = workspace.folder / "bi", []

    def read():
        snapshot = bi / json.loads((bi / "manifest.json").read_text())["snapshot"]
        paths = [bi / "players.parquet", snapshot / "players.parquet", snapshot / "runs.parquet"]
        top, players, runs = (pl.read_parquet(path) for path in paths)
        assert len(top) == len(players) == 5
        assert players["run_id"][0] == runs["run_id"].item()
        seen.append(runs["run_id"].item())

    def with_reads(write):
        @contextmanager
        def wrapped(path):
            with write(path) as draft:
                yield draft
                read()
            read()

        return wrapped

    for name in ("supported_folder", "atomic_write"):  # every file is written within one of these
        monkeypatch.setattr(parquet, name, with_reads(getattr(parquet, name)))
    new = workspace.divide(publish__parquet="bi", model__beta=0)
    assert seen == [old.run_id] * (4 * len(schema.VIEWS) + 1) + [new.run_id]


@pytest.mark.parametrize(
    "source", tiered(quick=["players.parquet"], slow=["*.parquet", "**/*.parquet", "t.csv"])
)
def test_parquet_is_never_published_over_a_users_file(workspace, source):
    pl.read_csv(workspace.write(PAPER)).write_parquet(path := workspace.folder / "players.parquet")
    before = path.read_bytes()
    assert "folder of its own" in workspace.refusal(players__source=source, publish__parquet=".")
    assert path.read_bytes() == before


@pytest.mark.slow
def test_parquet_leaves_other_files_alone(workspace):
    names = [".mine.tmp", *(f"snapshots/2026-0{month}-28/x" for month in range(1, 6))]
    paths = [workspace.write("mine", f"bi/{name}") for name in names]
    workspace.divide(PAPER, publish__parquet="bi")
    assert all(path.exists() for path in paths)
