"""Which files below a folder are the parts of its Parquet table."""

import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePath

from boltzdiv_errors import InputError
from boltzdiv_flows.remote.s3 import S3Object
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import is_open_here

PARQUET = re.compile(r"(?i).*\.(parquet|parq|pqt?)")
LEFT_OVER = re.compile(r"(?i).*(~|\.(bak|backup|old|orig|te?mp|part(ial)?|inprogress|_copying_))")
# Where bytes cannot be looked at: names as Hive, Trino, Spark and pandas give them.
LIKE_A_PART = re.compile(r"(?i)[^.]*\d[^.]*(\.c\d+)?|.*\.parquet\.(gz|gzip|snappy|zstd?)")
# Such a table keeps the files of its deleted rows, and only its log tells which they are.
LOGS = {"_delta_log/*": "a Delta", ".hoodie/*": "a Hudi", "metadata/snap-*.avro": "an Iceberg"}
STALE = "whose files may hold rows that were deleted or replaced"
REMEDY = "Export its current rows as Parquet, and read those."


def local_parts(spec: SourceSpec, folder: Path, files: list[Path]) -> list[Path]:
    parts = [
        path
        for path in files
        if _is_in_view(path.relative_to(folder))
        and (PARQUET.fullmatch(path.name) or _starts_as_parquet(path))
    ]
    if logged := _logged_table(parts):
        raise _refusal(spec, *logged)
    return parts


def stored_parts(spec: SourceSpec, objects: dict[str, S3Object]) -> list[S3Object]:
    """Given by their keys below the prefix."""
    names = {PurePath(key): objects[key] for key in sorted(objects)}
    for log, kind in LOGS.items():
        if any(name.match(log) for name in names):
            raise _refusal(spec, spec.pattern, kind)
    return [
        stored
        for name, stored in names.items()
        if _is_in_view(name)
        and (PARQUET.fullmatch(name.name) or (stored.size and LIKE_A_PART.fullmatch(name.name)))
    ]


def log_warnings(spec: SourceSpec, path: Path) -> list[str]:
    """A glob may be meant so, for a table that has only grown."""
    if logged := _logged_table([path]):
        return [f"{spec.pattern} reads from {logged[1]} table, {STALE}. {REMEDY}"]
    return []


def _logged_table(files: Iterable[Path]) -> tuple[Path, str] | None:
    """The folder and the kind of a table with a log that one of these files belongs to."""
    for folder in sorted({folder for path in files for folder in path.absolute().parents}):
        for log, kind in LOGS.items():
            inner, _, names = log.partition("/")
            if os.access(folder / inner, os.R_OK) and any((folder / inner).glob(names)):
                return folder, kind
    return None


def _refusal(spec: SourceSpec, folder: Path | str, kind: str) -> InputError:
    return InputError(
        f"{spec.section}.source = {spec.pattern!r}: {folder} is {kind} table, {STALE}. {REMEDY}"
    )


def _is_in_view(name: PurePath) -> bool:
    """As in Hive and Spark, a folder that starts with _ holds no data, unless it is a partition."""
    is_aside = any(part.startswith(("_", ".")) and "=" not in part for part in name.parent.parts)
    return not (is_aside or LEFT_OVER.fullmatch(name.name))


def _starts_as_parquet(path: Path) -> bool:
    if is_open_here(path):  # closing it would drop this process's lock on it
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"
