"""The latest views as Parquet in an S3 bucket, laid out as in a folder. The manifest comes last."""

import json
from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.remote.s3 import S3Bucket, bucket_of, matches
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.publish.parquet import (
    KEPT_SNAPSHOTS,
    MARKER,
    NAMES,
    SNAPSHOT,
    manifest_of,
    write_snapshot,
)
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection

KEY = "publish.parquet"


def check_bucket(scenario: Scenario, url: str) -> None:
    with bucket_of(url, KEY) as bucket:
        _ours(bucket)
        for name in NAMES:
            place = f"s3://{bucket.name}/{_prefix(bucket)}{name}"
            if any(spec.is_s3 and matches(spec.pattern, place) for spec in scenario.sources):
                raise InputError(
                    f"{KEY} would write {place}, which the scenario reads as input. Publish to a prefix of its own."
                )


def _prefix(bucket: S3Bucket) -> str:
    return f"{bucket.path.strip('/')}/".lstrip("/")


def _ours(bucket: S3Bucket) -> set[str]:
    """The names below the prefix, unless we would replace an object that we did not write."""
    prefix = _prefix(bucket)
    present = {key.removeprefix(prefix) for key in bucket.listed(prefix)}
    for name in sorted(present & {*NAMES, "manifest.json"}) if MARKER not in present else []:
        raise InputError(
            f"{KEY} would write s3://{bucket.name}/{prefix}{name}, which boltzdiv did not write. "
            "Publish to a prefix of its own."
        )
    return present


def publish_bucket(con: Connection, url: str, scratch: Path) -> None:
    if not (run_ids := runs.published_to(con, url)):
        return
    manifest = manifest_of(run_ids)
    snapshot = manifest["snapshot"]
    with bucket_of(url, KEY) as bucket:
        client, prefix, present = bucket.client, _prefix(bucket), _ours(bucket)

        def at(name: str) -> dict[str, str]:
            return {"Bucket": bucket.name, "Key": prefix + name}

        text = json.dumps(manifest, indent=2).encode()
        is_whole = present >= {"manifest.json", *NAMES, *(f"{snapshot}/{name}" for name in NAMES)}
        if is_whole and client.get_object(**at("manifest.json"))["Body"].read() == text:
            return
        write_snapshot(con, local := scratch / "snapshot", run_ids)
        client.put_object(**at(MARKER), Body=b"")
        for name in NAMES:
            if f"{snapshot}/{name}" not in present:
                client.upload_file(str(local / name), **at(f"{snapshot}/{name}"))
        for name in NAMES:
            client.copy(at(f"{snapshot}/{name}"), **at(name))
        client.put_object(**at("manifest.json"), Body=text, ContentType="application/json")

        paths = [name.split("/") for name in present]
        ours = [
            p for p in paths if len(p) == 3 and p[0] == "snapshots" and SNAPSHOT.fullmatch(p[1])
        ]
        older = sorted({p[1] for p in ours} - {snapshot.partition("/")[2]}, reverse=True)
        for path in ours:
            if path[1] in older[KEPT_SNAPSHOTS - 1 :]:
                client.delete_object(**at("/".join(path)))
