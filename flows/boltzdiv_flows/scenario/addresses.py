"""URLs of databases and buckets. A password is taken out as the scenario is loaded, and stays here."""

import re
from typing import Any
from urllib.parse import unquote

from boltzdiv_errors import without_password

POSTGRES = re.compile(r"(?i)postgres(ql)?(\+\w+)?://")
# A password may hold an unescaped @ or /, but host:5432/ is none.
IN_FRONT = re.compile(r"(?s)^(\w[\w+]*://[^:/]*):(?!\d+(?:[/?]|$))(.*)@(?=[^@]*$)")
AS_OPTION = re.compile(r"(?<=[?&])((?:ssl)?password)=([^&]*)&?")

# By URL. A Scenario travels to Prefect's tasks and Dask's workers, and so must not hold them.
_SECRETS: dict[str, dict[str, str]] = {}


def is_postgres(source: Any) -> bool:
    return isinstance(source, str) and bool(POSTGRES.match(source))


def is_s3(source: Any) -> bool:
    return isinstance(source, str) and source.lower().startswith("s3://")


def _split(url: str) -> tuple[str, dict[str, str]]:
    secrets = {name: unquote(value) for name, value in AS_OPTION.findall(url)}
    url = AS_OPTION.sub("", url).rstrip("?&")
    if found := IN_FRONT.match(url):
        url, secrets["password"] = f"{found[1]}@{url[found.end() :]}", unquote(found[2])
    return url, secrets


def public(value: Any) -> Any:
    """A copy of a text, a list or a dict, without the passwords of its URLs."""
    if isinstance(value, dict):
        return {key: public(item) for key, item in value.items()}
    if isinstance(value, list):
        return [public(item) for item in value]
    if not isinstance(value, str):
        return value
    return _split(value)[0] if is_postgres(value) else without_password(value)


def remembered(url: str) -> str:
    """The URL as libpq takes it, without its password, which `secrets_of` then gives."""
    if not is_postgres(url):
        return without_password(url)
    url, secrets = _split(POSTGRES.sub("postgresql://", url, count=1))
    if secrets:
        _SECRETS[url] = secrets
    return url


def forget_secrets(urls: list[str]) -> None:
    for url in filter(is_postgres, urls):
        _SECRETS.pop(_split(POSTGRES.sub("postgresql://", url, count=1))[0], None)


def secrets_of(url: str) -> dict[str, str]:
    return _SECRETS.get(url, {})


def texts_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in texts_in(item)]
    return [value] if isinstance(value, str) else []
