"""Stata, SPSS and SAS files, through pyreadstat."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.formats.typed.duckdb_readers import read_parquet
from boltzdiv_flows.reading.table import ReadRequest, Table

# By first bytes: the program's name, and pyreadstat's for the form.
KINDS = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\0\x01]": ("Stata", "dta"),
    rb"\$FL[23]@\(#\)": ("SPSS", "sav"),
    rb".{40}ASCII SPSS PORT FILE": ("SPSS", "por"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "xport"),
}


def statistical_kind(head: bytes) -> tuple[str, str] | None:
    return next((kind for magic, kind in KINDS.items() if re.match(magic, head, re.DOTALL)), None)


def read_statistical(request: ReadRequest, kind: tuple[str, str], scratch: Path) -> Table:
    """Values are read as their codes, not their labels, and every kind of missing as a blank."""
    program, form = kind
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{request.label} is a {program} file, which needs the extra boltzdiv[stats]. "
            "Install it with: pip install 'boltzdiv[stats]'"
        ) from None
    options = {"encoding": request.spec.encoding} if request.spec.encoding and form != "por" else {}
    try:
        frame, about = getattr(pyreadstat, f"read_{form}")(
            str(request.path), output_format="polars", **options
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"{request.label} is a {program} file that cannot be read ({error}). Copy it again, "
            f"or set {request.spec.setting('encoding')}."
        ) from None
    if form == "xport" and _is_cut_off(request.path, frame.height, about.variable_storage_width):
        raise InputError(
            f"{request.label} is a cut-off SAS file, which ends after row {frame.height:,}. "
            "Copy or export it again."
        )
    # Stata's default type has seven digits, and would turn 0.1 into 0.10000000149.
    short = [name for name, own in about.readstat_variable_types.items() if own == "float"]
    frame = frame.cast({name: pl.Float32 for name in short if frame[name].dtype.is_float()})
    frame.fill_nan(None).write_parquet(copy := scratch / f"{request.relation}.parquet")
    table = read_parquet(replace(request, path=copy))
    table.facts["format"] = program
    if about.variable_value_labels:
        from boltzdiv_flows.reading.formats.typed.value_labels import check_labels

        check_labels(request, table, frame, about.variable_value_labels)
    return table


def _is_cut_off(path: Path, rows: int, widths: dict[str, int]) -> bool:
    """A transport file is lines of 80 bytes, the last padded with blanks. Version 8 counts its rows."""
    content = path.read_bytes()
    header = re.search(rb"(?s)HEADER RECORD\*{7}OBS(V8|  ) {3}HEADER RECORD!{7}(.{32})", content)
    if header is None or len(content) % 80:
        return True
    count = re.match(rb" *(\d+) ", header[2]) if header[1] == b"V8" else None
    rest = content[header.end() + rows * sum(widths.values()) :]
    # Rows of blank text at the end cannot be told from the padding.
    room = rows + len(rest) // max(sum(widths.values()), 1)
    return bool(rest.strip(b" \0")) or bool(count and int(count[1]) > room)
