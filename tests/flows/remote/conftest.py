import uuid

import psycopg
import pytest

from servers import PASSWORD, postgres_server

STAFF = """CREATE TABLE staff (id int, c float8, need numeric(8, 2));
           INSERT INTO staff VALUES (1, 5, 4), (2, 10, 10), (3, 20, 24), (4, 25, 34), (5, 40, 53)"""


@pytest.fixture(scope="session")
def cluster():
    """Each pytest process starts a server of its own, and each test gets a new database in it."""
    with postgres_server() as url:
        yield url


class Database:
    """Call it with a statement to run that and get its rows."""

    def __init__(self, url):
        self.url, self.secret_url = url, url.replace("@", f":{PASSWORD}@")

    def connect(self, **options):
        return psycopg.connect(self.secret_url, **options)

    def __call__(self, statement):
        with self.connect(autocommit=True, options="-c lock_timeout=2s") as con:
            cursor = con.execute(statement)
            return cursor.fetchall() if cursor.description else None


@pytest.fixture
def db(cluster, monkeypatch):
    Database(f"{cluster}/postgres")(f"CREATE DATABASE {(name := f'd{uuid.uuid4().hex}')}")
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    (database := Database(f"{cluster}/{name}"))(STAFF)
    return database
