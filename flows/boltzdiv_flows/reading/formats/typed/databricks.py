"""Leave out the files that Databricks has not committed, or has replaced.

A Databricks job with the transaction id N creates `_started_N` in each folder that it writes to, and
names its files `part-...-tid-N-...`. On success it creates `_committed_N`, a JSON object with the
lists "added" and "removed". The files of failed jobs and the removed files stay in the folder until
VACUUM deletes them, and VACUUM also deletes the old markers.
"""

import json
import re
from collections.abc import Callable, Iterable
from pathlib import PurePath

from boltzdiv_errors import InputError

MARKER = re.compile(r"_(started|committed)_(\w+)")
TRANSACTION_ID = re.compile(r"-tid-(\d+)-")


def stale_files(
    files: Iterable[PurePath],
    neighbours: Iterable[PurePath],
    read: Callable[[PurePath], bytes],
    is_folder: bool,
) -> set[PurePath]:
    """Those of `files` that are not part of the table.

    `neighbours` must include the markers in their folders, and `read` returns a marker's contents.
    If the source is a folder, a file that the markers do not explain is refused. A glob names its
    files explicitly, so there it is kept.
    """
    transactions: set[tuple[PurePath, str]] = set()  # each as its folder and id
    added: set[PurePath] = set()
    stale: set[PurePath] = set()
    for path in neighbours:
        if marker := MARKER.fullmatch(path.name):
            transactions.add((path.parent, marker[2]))
            if marker[1] == "committed":
                new, removed = _parse_commit(path, read(path))
                added |= new
                stale |= removed
    marked_folders = {folder for folder, _ in transactions}
    for path in files:
        if path.parent not in marked_folders or path in added or path in stale:
            continue
        transaction = TRANSACTION_ID.search(path.name)
        if transaction and (path.parent, transaction[1]) in transactions:
            stale.add(path)  # from a job that failed or is running, or from a repeated task
        elif is_folder and not transaction:
            raise InputError(
                f"{path} is in a folder that Databricks wrote, but no _committed_ file lists it. "
                "Move it away, or name the files to read with a glob."
            )
    return stale


def _parse_commit(path: PurePath, content: bytes) -> tuple[set[PurePath], set[PurePath]]:
    try:
        commit = json.loads(content)
        added, removed = commit["added"], commit.get("removed", [])
        return {path.parent / name for name in added}, {path.parent / name for name in removed}
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a list of committed files as Databricks writes it, so it is unclear which "
            "files are current. Export the table's current rows as Parquet, and read those."
        ) from None
