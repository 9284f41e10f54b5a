"""List and download objects in S3, and classify its errors as transient or as the user's to fix.

boto3 takes the credentials, the region and the endpoint from the usual AWS variables and files.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from boltzdiv_errors import BoltzdivError, InputError, TransientError

TRANSIENT_CODES = ("SlowDown", "RequestTimeout", "InternalError", "ServiceUnavailable")
TRANSIENT_STATUSES = (429, 500, 502, 503, 504)
WILDCARD = re.compile(r"[*?\[]")
# Consoles and Hadoop create keys with these endings to stand for folders.
FOLDER_MARKERS = ("/", "_$folder$")


class S3Object(NamedTuple):
    url: str
    etag: str
    """It changes whenever the object's contents do."""
    size: int


@dataclass
class S3Bucket:
    client: Any
    name: str
    path: str
    """The part of the URL after the bucket's name: a key, a prefix or a glob pattern."""

    def list_objects(self, prefix: str) -> dict[str, S3Object]:
        """Return all objects under a prefix, by key."""
        paginator = self.client.get_paginator("list_objects_v2")
        return {
            item["Key"]: S3Object(f"s3://{self.name}/{item['Key']}", item["ETag"], item["Size"])
            for page in paginator.paginate(Bucket=self.name, Prefix=prefix)
            for item in page.get("Contents", [])
            if not item["Key"].endswith(FOLDER_MARKERS)
        }

    def exact_object(self) -> S3Object | None:
        """Return the object whose key is `path`, if there is one. This needs no right to list."""
        if not self.path or self.path.endswith("/"):
            return None
        try:
            head = self.client.head_object(Bucket=self.name, Key=self.path)
        except self.client.exceptions.ClientError as error:
            if error.response["ResponseMetadata"]["HTTPStatusCode"] in (400, 403, 404):
                return None  # the answer to HEAD gives no reason, but that to a listing will
            raise
        return S3Object(f"s3://{self.name}/{self.path}", head["ETag"], head["ContentLength"])

    def matching(self) -> list[S3Object]:
        """Return all objects that `path` matches."""
        found = self.list_objects(WILDCARD.split(self.path)[0])
        return [found[key] for key in sorted(found) if matches(self.path, key)]

    def fetch(self, stored: S3Object, target: Path) -> None:
        """Download the version that was listed, or fail. A single request cannot mix two versions."""
        key = stored.url.removeprefix(f"s3://{self.name}/")
        response = self.client.get_object(Bucket=self.name, Key=key, IfMatch=stored.etag)
        with closing(response["Body"]) as body, target.open("wb") as file:
            shutil.copyfileobj(body, file, 1 << 22)


@contextmanager
def open_bucket(url: str, key: str) -> Iterator[S3Bucket]:
    """Connect to an s3:// URL. `key` is the scenario key that gave it, for error messages."""
    try:
        import boto3
        import urllib3
        from boto3.exceptions import Boto3Error
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise InputError(
            f"{key} needs the extra boltzdiv[s3]. Install it with: pip install 'boltzdiv[s3]'"
        ) from None
    name, _, path = url[len("s3://") :].partition("/")
    config = Config(connect_timeout=20, retries={"mode": "standard"})
    try:
        try:
            client = boto3.Session().client("s3", config=config)
        except ValueError as error:
            raise InputError(f"{key} = {url!r}: {error}. Correct AWS_ENDPOINT_URL.") from None
        with closing(client):
            yield S3Bucket(client, name, path)
    except (BotoCoreError, ClientError, Boto3Error, urllib3.exceptions.HTTPError) as error:
        raise _translate_error(error, f"{key} = {url!r}") from None


def matches(pattern: str, key: str) -> bool:
    """Match a key against a glob pattern. One without wildcards is also a folder of Parquet files."""
    in_folder = f"{pattern.rstrip('/')}/**/*.parquet".lstrip("/")
    glob = pattern if WILDCARD.search(pattern) else in_folder
    return pattern == key or _names_match(glob.split("/"), key.split("/"))


def _names_match(patterns: list[str], names: list[str]) -> bool:
    """Follow the rules of `glob.glob`, in which no wildcard matches a name's leading dot."""
    if not patterns or not names:
        return not patterns and not names
    pattern, name = patterns[0], names[0]
    is_visible = pattern.startswith(".") or not name.startswith(".")
    fits = is_visible and fnmatchcase(name, pattern)
    if pattern != "**":
        return fits and _names_match(patterns[1:], names[1:])
    if _names_match(patterns[1:] or ["*"], names):  # ** may stand for no folder at all
        return True
    return fits and _names_match(patterns, names[1:])


def _translate_error(error: BaseException, place: str) -> BoltzdivError:
    import urllib3
    from boto3.exceptions import Boto3Error
    from botocore import exceptions

    if isinstance(error, Boto3Error):  # a managed upload wraps the original error
        error = error.__context__ or error
    response = getattr(error, "response", None) or {}
    code = response.get("Error", {}).get("Code")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    text = f"{place}: {' '.join(str(error).split()).rstrip('.')}."
    network_errors = (
        exceptions.ConnectionError,
        exceptions.HTTPClientError,
        exceptions.IncompleteReadError,
        urllib3.exceptions.HTTPError,
    )
    is_network = isinstance(error, network_errors) and not isinstance(error, exceptions.SSLError)
    if is_network or code in TRANSIENT_CODES or status in TRANSIENT_STATUSES:
        return TransientError(f"{text} This is often temporary: try again.")
    if code == "PreconditionFailed":
        return BoltzdivError(
            f"{place}: an object changed while being read. Run again when the input is complete."
        )
    return InputError(
        f"{text} Check the URL, the permissions, and AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY "
        "and AWS_ENDPOINT_URL."
    )
