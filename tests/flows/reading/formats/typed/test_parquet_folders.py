"""A folder, or a prefix in S3, is read as one Parquet table."""

import io
from pathlib import Path

import polars as pl
import pytest

import boltzdiv
from boltzdiv_flows.reading.files import find_objects
from boltzdiv_flows.remote.s3 import S3Bucket, S3Object
from boltzdiv_flows.scenario.spec import SourceSpec
from flows.reading.samples import FRAME, written
from tiers import tiered

PARTS = ["_t=1/p.parquet", "t=2/000000_0", "t=3/p.PARQUET", "t=4/part-0.c000"]
OTHERS = ["_temporary/0/p.parquet", "_old/p.parquet", "t=2/p.parquet.bak", "t=2/_metadata"]


def write_parts(workspace, names):
    for at, name in enumerate(names):
        pl.DataFrame({"id": [at], "c": [1], "need": [50]}).write_parquet(file := io.BytesIO())
        workspace.write(file.getvalue(), f"d/{name}")


def selected_urls(keys):
    bucket = S3Bucket(None, "b", "d")
    bucket.exact_object = lambda: None
    bucket.list_objects = lambda _: {key: S3Object(f"s3://b/{key}", "tag", 9) for key in keys}
    return [one.url for one in find_objects(SourceSpec(Path(), "s3://b/d"), bucket)]


def test_local_parts_are_recognised_by_their_contents(workspace):
    write_parts(workspace, PARTS + OTHERS)
    workspace.write("About these files", "d/README")
    workspace.divide(players__source="d")
    assert (workspace.column("player_id"), workspace.column("allocation")) == (
        list("0123"),
        [25] * 4,
    )


def test_s3_parts_are_recognised_by_their_names():
    keys = [f"d/{name}" for name in [*PARTS, *OTHERS, "README"]] + ["d2/p.parquet"]
    assert selected_urls(keys) == [f"s3://b/d/{name}" for name in PARTS]


@pytest.mark.slow
def test_a_glob_skips_only_the_temporary_folder(workspace):
    write_parts(workspace, ["_north/p.parquet", "_temporary/0/p.parquet"])
    workspace.divide(players__source="d/**/*.parquet")
    assert workspace.column("player_id") == ["0"]


@pytest.mark.parametrize(
    ("log", "kind"),
    tiered(
        quick=[("_delta_log/1.json", "Delta")],
        slow=[(".hoodie/1", "Hudi"), ("metadata/snap-1.avro", "Iceberg")],
    ),
)
def test_a_table_with_a_log_is_refused_as_a_folder_and_warns_as_a_glob(workspace, log, kind):
    write_parts(workspace, ["t=1/p.parquet", "t=1/q.parquet"])
    workspace.write("{}", f"d/{log}")
    assert f"{kind} table" in workspace.refusal(players__source="d")
    assert f"{kind} table" in workspace.refusal(players__source="d/t=1")
    warnings = workspace.divide(players__source="d/*/*.parquet").warnings
    assert [f"{kind} table" in warning for warning in warnings] == [True]
    with pytest.raises(boltzdiv.InputError, match=kind):
        selected_urls(["d/p.parquet", f"d/{log}"])


@pytest.mark.slow
def test_a_run_is_not_reused_after_a_partition_is_renamed(workspace):
    workspace.write(written(FRAME.write_parquet), "d/team=a%2Fb/part.parquet")
    workspace.write("", "d/team=a%2Fb/_SUCCESS")
    workspace.divide(players__source="d/*/*", players__group="team")
    assert set(workspace.column("group_id")) == {"a/b"}
    (workspace.folder / "d/team=a%2Fb").rename(workspace.folder / "d/team=c")
    workspace.divide(players__source="d/*/*", players__group="team")
    assert set(workspace.column("group_id")) == {"c"}
