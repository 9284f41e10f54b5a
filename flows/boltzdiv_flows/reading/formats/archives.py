"""Compressed files, and zip archives of several."""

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
from boltzdiv_flows.reading.formats.unsupported import BY_MEMBER, not_read
from boltzdiv_flows.reading.table import ReadRequest, Table, normalize_names
from boltzdiv_flows.scenario import limits

PACKERS: dict[bytes, tuple[str, Callable[[Path], BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.GzipFile),
    rb"BZh\d1AY": ("bzip2 file", bz2.BZ2File),
    rb"\xfd7zXZ": ("xz file", lzma.LZMAFile),
}
WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def decompressed(request: ReadRequest, head: bytes, scratch: Path) -> ReadRequest:
    for magic, (kind, opener) in PACKERS.items():
        if re.match(magic, head):
            target = scratch / f"{request.relation}.unpacked"
            with opener(request.path) as packed:
                _copy(request, kind, packed, target, 0)
            return replace(request, path=target)
    return request


def _copy(
    request: ReadRequest, kind: str, packed: IO[bytes] | BufferedIOBase, target: Path, before: int
) -> int:
    """The bytes that have been unpacked, with those before."""
    allowed = max(limits.PACKED_FREE_BYTES, limits.PACKED_RATIO * request.path.stat().st_size)
    allowed = min(allowed, limits.UNPACKED_BYTES)
    try:
        with target.open("wb") as unpacked:
            while chunk := packed.read(1 << 22):
                if (before := before + len(chunk)) > allowed:
                    raise InputError(
                        f"{request.label} unpacks to more than {allowed:,} bytes, the limit for "
                        "an archive of its size. If it really is a table, unpack it first."
                    )
                unpacked.write(chunk)
    except (*DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # the machine's fault, not the file's
            raise
        raise _damaged(request, kind, error) from None
    return before


def _damaged(request: ReadRequest, kind: str, error: Exception) -> InputError:
    return InputError(
        f"{request.label} is a cut-off or damaged {kind} ({error}). Copy or export it again."
    )


def is_workbook(request: ReadRequest) -> bool:
    """Of a zip archive."""
    try:
        with zipfile.ZipFile(request.path) as archive:
            names = {name.lower().replace("\\", "/") for name in archive.namelist()}
    except (*DAMAGE, NotImplementedError, UnicodeError) as error:
        raise _damaged(request, "workbook or zip archive", error) from None
    for name in names & BY_MEMBER.keys():
        raise not_read(request.label, BY_MEMBER[name])
    return bool(names & WORKBOOK_MEMBERS)


def read_zip(
    request: ReadRequest, scratch: Path, read: Callable[[ReadRequest], Table]
) -> list[Table]:
    """The members that `member` names, or else the one that has most of the scenario's columns."""
    tables, sizes, refusals, unpacked = [], [], [], 0
    with zipfile.ZipFile(request.path) as archive:
        for at, entry in enumerate(_members(request, archive)):
            relation, label = f"{request.relation}_{at}", f"{request.label}/{entry.filename}"
            try:
                with archive.open(entry) as packed:
                    unpacked = _copy(request, "zip archive", packed, scratch / relation, unpacked)
            except DAMAGE as error:
                raise _damaged(request, "zip archive", error) from None
            except RuntimeError as error:  # a password, or a rare compression
                raise InputError(
                    f"{label} cannot be unpacked ({error}). Unpack the archive first."
                ) from None
            try:
                table = read(
                    replace(request, path=scratch / relation, label=label, relation=relation)
                )
            except InputError as refusal:
                refusals.append((entry.file_size, refusal))
                continue
            table.facts["member"] = entry.filename
            tables.append(table)
            sizes.append(entry.file_size)
    hits = [len(request.wanted & normalize_names(table.names)) for table in tables]
    if refusals and (request.spec.member or not tables or (request.wanted and not any(hits))):
        raise max(refusals, key=lambda pair: pair[0])[1]
    if request.spec.member:
        return tables
    best = tables[max(range(len(tables)), key=lambda at: (hits[at], sizes[at]))]
    # One that has other columns of the scenario is no rival: a join may be after those.
    found = request.wanted & normalize_names(best.names)
    alike = [t.facts["member"] for t in tables if found and found <= normalize_names(t.names)]
    if len(alike) > 1:
        raise InputError(
            f"{request.label} has as many of the scenario's columns in {', '.join(map(repr, alike[:10]))}. "
            "Check the columns' names. "
            f'Set {request.spec.setting("member")} to one, or to a pattern such as "*.csv" for all.'
        )
    best.other_members = [table for table in tables if table is not best]
    best.warnings += [
        f"A file of the archive was passed over: {refusal}"
        for size, refusal in refusals
        if size > sizes[tables.index(best)] and "which is not read" not in str(refusal)
    ]
    return [best]


def _members(request: ReadRequest, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    entries = {
        entry.filename: entry
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename)
        if not entry.is_dir()
        and not entry.filename.startswith("__MACOSX/")
        and not PurePosixPath(entry.filename).name.startswith((".", "~$"))
    }
    if not entries:
        raise InputError(f"{request.label} is an empty zip archive. Give one with a table in it.")
    if (pattern := request.spec.member) is None:
        return list(entries.values())
    if pattern in entries:
        return [entries[pattern]]
    if found := [entry for name, entry in entries.items() if fnmatchcase(name, pattern)]:
        return found
    raise InputError(
        f"{request.label} has no file {pattern!r}; correct {request.spec.setting('member')}. "
        + suggestion(pattern, entries)
    )
