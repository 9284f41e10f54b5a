"""A glob chooses the same names in S3 as Python's `glob` does on disk."""

import glob
from itertools import product

from boltzdiv_flows.remote.s3 import matches

NAMES = ["a.csv", "b.csv", ".a.csv", "a]", "^", "-", "[", "é b"]
KEYS = [folder + name for folder in ("", "d/", "d/e/", ".h/", "d/.h/") for name in NAMES]
FOLDERS = ["", "*/", "**/", "d/**/", "**/e/", "**/**/", ".*/", "d**/", "[c-e]/"]
FILES = [
    "*",
    "**",
    "?.csv",
    ".*",
    "[z-a]*",
    "[a.]*",
    "[!a]*",
    "[^a]*",
    "*[]]",
    "[a-]",
    "[",
    "a**",
    "?[ ]b",
]


def test_every_pattern_matches_as_on_disk(workspace):
    for key in KEYS:
        workspace.write("", key)
    for pattern in map("".join, product(FOLDERS, FILES)):
        on_disk = glob.glob(pattern, root_dir=workspace.folder, recursive=True)  # noqa: PTH207
        assert {key for key in KEYS if matches(pattern, key)} == set(on_disk) & set(KEYS), pattern
