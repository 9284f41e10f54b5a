"""moto's S3 server on loopback, as a source and as a place to publish."""

import io
import json
import sys
import uuid

import boto3
import polars as pl
import pytest

import boltzdiv
from boltzdiv_errors import TransientError
from boltzdiv_flows.remote import s3
from boltzdiv_sql.schema import VIEWS
from servers import free_port, is_listening, running
from workspace import PAPER, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def endpoint():
    with running(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port := free_port()):
        wait_for(lambda: is_listening(port))
        yield f"http://127.0.0.1:{port}"


class Bucket:
    """A new, empty bucket, so that no test sees the objects of another."""

    def __init__(self):
        self.client, self.name = boto3.Session().client("s3"), uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, text):
        self.client.put_object(Bucket=self.name, Key=key, Body=text)

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def keys(self):
        return [item["Key"] for item in self.client.list_objects_v2(Bucket=self.name)["Contents"]]

    def amounts(self):
        snapshot = json.loads(self.get("bi/manifest.json"))["snapshot"]
        return pl.read_parquet(self.get(f"bi/{snapshot}/allocations.parquet"))[
            "allocation"
        ].to_list()


@pytest.fixture
def bucket(endpoint, monkeypatch):
    settings = {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": "a",
        "SECRET_ACCESS_KEY": "b",
        "MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return Bucket()


def test_reuse_goes_by_the_objects_version(workspace, bucket):
    bucket.put("in/t [1].csv", PAPER)
    keys = {"players__source": f"{bucket.url}/in/t [1].csv"}
    assert round(workspace.divide(**keys).beta[0], 9) == 0.028776177
    assert workspace.divide(**keys).reused
    bucket.put("in/t [1].csv", PAPER.replace("53", "54"))
    assert not (workspace.divide(**keys).reused)
    assert workspace.column("need")[-1] == 54


def test_a_glob_over_several_pages_and_a_folder(workspace, bucket, monkeypatch):
    for at in range(1_001):
        bucket.put(f"d/a{at}.txt", "")
    for team, key in {"01": "d/team=01/p.parquet", "02": "d/team=02/deep/p.parquet"}.items():
        pl.DataFrame({"id": [team], "c": 1, "need": 90}).write_parquet(file := io.BytesIO())
        bucket.put(key, file.getvalue())
    for pattern, groups in {
        "d/*/*.parquet": ["01"],
        "d/**/*.parquet": ["01", "02"],
        "d/": ["01", "02"],
    }.items():
        workspace.divide(players__source=f"{bucket.url}/{pattern}", players__group="team")
        assert workspace.column("group_id") == groups


def test_bad_sources(workspace, bucket, monkeypatch):
    bucket.put("t.csv", PAPER + "6,x,1\n")
    assert f"{bucket.url}/t.csv line 7" in workspace.refusal(players__source=f"{bucket.url}/t.csv")
    assert "no object matches" in workspace.refusal(players__source=f"{bucket.url}/*.tsv")
    assert "NoSuchBucket" in workspace.refusal(players__source="s3://absent/t.csv")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "AWS_ACCESS_KEY_ID" in workspace.refusal(players__source=f"{bucket.url}/t.csv")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "a")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(TransientError):
        workspace.divide(players__source=f"{bucket.url}/t.csv")


def test_an_object_that_changes_while_it_is_read(workspace, bucket, monkeypatch):
    bucket.put("t.csv", PAPER)
    fetch = s3.S3Bucket.fetch
    monkeypatch.setattr(
        s3.S3Bucket, "fetch", lambda *a: bucket.put("t.csv", PAPER + "6,1,1\n") or fetch(*a)
    )
    with pytest.raises(boltzdiv.BoltzdivError, match="changed while being read"):
        workspace.divide(players__source=f"{bucket.url}/t.csv")
    assert workspace.one("SELECT count(*) FROM allocations") == 0


def test_publishing_keeps_three_snapshots(workspace, bucket):
    for pool in (100, 105, 110, 115):
        workspace.divide(
            PAPER, publish__parquet=f"{bucket.url}/bi/", model__beta=0, pool__amount_per_group=pool
        )
    assert bucket.amounts() == [23] * 5
    assert pl.read_parquet(bucket.get("bi/allocations.parquet"))["allocation"].to_list() == [23] * 5
    assert len(bucket.keys()) == 4 * len(VIEWS) + 2


def test_a_publication_that_is_cut_off_keeps_the_old_manifest(workspace, bucket, monkeypatch):
    keys = {"publish__parquet": f"{bucket.url}/bi", "model__beta": 0}
    workspace.divide(PAPER, **keys)
    session, dead = boto3.Session, f"http://127.0.0.1:{free_port()}/"

    def cut(request, **_):
        if request.method == "PUT" and "deciles.parquet" in request.url:
            request.url = dead

    def cutting():
        (made := session()).events.register("before-send.s3", cut)
        return made

    with monkeypatch.context() as patch:
        patch.setattr(boto3, "Session", cutting)
        with pytest.raises(TransientError, match="The run is in the store"):
            workspace.divide(pool__amount_per_group=110, **keys)
    assert bucket.amounts() == [20] * 5
    assert workspace.one("SELECT count(error) FROM runs") == 1
    assert workspace.run("s.toml").reused
    assert bucket.amounts() == [22] * 5


def test_objects_of_others_and_inputs_are_not_replaced(workspace, bucket):
    bucket.put("bi/players.parquet", "theirs")
    assert "boltzdiv did not write" in workspace.refusal(PAPER, publish__parquet=f"{bucket.url}/bi")
    bucket.put("in/t.csv", PAPER)
    keys = {"players__source": f"{bucket.url}/in/*", "publish__parquet": f"{bucket.url}/in"}
    assert "reads as input" in workspace.refusal(**keys)
    assert bucket.keys() == ["bi/players.parquet", "in/t.csv"]


def test_a_glob_leaves_out_hidden_folders(workspace, bucket):
    for key in ("in/2024/a.csv", "in/.staging/a.csv"):
        bucket.put(key, PAPER)
    assert workspace.divide(players__source=f"{bucket.url}/in/*/a.csv").players == 5


def test_folder_markers_and_hidden_objects(workspace, bucket):
    pl.read_csv(PAPER.encode()).write_parquet(file := io.BytesIO())
    for key in ("in/2024/a.parquet", "in/2024/.a.parquet", "in/.k=1/a.parquet"):
        bucket.put(key, file.getvalue())
    for key in ("in_$folder$", "in/2024_$folder$", "in/2024/"):
        bucket.put(key, "")
    assert "no object matches" in workspace.refusal(players__source=f"{bucket.url}/in/[z-a]*")
    for pattern in ("in", "in/**", "in/*/a[.,]parquet", "in/2024/.*", "in/2024/.a.parquet"):
        assert workspace.divide(players__source=f"{bucket.url}/{pattern}").players == 5, pattern


def test_one_object_is_read_without_listing_the_bucket(workspace, bucket, monkeypatch):
    bucket.put("in/t [1].csv", PAPER)
    session, operations = boto3.Session, set()

    def recording():
        made = session()
        made.events.register("before-call.s3", lambda model, **_: operations.add(model.name))
        return made

    monkeypatch.setattr(boto3, "Session", recording)
    assert workspace.divide(players__source=f"{bucket.url}/in/t [1].csv").players == 5
    assert operations == {"HeadObject", "GetObject"}  # s3:GetObject allows both
