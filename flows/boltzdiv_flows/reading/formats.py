"""Tell a file's kind by its first bytes, whatever it is called, and hand it to its reader."""

import glob
import gzip
import zlib
from dataclasses import replace
from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.delimited import read_delimited
from boltzdiv_flows.reading.files import within_reach
from boltzdiv_flows.reading.json_lines import read_json_lines
from boltzdiv_flows.reading.table import Request, Table
from boltzdiv_flows.reading.text import TextFile
from boltzdiv_flows.reading.typed import read_duckdb, read_parquet
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.spec import SourceSpec

REMEDY = "Save the table as CSV, xlsx, xls, ods, Parquet, JSON Lines or a DuckDB file."
USES = {
    "table": ("DuckDB",),
    "sheet": ("workbook",),
    "delimiter": ("text",),
    "encoding": ("text", "JSON Lines"),
    **dict.fromkeys(["header_row", "last_row", "names"], ("text", "workbook")),
}
OTHER_KINDS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"SQLite format": "a SQLite database",
    b"ARROW1": "an Arrow file",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"\x1f\x8b": "a gzip within a gzip",
}


def read_table(request: Request, scratch: Path) -> Table:
    table = _read(
        replace(request, path=within_reach(request.path, scratch / request.relation)), scratch
    )
    for key in _idle_keys(request.spec, table.facts["format"]):
        table.warnings.append(
            f"{key} is ignored for {request.spec.title}, whose form ({table.facts['format']}) has no use for it."
        )
    return table


def _idle_keys(spec: SourceSpec, form: str) -> list[str]:
    """Among a glob's files of several forms, each key is meant for some of them."""
    if glob.has_magic(spec.pattern):
        return []
    idle = [
        key
        for key, forms in USES.items()
        if form not in forms and getattr(spec, key) not in (None, ())
    ]
    return [f"{spec.section}.{'read.' * (key != 'table')}{key}" for key in idle]


def _read(request: Request, scratch: Path) -> Table:
    if _head(request.path).startswith(b"\x1f\x8b"):
        request = replace(request, path=_unpack(request, scratch / f"{request.relation}.unpacked"))
    head = _head(request.path)
    if head.startswith(b"PAR1") and not head[4:5].isalnum():
        return read_parquet(request)
    if head[8:12] == b"DUCK" and b"\0" in head:
        return read_duckdb(request)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from boltzdiv_flows.reading.workbook import read_workbook

        return read_workbook(request)
    for magic, kind in OTHER_KINDS.items():
        if head.startswith(magic):
            raise InputError(f"{request.label} is {kind}, not a table. {REMEDY}")

    text = TextFile.detect(request)
    start = text.start().lstrip()
    if not start:
        raise InputError(f"{request.label} is empty. Give a table with a header and some rows.")
    if "\0" in start or request.label.lower().endswith(".parquet"):
        raise InputError(f"{request.label} is damaged, or not a kind of table we read. {REMEDY}")
    if start[:14].lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError(f"{request.label} is HTML or XML, not a table. {REMEDY}")
    if "".join(start[:200].split()).startswith("[{"):
        raise InputError(f"{request.label} is a JSON array. Save it with one object on each line.")
    if start.startswith("{") or {".jsonl", ".ndjson"} & set(Path(request.label).suffixes):
        return read_json_lines(request, text)
    return read_delimited(request, text)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _unpack(request: Request, target: Path) -> Path:
    allowed = max(limits.GZIP_FREE_BYTES, limits.GZIP_RATIO * request.path.stat().st_size)
    allowed = min(allowed, limits.GZIP_BYTES)
    try:
        with gzip.open(request.path) as packed, target.open("wb") as unpacked:
            while chunk := packed.read(1 << 22):
                if unpacked.tell() + len(chunk) > allowed:
                    raise InputError(
                        f"{request.label} unpacks to more than {allowed:,} bytes, the limit for a "
                        "gzip of its size. If it really is a table, unpack it first."
                    )
                unpacked.write(chunk)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"{request.label} is a cut-off or damaged gzip ({error}). Copy or export it again."
        ) from None
    return target
