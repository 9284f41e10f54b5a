"""Most of a small run's time is start-up, so commands import only the large libraries they use."""

import re
import subprocess
import sys

import pytest

from tiers import tiered
from workspace import DATA

SCRIPT = """
import sys
from boltzdiv.cli import main
assert main(sys.argv[1:]) == 0
print({"pandas", "scipy", "prefect", "matplotlib"} & sys.modules.keys())"""


@pytest.mark.slow
def test_a_plain_run_imports_no_library_that_it_does_not_need(workspace):
    arguments = workspace.arguments(["run", DATA / "us-means-tested.toml"])
    text = subprocess.check_output([sys.executable, "-c", SCRIPT, *arguments], text=True)
    assert text.splitlines()[-1] == "set()"


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    tiered(
        [(["--help"], "numpy")], slow=[(["run", str(DATA / "paper-homogeneous.toml")], "prefect")]
    ),
)
def test_what_is_not_needed_is_not_imported(workspace, arguments, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "boltzdiv", *arguments]
    imported = re.findall(
        r"\| +([\w.]+)$",
        subprocess.run(command, capture_output=True, text=True, check=True).stderr,
        re.M,
    )
    assert "boltzdiv.cli" in imported
    assert heavy not in imported
