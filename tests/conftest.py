import os

import pytest

from boltzdiv_sql import store
from workspace import DATA, Workspace


@pytest.fixture(scope="session", autouse=True)
def private_prefect(tmp_path_factory):
    """No test may find the developer's own Prefect server or database."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))
    os.environ |= {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}


@pytest.fixture(scope="session", autouse=True)
def no_real_accounts():
    """Nor the developer's own databases and buckets, nor a cloud machine's credentials."""
    for name in [name for name in os.environ if name.startswith(("PG", "AWS_"))]:
        del os.environ[name]
    files = ("PGPASSFILE", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE")
    os.environ |= dict.fromkeys(files, "/nonexistent") | {"AWS_EC2_METADATA_DISABLED": "true"}


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty")
    with store.writing(folder / "store.duckdb", 0, folder):
        pass
    return (folder / "store.duckdb").read_bytes()


@pytest.fixture
def workspace(tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    return Workspace(tmp_path, empty_store)


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    """A store with one run of every example. Tests only read it."""
    workspace = Workspace(tmp_path_factory.mktemp("examples"))
    for scenario in sorted(DATA.glob("*.toml")):
        workspace.run(scenario)
    return workspace
