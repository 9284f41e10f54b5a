"""Tell a file's kind by its first bytes, whatever it is called, and hand it to its reader."""

import glob
import re
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from urllib.parse import unquote

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.formats import archives, unsupported
from boltzdiv_flows.reading.formats.text.decoding import TextFile
from boltzdiv_flows.reading.formats.text.delimited import read_delimited
from boltzdiv_flows.reading.formats.typed.duckdb_readers import read_duckdb, read_parquet
from boltzdiv_flows.reading.formats.typed.postgres import read_postgres
from boltzdiv_flows.reading.formats.typed.statistical import read_statistical, statistical_kind
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, normalize_name
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import is_open_here, literal, unsupported_in_path

USES = {
    "table": ("DuckDB", "JSON"),
    "sheet": ("workbook",),
    "delimiter": ("text",),
    "encoding": ("text", "JSON Lines", "JSON", "Stata", "SPSS", "SAS"),
    **dict.fromkeys(["header_row", "last_row", "names"], ("text", "workbook")),
}
ZIP, OLE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


def read_tables(request: ReadRequest, scratch: Path) -> list[Table]:
    """One, unless several members of an archive are asked for."""
    if request.spec.is_postgres:
        return [read_postgres(request, scratch)]
    source = request.path
    if is_open_here(source) or unsupported_in_path(source):
        from boltzdiv_flows.reading.formats.open_files import stand_in_for

        request = replace(request, path=stand_in_for(source, scratch / request.relation))
    if _head(request.path).startswith(ZIP) and not archives.is_workbook(request):
        tables = archives.read_zip(request, scratch, partial(_read, scratch=scratch))
    else:
        tables = [_read(request, scratch)]
    for table in tables:
        _add_folders(table, request)
        table.warnings += [
            f"{key} is ignored for {request.spec.title}, whose form ({table.facts['format']}) has no use for it."
            for key in _idle_keys(request.spec, table.facts)
        ]
    is_parquet = tables[0].facts["format"] == "Parquet"
    if is_parquet and request.is_first and glob.has_magic(request.spec.pattern):
        from boltzdiv_flows.reading.formats.typed.parquet_folders import log_warnings

        tables[0].warnings += log_warnings(request.spec, source)
    return tables


def _add_folders(table: Table, request: ReadRequest) -> None:
    """A folder called team=01 gives its files that column, as Hive, Spark and DuckDB write them."""
    for folder in reversed(PurePath(table.label).parent.parts):
        name, sign, value = map(unquote, folder.partition("="))
        is_wanted = normalize_name(name) in request.wanted or not request.wanted
        if name and sign and is_wanted and not table.matches(name):
            is_blank = value in ("__HIVE_DEFAULT_PARTITION__", "NULL")
            text = "NULL::VARCHAR" if is_blank else f"{literal(value)}::VARCHAR"
            table.columns.append(Column(name, text, text))


def _idle_keys(spec: SourceSpec, facts: dict[str, str]) -> list[str]:
    """Among a glob's files of several forms, each key is meant for some of them."""
    if glob.has_magic(spec.pattern):
        return []
    idle = [
        key
        for key, forms in USES.items()
        if facts["format"] not in forms and getattr(spec, key) not in (None, ())
    ]
    idle += ["member"] * bool(spec.member and "member" not in facts)
    return [f"{spec.section}.{'read.' * (key != 'table')}{key}" for key in idle]


def _read(request: ReadRequest, scratch: Path) -> Table:
    request = archives.decompressed(request, _head(request.path), scratch)
    head = _head(request.path)
    if head.startswith(b"PAR1") and not head[4:5].isalnum():
        return read_parquet(request)
    if head[8:12] == b"DUCK" and b"\0" in head[:32]:
        return read_duckdb(request)
    if head.startswith(OLE) or (head.startswith(ZIP) and archives.is_workbook(request)):
        from boltzdiv_flows.reading.formats.workbooks.book import read_workbook

        return read_workbook(request)
    if kind := statistical_kind(head):
        return read_statistical(request, kind, scratch)
    unsupported.refuse_by_bytes(request.label, head)
    return _read_text(request, TextFile.detect(request), scratch)


def _read_text(request: ReadRequest, text: TextFile, scratch: Path) -> Table:
    start = text.start().lstrip()
    if not start:
        raise InputError(f"{request.label} is empty. Give a table with a header and some rows.")
    unsupported.refuse_by_text(request.label, start)
    if "\0" in start or request.label.lower().endswith(".parquet"):
        raise InputError(
            f"{request.label} is not a kind of table that we know. {unsupported.REMEDY}"
        )
    is_lines = bool({".jsonl", ".ndjson"} & set(Path(request.label).suffixes))
    is_json = re.match(r'\[\s*([\[{\]]|"[^"]*"\s*,)', start) or (start[0] == "{" and not is_lines)
    is_lines = is_lines or start.startswith("{")
    if is_json:
        from boltzdiv_flows.reading.formats.json.document import read_json_array

        if table := read_json_array(request, text):
            return table
    if is_lines:
        from boltzdiv_flows.reading.formats.json.lines import read_json_lines

        return read_json_lines(request, text)
    return read_delimited(request, text, scratch)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)
