"""Select the files of a folder, or of an S3 prefix, that together make up one Parquet table."""

import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePath

from boltzdiv_errors import InputError
from boltzdiv_flows.remote.s3 import S3Object
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import is_open_here

PARQUET_NAME = re.compile(r"(?i).*\.(parquet|parq|pqt?)")
BACKUP_NAME = re.compile(r"(?i).*(~|\.(bak|backup|old|orig|te?mp|part(ial)?|inprogress|_copying_))")
# Other names that Hive, Trino, Spark and pandas give. In S3 we go by these, not by the first bytes.
PART_NAME = re.compile(r"(?i)[^.]*\d[^.]*(\.c\d+)?|.*\.parquet\.(gz|gzip|snappy|zstd?)")
# These table formats keep the files of deleted rows. Only their logs say which files are current.
TABLE_LOGS = {
    "_delta_log/*": "a Delta",
    ".hoodie/*": "a Hudi",
    "metadata/snap-*.avro": "an Iceberg",
}
STALE_ROWS = (
    "whose files may hold rows that were deleted or replaced. "
    "Export its current rows as Parquet, and read those."
)


def local_parts(spec: SourceSpec, folder: Path, files: list[Path]) -> list[Path]:
    """The table's files among `files`, which are all the files below `folder`."""
    parts = [
        path
        for path in files
        if not _is_skipped(path.relative_to(folder))
        and (PARQUET_NAME.fullmatch(path.name) or _has_parquet_magic(path))
    ]
    if logged_table := _find_logged_table(parts):
        raise _logged_table_error(spec, *logged_table)
    return parts


def s3_parts(spec: SourceSpec, objects: dict[str, S3Object]) -> list[S3Object]:
    """The table's objects among `objects`, whose keys are relative to the source's prefix."""
    by_path = {PurePath(key): objects[key] for key in sorted(objects)}
    for log, kind in TABLE_LOGS.items():
        if any(path.match(log) for path in by_path):
            raise _logged_table_error(spec, spec.pattern, kind)
    return [
        obj
        for path, obj in by_path.items()
        if not _is_skipped(path)
        and (PARQUET_NAME.fullmatch(path.name) or (obj.size and PART_NAME.fullmatch(path.name)))
    ]


def glob_warnings(spec: SourceSpec, path: Path) -> list[str]:
    """A glob into a table with a log only warns, because it is right if no row was ever deleted."""
    if logged_table := _find_logged_table([path]):
        return [f"{spec.pattern} reads from {logged_table[1]} table, {STALE_ROWS}"]
    return []


def _find_logged_table(files: Iterable[Path]) -> tuple[Path, str] | None:
    """The folder and kind of a Delta, Hudi or Iceberg table that contains one of the files."""
    for folder in sorted({folder for path in files for folder in path.absolute().parents}):
        for log, kind in TABLE_LOGS.items():
            log_folder, _, pattern = log.partition("/")
            if os.access(folder / log_folder, os.R_OK) and any((folder / log_folder).glob(pattern)):
                return folder, kind
    return None


def _logged_table_error(spec: SourceSpec, folder: Path | str, kind: str) -> InputError:
    problem = f"{folder} is {kind} table, {STALE_ROWS}"
    return InputError(f"{spec.section}.source = {spec.pattern!r}: {problem}")


def _is_skipped(path: PurePath) -> bool:
    """As in Hive and Spark, a folder that starts with _ holds no data, unless it is a partition."""
    is_hidden = any(name.startswith(("_", ".")) and "=" not in name for name in path.parent.parts)
    return is_hidden or bool(BACKUP_NAME.fullmatch(path.name))


def _has_parquet_magic(path: Path) -> bool:
    if is_open_here(path):  # opening and closing it again would release this process's lock on it
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"
