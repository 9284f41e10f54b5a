"""Small runs are mostly start-up, so they load nothing heavy that they do not use."""

import subprocess
import sys

from workspace import DATA

SCRIPT = """
import sys
from boltzdiv.cli import main
assert main(sys.argv[1:]) == 0
print({"pandas", "scipy", "prefect", "matplotlib"} & sys.modules.keys())"""


def test_a_plain_run_imports_no_library_that_it_does_not_need(workspace):
    arguments = workspace.arguments(["run", DATA / "us-means-tested.toml"])
    said = subprocess.check_output([sys.executable, "-c", SCRIPT, *arguments], text=True)
    assert said.splitlines()[-1] == "set()"
