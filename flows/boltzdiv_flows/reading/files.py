"""Find the input files on disk or in S3, hash them, and detect changes to them during a run."""

import glob
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from tempfile import NamedTemporaryFile

from boltzdiv_errors import BoltzdivError, InputError, is_transient, printable
from boltzdiv_flows.reading.formats.open_files import file_digest
from boltzdiv_flows.reading.formats.typed import databricks, parquet_folders
from boltzdiv_flows.remote.s3 import S3Bucket, S3Object, open_bucket
from boltzdiv_flows.scenario.spec import Scenario, SourceSpec

# File times are coarse, so a file changed this recently could change again and keep its times.
RECENT_NANOSECONDS = 2_000_000_000

# Excel's lock file for an open workbook, and the bookkeeping files of Spark and Databricks.
IGNORED_PREFIXES = ("~$", "_SUCCESS", "_metadata", "_common_metadata", "_started_", "_committed_")
SPARK_TEMPORARY = "_temporary"  # the folder with the output of a job that is running or has failed

FileState = tuple[Path, int, int, int, int]
"""A file's path, size, ctime, mtime and inode."""


class InputChangedError(BoltzdivError):
    """An input file was written to during the run."""


def files_with_labels(spec: SourceSpec, download_prefix: Path) -> Iterator[tuple[Path, str]]:
    """The local path of each file of the source, and its name in messages.

    S3 objects are first downloaded to paths that start with `download_prefix`.
    """
    if not spec.is_s3:
        yield from ((path, _label(path, spec)) for path in find_files(spec))
        return
    with open_bucket(spec.pattern, f"{spec.section}.source") as bucket:
        objects = find_objects(spec, bucket)
        downloads = {Path(f"{download_prefix}{index}"): obj for index, obj in enumerate(objects)}
        for path, obj in downloads.items():
            bucket.fetch(obj, path)
    yield from ((path, obj.url) for path, obj in downloads.items())


def find_files(spec: SourceSpec) -> list[Path]:
    """The files of a local source, which is a file, a folder or a glob, sorted by name."""
    pattern = Path(spec.pattern).expanduser()
    target = spec.folder / pattern
    if target.is_file():
        return [target]
    is_folder = target.is_dir()
    search = Path(glob.escape(str(pattern)), "**", "*") if is_folder else pattern
    names = glob.glob(str(search), root_dir=spec.folder, recursive=True)  # noqa: PTH207
    paths = [spec.folder / name for name in sorted(names) if not _is_ignored(name, spec)]
    files = [path for path in paths if path.is_file()]
    remedy = "Paths are relative to the scenario file."
    if is_folder:
        files = parquet_folders.local_parts(spec, target, files)
        remedy = f'Name the files in it, as in "{pattern / "*.csv"}".'
    neighbours = [path for folder in {file.parent for file in files} for path in folder.glob("_*")]
    stale = databricks.stale_files(files, neighbours, lambda p: Path(p).read_bytes(), is_folder)
    if current := [path for path in files if path not in stale]:
        return current
    problem = f"no file matches {target}"
    raise InputError(f"{spec.section}.source = {spec.pattern!r}: {problem}. {remedy}")


def find_objects(spec: SourceSpec, bucket: S3Bucket) -> list[S3Object]:
    """The objects of an S3 source, which is a key, a prefix or a glob, chosen as on disk."""
    if exact := bucket.exact_object():
        return [exact]
    matches = _matching_objects(spec, bucket)
    objects = [obj for obj in matches if not _is_ignored(obj.url, spec)]
    # Looking for Databricks' markers takes another listing, so do it only if there is a sign of them.
    has_sign = any("-tid-" in obj.url or "/_committed_" in obj.url for obj in matches)
    if objects and has_sign:
        objects = _committed_objects(objects, bucket)
    if objects:
        return objects
    raise InputError(f"{spec.section}.source = {spec.pattern!r}: no object matches. Correct it.")


def would_include(spec: SourceSpec, path: Path) -> bool:
    """Whether the source would read a file at this path, if one were written there."""
    if not spec.is_local:
        return False
    pattern = (spec.folder / Path(spec.pattern).expanduser()).resolve()
    if pattern.is_dir():
        return path.is_relative_to(pattern) and path.suffix.lower() == ".parquet"
    if "**" in pattern.parts:
        return fnmatchcase(str(path), str(pattern).replace("**" + os.sep, "*"))
    return path == pattern or path.match(str(pattern))


def _matching_objects(spec: SourceSpec, bucket: S3Bucket) -> list[S3Object]:
    if glob.has_magic(bucket.path):
        return bucket.matching()
    listed = bucket.list_objects(bucket.path)
    if bucket.path in listed:
        return [listed[bucket.path]]
    prefix = f"{bucket.path.rstrip('/')}/".lstrip("/")
    below = {key.removeprefix(prefix): obj for key, obj in listed.items() if key.startswith(prefix)}
    parts = parquet_folders.s3_parts(spec, below)
    return [obj for obj in parts if "/." not in obj.url.removeprefix(spec.pattern.rstrip("/"))]


def _committed_objects(objects: list[S3Object], bucket: S3Bucket) -> list[S3Object]:
    by_key = {PurePath(obj.url.removeprefix(f"s3://{bucket.name}/")): obj for obj in objects}
    folders = {key.parent for key in by_key}
    # An S3 prefix is a string, not a path, so comparing by characters is right.
    prefix = os.path.commonprefix([str(folder / "_") for folder in folders])  # noqa: RUF071
    listed = {PurePath(key): obj for key, obj in bucket.list_objects(prefix).items()}

    def read(key: PurePath) -> bytes:
        with NamedTemporaryFile() as copy:
            bucket.fetch(listed[key], Path(copy.name))
            return copy.read()

    neighbours = [key for key in listed if key.parent in folders]
    stale = databricks.stale_files(by_key, neighbours, read, not glob.has_magic(bucket.path))
    return [obj for key, obj in by_key.items() if key not in stale]


def _is_ignored(path: str, spec: SourceSpec) -> bool:
    *folders, name = path.split("/")
    is_unfinished = SPARK_TEMPORARY in folders and SPARK_TEMPORARY not in spec.pattern
    return is_unfinished or name.startswith(IGNORED_PREFIXES)


def _label(path: Path, spec: SourceSpec) -> str:
    if spec.is_frame or spec.run:  # the file is our own copy, whose name means nothing to the user
        return spec.title
    return printable(path.relative_to(spec.folder) if path.is_relative_to(spec.folder) else path)


@dataclass(frozen=True)
class Snapshot:
    """The state of a scenario's input files at one moment."""

    specs: tuple[SourceSpec, ...]
    states: tuple[FileState, ...]
    digest: str
    """The SHA-256 hash of the local files' contents."""
    is_recent: bool
    """Whether a file had just been changed, so that only its hash would show a further change."""
    objects: tuple[S3Object, ...]

    @classmethod
    def take(cls, scenario: Scenario) -> "Snapshot":
        specs = scenario.sources
        try:
            states = _file_states(specs)
            now = time.time_ns()
            is_recent = any(now - ctime < RECENT_NANOSECONDS for _, _, ctime, *_ in states)
            return cls(specs, states, _digest(states), is_recent, _s3_objects(specs))
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be read: {error.strerror}. Check its permissions."
            ) from None

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(path for path, *_ in self.states)

    @property
    def labels(self) -> list[str]:
        """The local files' names, as they appear in a run's rejects and warnings."""
        local = [spec for spec in self.specs if spec.is_local]
        return [_label(path, spec) for spec in local for path in find_files(spec)]

    def verify(self) -> None:
        """Raise InputChangedError if a file was changed, added or removed since the snapshot."""
        if self.objects and (changed := set(self.objects) ^ set(_s3_objects(self.specs))):
            raise InputChangedError(
                f"{min(changed).url} changed while being read, so nothing was stored. "
                "Run again when the input is complete."
            )
        try:
            states = _file_states(self.specs)
            if states == self.states and (not self.is_recent or _digest(states) == self.digest):
                return
        except (OSError, InputError) as error:
            if is_transient(error):
                raise
            states = ()
        names = {path.name for path, *_ in (set(states) ^ set(self.states)) or self.states}
        raise InputChangedError(
            f"{', '.join(sorted(names)[:5])} changed while being read, so nothing was stored. "
            "Run again when the input is complete; write it elsewhere and then rename it."
        )


@contextmanager
def verify_unchanged(snapshots: list[Snapshot]) -> Iterator[None]:
    """Verify the snapshots at the end of the block.

    This also happens after an error, because a file that is being rewritten often looks damaged.
    """
    try:
        yield
    finally:
        for snapshot in snapshots:
            snapshot.verify()


def _s3_objects(specs: tuple[SourceSpec, ...]) -> tuple[S3Object, ...]:
    objects: list[S3Object] = []
    for spec in specs:
        if spec.is_s3:
            with open_bucket(spec.pattern, f"{spec.section}.source") as bucket:
                objects += find_objects(spec, bucket)
    return tuple(objects)


def _file_states(specs: tuple[SourceSpec, ...]) -> tuple[FileState, ...]:
    paths = [path for spec in specs if spec.is_local for path in find_files(spec)]
    # The latest rows of a DuckDB file may exist only in its write-ahead log.
    paths += [log for path in paths if (log := path.with_name(path.name + ".wal")).is_file()]
    stats = [(path, path.stat()) for path in paths]
    return tuple((path, s.st_size, s.st_ctime_ns, s.st_mtime_ns, s.st_ino) for path, s in stats)


def _digest(states: tuple[FileState, ...]) -> str:
    return hashlib.sha256(b"".join(file_digest(path) for path, *_ in states)).hexdigest()
