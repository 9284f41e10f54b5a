"""Addresses of databases and buckets: bad ones are refused, and no password is kept or shown."""

import pytest

from boltzdiv_flows.scenario.addresses import bare_address, remember_secrets, secrets_of
from servers import free_port
from workspace import PAPER


@pytest.mark.parametrize(
    ("url", "public", "password"),
    [
        ("postgresql://u:p%40ss@h:5432/d", "postgresql://u@h:5432/d", "p@ss"),
        ("postgres://u:a@b/c d@h/d", "postgresql://u@h/d", "a@b/c d"),
        ("postgresql+psycopg2://u:1234@h/d", "postgresql://u@h/d", "1234"),
        ("postgresql://h/d?password=x&sslmode=require", "postgresql://h/d?sslmode=require", "x"),
        ("postgresql://h:5432/d?user=a@b", "postgresql://h:5432/d?user=a@b", None),
        ("postgresql://u:123/abc@h/d", "postgresql://u@h/d", "123/abc"),
        ("postgresql://u:123?a=b@h:5432/d", "postgresql://u@h:5432/d", "123?a=b"),
        ("postgresql://u:a&password=b@h/d", "postgresql://u@h/d", "a&password=b"),
        (
            "postgresql://u:x@h/d?application_name=a@b",
            "postgresql://u@h/d?application_name=a@b",
            "x",
        ),
        ("postgresql://h:5432/d?password=a@b", "postgresql://h:5432/d", "a@b"),
    ],
)
def test_a_password_is_taken_out(url, public, password):
    remember_secrets({"source": url})
    assert bare_address(url) == public
    assert secrets_of(public).get("password") == password


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"players__source": "postgresql://u:hush@h/d"},
            "Give either players.table or players.query",
        ),
        ({"players__query": "SELECT 1"}, "needs a source such as"),
        ({"players__source": "mysql://u:hush@h/d"}, "only postgresql:// and s3://"),
        ({"publish__postgres": "mysql://u:hush@h/d"}, "a URL such as"),
        ({"publish__postgres": ["postgresql://u:hush hush@h/d"]}, "a URL such as"),
        ({"publish__postgres_schema": "x"}, "which is missing"),
        ({"publish__parquet": "gs://bucket"}, "s3://bucket"),
    ],
)
def test_bad_keys(workspace, keys, words):
    message = workspace.refusal(PAPER, **keys)
    assert words in message
    assert "hush" not in message


def test_serve_keeps_a_password_from_prefect(workspace):
    change = "publish.postgres=postgresql://u:hush@127.0.0.1/d"
    said = workspace.cli("serve", workspace.scenario(PAPER), "--cron", "0 6 * * *", "--set", change)
    assert said.code == 2
    assert "PGPASSWORD" in said.err


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_a_password_that_starts_like_a_port_is_not_stored(workspace, scheme):
    workspace.divide(PAPER)
    url = f"{scheme}://u:123/hush@127.0.0.1:{free_port()}/d"
    said = workspace.cli("run", workspace.scenario(players__source=url, players__table="t"))
    assert said.code != 0
    assert "hush" not in said.err
    assert "hush" not in str(workspace.rows("FROM runs"))
