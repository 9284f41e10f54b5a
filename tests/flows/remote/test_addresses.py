"""Addresses of databases and buckets: bad ones are refused, and no password is kept or shown."""

import pytest

from boltzdiv_flows.scenario.addresses import bare_address, remember_secrets, secrets_of
from workspace import PAPER


@pytest.mark.parametrize(
    ("url", "public", "password"),
    [
        ("postgresql://u:p%40ss@h:5432/d", "postgresql://u@h:5432/d", "p@ss"),
        ("postgres://u:a@b/c d@h/d", "postgresql://u@h/d", "a@b/c d"),
        ("postgresql+psycopg2://u:1234@h/d", "postgresql://u@h/d", "1234"),
        ("postgresql://h/d?password=x&sslmode=require", "postgresql://h/d?sslmode=require", "x"),
        ("postgresql://h:5432/d?user=a@b", "postgresql://h:5432/d?user=a@b", None),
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
