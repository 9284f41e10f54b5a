"""Export the latest views as Parquet to an S3 bucket, in the layout that `parquet.py` describes."""

import json
import re
from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.remote.s3 import S3Bucket, matches, open_bucket
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.publish import parquet
from boltzdiv_flows.steps.publish.parquet import FILE_NAMES, MANIFEST, MARKER
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection

KEY = "publish.parquet"


def publish_bucket(con: Connection, url: str, scratch: Path) -> None:
    """Upload a snapshot, copy its files to the top of the prefix, and write the manifest last."""
    if not (run_ids := runs.published_to(con, url)):
        return
    manifest = parquet.manifest_of(run_ids)
    snapshot, manifest_bytes = manifest["snapshot"], json.dumps(manifest, indent=2).encode()
    with open_bucket(url, KEY) as bucket:
        client, present = bucket.client, _existing_names(bucket)

        def address(name: str) -> dict[str, str]:
            return {"Bucket": bucket.name, "Key": _prefix(bucket) + name}

        expected = {MANIFEST, *FILE_NAMES, *(f"{snapshot}/{name}" for name in FILE_NAMES)}
        if (
            present >= expected
            and client.get_object(**address(MANIFEST))["Body"].read() == manifest_bytes
        ):
            return
        parquet.write_snapshot(con, scratch / "snapshot", run_ids)
        client.put_object(**address(MARKER), Body=b"")
        for name in FILE_NAMES:
            if f"{snapshot}/{name}" not in present:
                client.upload_file(
                    str(scratch / "snapshot" / name), **address(f"{snapshot}/{name}")
                )
        for name in FILE_NAMES:
            client.copy(address(f"{snapshot}/{name}"), **address(name))
        client.put_object(**address(MANIFEST), Body=manifest_bytes, ContentType="application/json")
        for name in _expired_names(present, snapshot):
            client.delete_object(**address(name))


def check_bucket(scenario: Scenario, url: str) -> None:
    """Refuse to publish over an input, or over any object that boltzdiv did not write."""
    with open_bucket(url, KEY) as bucket:
        _existing_names(bucket)
        for target in (f"s3://{bucket.name}/{_prefix(bucket)}{name}" for name in FILE_NAMES):
            if any(spec.is_s3 and matches(spec.pattern, target) for spec in scenario.sources):
                raise InputError(
                    f"{KEY} would write {target}, which the scenario reads as input. Publish to a prefix of its own."
                )


def _prefix(bucket: S3Bucket) -> str:
    return f"{bucket.path.strip('/')}/".lstrip("/")


def _existing_names(bucket: S3Bucket) -> set[str]:
    """List the names below the prefix. Refuse if the export would replace someone else's object."""
    prefix = _prefix(bucket)
    present = {key.removeprefix(prefix) for key in bucket.list_objects(prefix)}
    if MARKER not in present and (clashes := present & {*FILE_NAMES, MANIFEST}):
        raise InputError(
            f"{KEY} would write s3://{bucket.name}/{prefix}{min(clashes)}, which boltzdiv did not write. "
            "Publish to a prefix of its own."
        )
    return present


def _expired_names(present: set[str], newest: str) -> list[str]:
    """Return the files of all but the last few snapshots. Their names sort by time."""
    pattern = rf"snapshots/{parquet.SNAPSHOT_NAME.pattern}/[^/]+"
    snapshot_of = {name: name.rpartition("/")[0] for name in present if re.fullmatch(pattern, name)}
    older = sorted(set(snapshot_of.values()) - {newest}, reverse=True)
    return [
        name for name in snapshot_of if snapshot_of[name] in older[parquet.KEPT_SNAPSHOTS - 1 :]
    ]
