"""A folder that Databricks wrote is read as its commit markers say."""

import json
from pathlib import Path

import polars as pl
import pytest

from boltzdiv_flows.reading.files import find_objects
from boltzdiv_flows.remote.s3 import S3Bucket, S3Object
from boltzdiv_flows.scenario.spec import SourceSpec
from flows.reading.samples import written
from tiers import tiered

# The file of each player. Transaction 1 is so old that VACUUM has deleted its markers.
PARTS = {
    "vacuumed": "part-00000-tid-1-aa-1-c000.snappy.parquet",
    "replaced": "part-00000-tid-2-bb-1-c000.snappy.parquet",
    "committed": "part-00000-tid-3-cc-1-c000.snappy.parquet",
    "repeated task": "part-00000-tid-3-cc-2-c000.snappy.parquet",
    "failed job": "part-00000-tid-4-dd-1-c000.snappy.parquet",
}
MARKERS = {
    "_started_2": "",
    "_committed_2": json.dumps({"added": [PARTS["replaced"]], "removed": []}),
    "_started_3": "",
    "_committed_3": json.dumps({"added": [PARTS["committed"]], "removed": [PARTS["replaced"]]}),
    "_started_4": "",
}


def write_folder(workspace, parts=PARTS, markers=MARKERS):
    for player, name in parts.items():
        frame = pl.DataFrame({"id": [player], "c": [1], "need": [50]})
        workspace.write(written(frame.write_parquet), f"d/year=1/{name}")
    for name, content in markers.items():
        workspace.write(content, f"d/year=1/{name}")


@pytest.mark.parametrize("source", tiered(quick=["d"], slow=["d/*/*.parquet"]))
def test_only_committed_files_are_read(workspace, source):
    write_folder(workspace)
    workspace.divide(players__source=source)
    assert workspace.column("player_id") == ["committed", "vacuumed"]


@pytest.mark.parametrize("path", ["d", "d/*/*.parquet"])
def test_only_committed_objects_are_selected_in_s3(path):
    contents = {f"d/year=1/{name}": text for name, text in MARKERS.items()}
    contents |= {f"d/year=1/{name}": "PAR1" for name in PARTS.values()}
    bucket = S3Bucket(None, "b", path)
    bucket.exact_object = lambda: None
    bucket.list_objects = lambda prefix: {
        key: S3Object(f"s3://b/{key}", "tag", len(text))
        for key, text in contents.items()
        if key.startswith(prefix)
    }
    bucket.fetch = lambda obj, target: target.write_text(contents[obj.url.removeprefix("s3://b/")])
    objects = find_objects(SourceSpec(Path(), f"s3://b/{path}"), bucket)
    assert [Path(obj.url).name for obj in objects] == [PARTS["vacuumed"], PARTS["committed"]]


@pytest.mark.slow
def test_a_run_is_not_reused_after_a_job_commits(workspace):
    write_folder(workspace)
    workspace.divide(players__source="d")
    commit = json.dumps({"added": [PARTS["failed job"]], "removed": []})
    workspace.write(commit, "d/year=1/_committed_4")
    workspace.divide(players__source="d")
    assert workspace.column("player_id") == ["committed", "failed job", "vacuumed"]


def test_a_file_that_no_marker_explains_is_refused_in_a_folder_and_read_by_a_glob(workspace):
    write_folder(workspace, PARTS | {"stray": "copy.parquet"})
    assert "copy.parquet is in a folder that Databricks" in workspace.refusal(players__source="d")
    workspace.divide(players__source="d/*/*.parquet")
    assert workspace.column("player_id") == ["committed", "stray", "vacuumed"]


@pytest.mark.parametrize("content", ["", "[]", '{"added": [1]}'])
def test_an_unreadable_commit_is_refused(workspace, content):
    write_folder(workspace, markers={"_committed_3": content})
    assert "_committed_3 is not a list" in workspace.refusal(players__source="d")
