"""Find a source's files, fingerprint them, and notice if they change."""

import glob
import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from boltzdiv_errors import BoltzdivError, InputError, is_transient, printable
from boltzdiv_flows.remote.s3 import S3Bucket, S3Object, open_bucket
from boltzdiv_flows.scenario.spec import Scenario, SourceSpec
from boltzdiv_sql.database import is_open_here

# File times are coarse, so a file this fresh could change again without changing its stamp.
FRESH_NANOSECONDS = 2_000_000_000

# The lock file of a workbook that is open in Excel, and what Spark leaves beside its parts.
NO_DATA = ("~$", "_SUCCESS", "_metadata", "_common_metadata", "_started_", "_committed_")
UNFINISHED = "_temporary"  # Spark's folder for the parts of a job that is running, or failed

Stamp = tuple[Path, int, int, int, int]


def find_files(spec: SourceSpec) -> list[Path]:
    pattern = Path(spec.pattern).expanduser()
    if (spec.folder / pattern).is_file():
        return [spec.folder / pattern]
    is_folder = (spec.folder / pattern).is_dir()
    within = Path(glob.escape(str(pattern)), "**", "*") if is_folder else pattern
    names = glob.glob(str(within), root_dir=spec.folder, recursive=True)  # noqa: PTH207
    found = [spec.folder / name for name in sorted(names) if _is_data(name, spec)]
    files = [path for path in found if path.is_file()]
    if is_folder:
        from boltzdiv_flows.reading.formats.typed.parquet_folders import local_parts

        files = local_parts(spec, spec.folder / pattern, files)
    if files:
        return files
    remedy = (
        f'Name the files in it, as in "{pattern / "*.csv"}".'
        if is_folder
        else "Paths are relative to the scenario file."
    )
    raise InputError(
        f"{spec.section}.source = {spec.pattern!r}: no file matches {spec.folder / pattern}. {remedy}"
    )


def find_objects(spec: SourceSpec, bucket: S3Bucket) -> list[S3Object]:
    """As on a disk, no wildcard matches a name that starts with a dot."""
    named = set(spec.pattern.split("/")[:-1])
    found = [
        one
        for one in _matching(spec, bucket)
        if _is_data(one.url, spec)
        and not any(part.startswith(".") for part in set(one.url.split("/")) - named)
    ]
    if not found:
        raise InputError(
            f"{spec.section}.source = {spec.pattern!r}: no object matches. Correct it."
        )
    return found


def _matching(spec: SourceSpec, bucket: S3Bucket) -> list[S3Object]:
    if glob.has_magic(bucket.path):
        return bucket.matching()
    from boltzdiv_flows.reading.formats.typed.parquet_folders import stored_parts

    listed, folder = bucket.list_objects(bucket.path), f"{bucket.path.rstrip('/')}/".lstrip("/")
    if bucket.path in listed:
        return [listed[bucket.path]]
    below = {key.removeprefix(folder): one for key, one in listed.items() if key.startswith(folder)}
    return stored_parts(spec, below)


def _is_data(name: str, spec: SourceSpec) -> bool:
    *folders, last = name.split("/")
    is_unfinished = UNFINISHED in folders and UNFINISHED not in spec.pattern
    return not (is_unfinished or last.startswith(NO_DATA))


def files_with_labels(spec: SourceSpec, spare: Path) -> Iterator[tuple[Path, str]]:
    """Each file with its name for messages. Objects are fetched to names that start with `spare`."""
    if not spec.is_s3:
        yield from ((path, label_of(path, spec)) for path in find_files(spec))
        return
    with open_bucket(spec.pattern, f"{spec.section}.source") as bucket:
        copies = {Path(f"{spare}{at}"): one for at, one in enumerate(find_objects(spec, bucket))}
        for path, stored in copies.items():
            bucket.fetch(stored, path)
    yield from ((path, stored.url) for path, stored in copies.items())


def would_include(spec: SourceSpec, path: Path) -> bool:
    """Whether the source would include this file, if it existed."""
    if not spec.is_local:
        return False
    pattern = (spec.folder / Path(spec.pattern).expanduser()).resolve()
    if pattern.is_dir():
        return path.is_relative_to(pattern) and path.suffix.lower() == ".parquet"
    if "**" in pattern.parts:
        return fnmatchcase(str(path), str(pattern).replace("**" + os.sep, "*"))
    return path == pattern or path.match(str(pattern))


def label_of(path: Path, spec: SourceSpec) -> str:
    if spec.is_frame or spec.run:
        return spec.title
    return printable(path.relative_to(spec.folder) if path.is_relative_to(spec.folder) else path)


@dataclass(frozen=True)
class Snapshot:
    """A scenario's input files at one moment."""

    specs: tuple[SourceSpec, ...]
    stamps: tuple[Stamp, ...]
    digest: str
    fresh: bool
    objects: tuple[S3Object, ...]

    @classmethod
    def take(cls, scenario: Scenario) -> "Snapshot":
        specs = scenario.sources
        try:
            stamps = _stamps(specs)
            fresh = any(time.time_ns() - stamp[2] < FRESH_NANOSECONDS for stamp in stamps)
            return cls(specs, stamps, _digest(stamps), fresh, _objects(specs))
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be read: {error.strerror}. Check its permissions."
            ) from None

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(stamp[0] for stamp in self.stamps)

    @property
    def labels(self) -> list[str]:
        """The files' names, which a run's rejects and warnings repeat."""
        return [
            label_of(path, spec)
            for spec in self.specs
            if spec.is_local
            for path in find_files(spec)
        ]

    def verify(self) -> None:
        if self.objects and (moved := set(self.objects) ^ set(_objects(self.specs))):
            raise InputChangedError(
                f"{min(moved).url} changed while being read, so nothing was stored. "
                "Run again when the input is complete."
            )
        try:
            now = _stamps(self.specs)
            same = now == self.stamps and not (self.fresh and _digest(now) != self.digest)
        except (OSError, InputError) as error:
            if is_transient(error):
                raise
            now, same = (), False
        if not same:
            changed = {stamp[0].name for stamp in set(now) ^ set(self.stamps) or self.stamps}
            raise InputChangedError(
                f"{', '.join(sorted(changed)[:5])} changed while being read, so nothing was stored. "
                "Run again when the input is complete; write it elsewhere and then rename it."
            )


@contextmanager
def verify_unchanged(snapshots: list[Snapshot]) -> Iterator[None]:
    try:
        yield
    finally:  # also after an error, since a file that is being rewritten may well look damaged
        for snapshot in snapshots:
            snapshot.verify()


class InputChangedError(BoltzdivError):
    """The input was written to during the run."""


def _objects(specs: tuple[SourceSpec, ...]) -> tuple[S3Object, ...]:
    found: list[S3Object] = []
    for spec in specs:
        if spec.is_s3:
            with open_bucket(spec.pattern, f"{spec.section}.source") as bucket:
                found += find_objects(spec, bucket)
    return tuple(found)


def _stamps(specs: tuple[SourceSpec, ...]) -> tuple[Stamp, ...]:
    paths = [path for spec in specs if spec.is_local for path in find_files(spec)]
    # A DuckDB file's latest rows may be in its log alone.
    paths += [log for path in paths if (log := path.with_name(path.name + ".wal")).is_file()]
    stats = [(path, path.stat()) for path in paths]
    return tuple((path, s.st_size, s.st_ctime_ns, s.st_mtime_ns, s.st_ino) for path, s in stats)


def _digest(stamps: tuple[Stamp, ...]) -> str:
    whole = hashlib.sha256()
    for path, *_ in stamps:
        if is_open_here(path):
            from boltzdiv_flows.reading.formats.open_files import held_digest

            whole.update(held_digest(path))
            continue
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()
