import os
import sys
from pathlib import Path

import pytest

from boltzdiv_flows.runners.server import local_server
from servers import free_port, prefect_api


@pytest.fixture(autouse=True)
def commands_on_the_path(monkeypatch):
    """So that `prefect` and `dask` are those of this environment."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture(scope="module")
def server():
    """The API address of a real Prefect server on loopback."""
    with local_server(free_port()) as address:
        yield address


@pytest.fixture
def api(server, monkeypatch):
    """Configures that server for the test's runs. Returns a function that calls its REST API."""
    monkeypatch.setenv("PREFECT_API_URL", server)
    return prefect_api(server)
