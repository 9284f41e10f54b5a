"""Unpack gzip, bzip2 and xz files, and choose the table to read from a zip archive."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.formats.unsupported import ZIP_FORMATS, format_error
from boltzdiv_flows.reading.table import ReadRequest, Table
from boltzdiv_flows.scenario import limits

# By a pattern for the first bytes: the format's name in messages, and the class that opens it.
COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.GzipFile),
    rb"BZh\d1AY": ("bzip2 file", bz2.BZ2File),
    rb"\xfd7zXZ": ("xz file", lzma.LZMAFile),
}
WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # xlsx, xlsb and ods
DAMAGE_ERRORS = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def decompress(request: ReadRequest, head: bytes, scratch: Path) -> ReadRequest:
    """If the file is compressed, unpack it into `scratch` and return a request for that copy."""
    for magic, (kind, opener) in COMPRESSIONS.items():
        if re.match(magic, head):
            target = scratch / f"{request.relation}.unpacked"
            with opener(request.path) as stream:
                _unpack(request, kind, stream, target, 0)
            return replace(request, path=target)
    return request


def is_workbook(request: ReadRequest) -> bool:
    """Whether a zip file is a workbook. Other documents that are zip files are refused."""
    try:
        with zipfile.ZipFile(request.path) as archive:
            names = member_names(archive).keys()
    except (*DAMAGE_ERRORS, NotImplementedError, UnicodeError) as error:
        raise _damage_error(request, "workbook or zip archive", error) from None
    if signatures := names & ZIP_FORMATS.keys():
        raise format_error(request.label, ZIP_FORMATS[signatures.pop()])
    return bool(names & WORKBOOK_MEMBERS)


def member_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Map each member's name, in lower case and with forward slashes, to its actual name."""
    return {name.lower().replace("\\", "/"): name for name in archive.namelist()}


def read_zip(
    request: ReadRequest, scratch: Path, read_file: Callable[[ReadRequest], Table]
) -> list[Table]:
    """Read the files that `member` names, or else the one with most of the scenario's columns."""
    tables: list[tuple[int, Table]] = []  # both lists pair each entry with its file's size
    failures: list[tuple[int, InputError]] = []
    unpacked_bytes = 0
    with zipfile.ZipFile(request.path) as archive:
        for index, entry in enumerate(_candidate_members(request, archive)):
            relation, label = f"{request.relation}_{index}", f"{request.label}/{entry.filename}"
            path = scratch / relation
            try:
                with archive.open(entry) as stream:
                    unpacked_bytes = _unpack(request, "zip archive", stream, path, unpacked_bytes)
            except DAMAGE_ERRORS as error:
                raise _damage_error(request, "zip archive", error) from None
            except RuntimeError as error:  # it has a password, or a rare kind of compression
                message = f"{label} cannot be unpacked ({error}). Unpack the archive first."
                raise InputError(message) from None
            try:
                table = read_file(replace(request, path=path, label=label, relation=relation))
                table.facts["member"] = entry.filename
                tables.append((entry.file_size, table))
            except InputError as error:
                failures.append((entry.file_size, error))
    has_usable = any(request.wanted_among(table.names) or not request.wanted for _, table in tables)
    if failures and (request.spec.member or not has_usable):
        raise max(failures, key=lambda failure: failure[0])[1]
    if request.spec.member:
        return [table for _, table in tables]
    return [_best_member(request, tables, failures)]


def _best_member(
    request: ReadRequest, tables: list[tuple[int, Table]], failures: list[tuple[int, InputError]]
) -> Table:
    """The table with most of the scenario's columns, and the largest of those."""
    size, best = max(tables, key=lambda pair: (len(request.wanted_among(pair[1].names)), pair[0]))
    # A file with different columns of the scenario is not a tie, because a join may read that one.
    found = request.wanted_among(best.names)
    tied = [
        t.facts["member"] for _, t in tables if found and found <= request.wanted_among(t.names)
    ]
    if len(tied) > 1:
        raise InputError(
            f"{request.label} has the same columns of the scenario in several files: "
            f"{', '.join(map(repr, tied[:10]))}. Check the column names. "
            f'Set {request.spec.setting("member")} to one, or to a pattern such as "*.csv" for all.'
        )
    best.other_members = [table for _, table in tables if table is not best]
    # A larger file that failed may be the real table, unless it is a PDF or the like.
    best.warnings += [
        f"A file in the archive was skipped: {error}"
        for failed_size, error in failures
        if failed_size > size and "which boltzdiv does not read" not in str(error)
    ]
    return best


def _candidate_members(request: ReadRequest, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    entries = {
        entry.filename: entry
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename)
        if not (entry.is_dir() or entry.filename.startswith("__MACOSX/"))
        and not PurePosixPath(entry.filename).name.startswith((".", "~$"))
    }
    if not entries:
        raise InputError(f"{request.label} is an empty zip archive. Give one with a table in it.")
    pattern = request.spec.member or "*"
    if request.spec.member in entries:  # an exact name may contain wildcard characters
        return [entries[pattern]]
    if matches := [entry for name, entry in entries.items() if fnmatchcase(name, pattern)]:
        return matches
    raise InputError(
        f"{request.label} has no file {pattern!r}; correct {request.spec.setting('member')}. "
        + suggestion(pattern, entries)
    )


def _unpack(
    request: ReadRequest, kind: str, stream: IO[bytes] | BufferedIOBase, target: Path, total: int
) -> int:
    """Copy a stream to `target`, and return the new `total` of bytes unpacked from this archive.

    The total is limited, to stop decompression bombs.
    """
    allowed = max(limits.PACKED_FREE_BYTES, limits.PACKED_RATIO * request.path.stat().st_size)
    allowed = min(allowed, limits.UNPACKED_BYTES)
    try:
        with target.open("wb") as file:
            while chunk := stream.read(1 << 22):
                total += len(chunk)
                if total > allowed:
                    raise InputError(
                        f"{request.label} unpacks to more than {allowed:,} bytes, the limit for "
                        "an archive of its size. If it really is a table, unpack it first."
                    )
                file.write(chunk)
    except (*DAMAGE_ERRORS, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # a system error, such as a full disk
            raise
        raise _damage_error(request, kind, error) from None
    return total


def _damage_error(request: ReadRequest, kind: str, error: Exception) -> InputError:
    problem = f"is a truncated or damaged {kind} ({error})"
    return InputError(f"{request.label} {problem}. Copy or export it again.")
