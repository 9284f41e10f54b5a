"""Detect a file's format from its first bytes, whatever its name, and call that format's reader."""

import glob
import re
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from urllib.parse import unquote

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.formats import archives, open_files, unsupported
from boltzdiv_flows.reading.formats.json.document import read_json_document
from boltzdiv_flows.reading.formats.json.lines import read_json_lines
from boltzdiv_flows.reading.formats.text.decoding import TextFile, is_binary
from boltzdiv_flows.reading.formats.text.delimited import read_delimited
from boltzdiv_flows.reading.formats.typed import parquet_folders, statistical
from boltzdiv_flows.reading.formats.typed.duckdb_readers import read_duckdb, read_parquet
from boltzdiv_flows.reading.formats.typed.postgres import read_postgres
from boltzdiv_flows.reading.table import Column, ReadRequest, Table
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import literal

# The scenario keys that apply to only some formats.
FORMATS_BY_KEY = {
    "table": ("DuckDB", "JSON"),
    "sheet": ("workbook",),
    "delimiter": ("text",),
    "encoding": ("text", "JSON Lines", "JSON", "Stata", "SPSS", "SAS"),
    **dict.fromkeys(["header_row", "last_row", "names"], ("text", "workbook")),
}
ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
OLE_MAGIC = b"\xd0\xcf\x11\xe0"  # the container of xls files and of encrypted workbooks


def read_tables(request: ReadRequest, scratch: Path) -> list[Table]:
    """Read one file. It gives one table, unless `member` names several files of a zip archive."""
    spec, original_path = request.spec, request.path
    if spec.is_postgres:
        return [read_postgres(request, scratch)]
    request = replace(request, path=open_files.safe_path(original_path, scratch / request.relation))
    if _first_bytes(request.path).startswith(ZIP_MAGIC) and not archives.is_workbook(request):
        tables = archives.read_zip(request, scratch, partial(_read_file, scratch=scratch))
    else:
        tables = [_read_file(request, scratch)]
    is_glob = glob.has_magic(spec.pattern)
    for table in tables:
        _add_partition_columns(table, request)
        if not is_glob:  # a glob may match several formats, with each key meant for one of them
            table.warnings += _ignored_key_warnings(spec, table.facts)
    if is_glob and request.is_first_file and tables[0].facts["format"] == "Parquet":
        tables[0].warnings += parquet_folders.glob_warnings(spec, original_path)
    return tables


def _read_file(request: ReadRequest, scratch: Path) -> Table:
    request = archives.decompress(request, _first_bytes(request.path), scratch)
    head = _first_bytes(request.path)
    # The second test of each pair rules out a text file that happens to have these letters.
    if head.startswith(b"PAR1") and not head[4:5].isalnum():
        return read_parquet(request)
    if head[8:12] == b"DUCK" and b"\0" in head[:32]:
        return read_duckdb(request)
    if head.startswith(OLE_MAGIC) or (head.startswith(ZIP_MAGIC) and archives.is_workbook(request)):
        from boltzdiv_flows.reading.formats.workbooks.book import read_workbook  # slow to import

        return read_workbook(request)
    if kind := statistical.detect_kind(head):
        return statistical.read_statistical(request, kind, scratch)
    unsupported.refuse_known_binary(request.label, head)
    return _read_text(request, TextFile.detect(request), scratch)


def _read_text(request: ReadRequest, text: TextFile, scratch: Path) -> Table:
    start = text.start().lstrip()
    if not start:
        raise request.empty_file_error()
    unsupported.refuse_known_text(request.label, start)
    if is_binary(start) or request.label.lower().endswith(".parquet"):
        raise InputError(f"{request.label} is not in a known table format. {unsupported.REMEDY}")
    is_named_json_lines = bool({".jsonl", ".ndjson"} & set(Path(request.label).suffixes))
    is_object = start.startswith("{")
    is_array = re.match(r'\[\s*([\[{\]]|"[^"]*"\s*,)', start)  # but not a heading such as [n]
    may_be_document = is_array or (is_object and not is_named_json_lines)
    if may_be_document and (table := read_json_document(request, text)):
        return table
    if is_named_json_lines or is_object:
        return read_json_lines(request, text)
    return read_delimited(request, text, scratch)


def _add_partition_columns(table: Table, request: ReadRequest) -> None:
    """Hive partitioning: a folder called team=01 gives its files a column `team` with value 01."""
    for folder in reversed(PurePath(table.label).parent.parts):
        name, equals, value = map(unquote, folder.partition("="))
        is_wanted = request.wants(name) or not request.wanted
        if name and equals and is_wanted and not table.matches(name):
            is_null = value in ("__HIVE_DEFAULT_PARTITION__", "NULL")
            text = "NULL::VARCHAR" if is_null else f"{literal(value)}::VARCHAR"
            table.columns.append(Column(name, text, text))


def _ignored_key_warnings(spec: SourceSpec, facts: dict[str, str]) -> list[str]:
    inapplicable = [
        key for key, formats in FORMATS_BY_KEY.items() if facts["format"] not in formats
    ]
    if "member" not in facts:
        inapplicable.append("member")
    return [
        f"{spec.section}.{key if key == 'table' else f'read.{key}'} is ignored for {spec.title}, "
        f"because it does not apply to that format ({facts['format']})."
        for key in inapplicable
        if getattr(spec, key) not in (None, ())
    ]


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)
