import os
import sys
from pathlib import Path

import pytest

from boltzdiv_flows.runners.server import local_server
from servers import asking, free_port


@pytest.fixture(autouse=True)
def commands_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture(scope="module")
def server():
    with local_server(free_port()) as api:
        yield api


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", server)
    return asking(server)
