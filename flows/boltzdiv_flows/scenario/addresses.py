"""URLs of databases and buckets, and their passwords.

A `Scenario` is sent to Prefect's tasks and Dask's workers, so its URLs must hold no password. Loading
a scenario moves each PostgreSQL password into this module, where `secrets_of` finds it.
"""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from boltzdiv_errors import URL_PARAMETERS, without_password

POSTGRES_SCHEME = re.compile(r"(?i)^postgres(ql)?(\+\w+)?://")
PASSWORD_BEFORE_HOST = re.compile(rf"(?s)^(\w[\w+]*://[^:/?]*):((?:(?!{URL_PARAMETERS}).)*)@")
PASSWORD_PARAMETER = re.compile(r"(?<=[?&])((?:ssl)?password)=([^&]*)&?")

_SECRETS_BY_URL: dict[str, dict[str, str]] = {}


def is_postgres(source: Any) -> bool:
    return isinstance(source, str) and bool(POSTGRES_SCHEME.match(source))


def is_s3(source: Any) -> bool:
    return isinstance(source, str) and source.lower().startswith("s3://")


def redacted(value: Any) -> Any:
    """A copy of a text, a list or a dict, without the passwords of its URLs."""
    if isinstance(value, dict):
        return {key: redacted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [redacted(item) for item in value]
    if not isinstance(value, str):
        return value
    return _split_secrets(value)[0] if is_postgres(value) else without_password(value)


def bare_address(address: str) -> str:
    """The path or URL without its password. A PostgreSQL URL gets the scheme that libpq takes."""
    return str(redacted(POSTGRES_SCHEME.sub("postgresql://", address)))


def remember_secrets(scenario: Any) -> None:
    """Keep the passwords of all PostgreSQL URLs among the scenario's values."""
    urls = list(filter(is_postgres, _texts_in(scenario)))
    for url in urls:  # an earlier scenario's password must not take the place of PGPASSWORD
        _SECRETS_BY_URL.pop(bare_address(url), None)
    for url in urls:
        if secrets := _split_secrets(url)[1]:
            _SECRETS_BY_URL[bare_address(url)] = secrets


def secrets_of(url: str) -> dict[str, str]:
    """libpq's `password` and `sslpassword` for a bare address, as far as the scenario gave them."""
    return _SECRETS_BY_URL.get(url, {})


def _split_secrets(url: str) -> tuple[str, dict[str, str]]:
    secrets = {}
    if found := PASSWORD_BEFORE_HOST.match(url):
        url, secrets["password"] = f"{found[1]}@{url[found.end() :]}", unquote(found[2])
    secrets |= {name: unquote(value) for name, value in PASSWORD_PARAMETER.findall(url)}
    return PASSWORD_PARAMETER.sub("", url).rstrip("?&"), secrets


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)
