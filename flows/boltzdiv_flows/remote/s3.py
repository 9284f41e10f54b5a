"""Objects in an S3 bucket: list, fetch, and errors told apart. The AWS variables say where and who."""

import re
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from boltzdiv_errors import BoltzdivError, InputError, TransientError

PASSING_CODES = ("SlowDown", "RequestTimeout", "InternalError", "ServiceUnavailable")
WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}


class S3Object(NamedTuple):
    url: str
    tag: str
    """The ETag, which changes with every version of other contents."""
    size: int


@dataclass
class S3Bucket:
    client: Any
    name: str
    path: str
    """What the URL has after the bucket."""

    def key_of(self, stored: S3Object) -> str:
        return stored.url.removeprefix(f"s3://{self.name}/")

    def listed(self, prefix: str) -> dict[str, S3Object]:
        """By key, over all pages."""
        pages = self.client.get_paginator("list_objects_v2").paginate(
            Bucket=self.name, Prefix=prefix
        )
        return {
            item["Key"]: S3Object(f"s3://{self.name}/{item['Key']}", item["ETag"], item["Size"])
            for page in pages
            for item in page.get("Contents", [])
            if not item["Key"].endswith("/")
        }

    def matching(self) -> list[S3Object]:
        """The object of this very name, or those of a glob, or the Parquet files of a folder."""
        found = self.listed(re.split(r"[*?\[]", self.path)[0])
        if self.path in found:
            return [found[self.path]]
        return [found[key] for key in sorted(found) if matches(self.path, key)]

    def fetch(self, stored: S3Object, target: Path) -> None:
        """That version, or an error: one request cannot give a mix of two."""
        answer = self.client.get_object(
            Bucket=self.name, Key=self.key_of(stored), IfMatch=stored.tag
        )
        with closing(answer["Body"]) as body, target.open("wb") as file:
            shutil.copyfileobj(body, file, 1 << 22)


def matches(pattern: str, key: str) -> bool:
    if pattern == key:
        return True
    if not re.search(r"[*?\[]", pattern):
        pattern = f"{pattern.rstrip('/')}/**/*.parquet".lstrip("/")
    return bool(
        re.fullmatch(
            "".join(map(_as_regex, re.findall(r"(?s)\*\*/?|\[!?[\w-]+\]|.", pattern))), key
        )
    )


def _as_regex(part: str) -> str:
    if part.startswith("[") and len(part) > 1:
        return part.replace("[!", "[^")
    return WILDCARDS.get(part) or re.escape(part)


@contextmanager
def bucket_of(url: str, key: str) -> Iterator[S3Bucket]:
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
        raise _ours(error, f"{key} = {url!r}") from None


def _ours(error: BaseException, place: str) -> BoltzdivError:
    import urllib3
    from boto3.exceptions import Boto3Error
    from botocore import exceptions

    if isinstance(error, Boto3Error):  # a managed upload wraps the real one
        error = error.__context__ or error
    answer = getattr(error, "response", None) or {}
    code, status = (
        answer.get("Error", {}).get("Code"),
        answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0),
    )
    text = f"{place}: {' '.join(str(error).split()).rstrip('.')}."
    lost = (
        exceptions.ConnectionError,
        exceptions.HTTPClientError,
        exceptions.IncompleteReadError,
        urllib3.exceptions.HTTPError,
    )
    is_lost = isinstance(error, lost) and not isinstance(error, exceptions.SSLError)
    if is_lost or code in PASSING_CODES or status in (429, 500, 502, 503, 504):
        return TransientError(f"{text} This often passes: try again.")
    if code == "PreconditionFailed":
        return BoltzdivError(
            f"{place}: an object changed while being read. Run again when the input is complete."
        )
    return InputError(
        f"{text} Check the bucket's name, its rights, and AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY "
        "and AWS_ENDPOINT_URL."
    )
