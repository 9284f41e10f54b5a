"""Read Stata, SPSS and SAS files with pyreadstat, by way of a scratch Parquet file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import polars as pl

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.cell_text import duration_text
from boltzdiv_flows.reading.formats.typed.duckdb_readers import read_parquet
from boltzdiv_flows.reading.formats.typed.value_labels import add_label_warnings
from boltzdiv_flows.reading.table import ReadRequest, Table

# By a pattern for the first bytes: the program's name, and pyreadstat's name for the format.
KINDS = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\0\x01]": ("Stata", "dta"),
    rb"\$FL[23]@\(#\)": ("SPSS", "sav"),
    rb".{40}ASCII SPSS PORT FILE": ("SPSS", "por"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "xport"),
}
# The SPSS and SAS formats that show a duration. Others, such as TOD, show only the time of day.
DURATION_FORMAT = re.compile(r"(?i)(D?TIME|HHMM)[\d.]*")
SECONDS_PER_DAY = 86_400


def detect_kind(head: bytes) -> tuple[str, str] | None:
    return next((kind for magic, kind in KINDS.items() if re.match(magic, head, re.DOTALL)), None)


def read_statistical(request: ReadRequest, kind: tuple[str, str], scratch: Path) -> Table:
    """Values are read as their codes, not their labels. Every kind of missing value is a blank."""
    program, file_format = kind
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{request.label} is a {program} file, which needs the extra boltzdiv[stats]. "
            "Install it with: pip install 'boltzdiv[stats]'"
        ) from None
    reader, encoding = getattr(pyreadstat, f"read_{file_format}"), request.spec.encoding
    options = {"encoding": encoding} if encoding and file_format != "por" else {}
    read = partial(reader, str(request.path), output_format="polars", **options)
    try:
        frame, metadata = read()
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"{request.label} is a {program} file that cannot be read ({error}). Copy it again, "
            f"or set {request.spec.setting('encoding')}."
        ) from None
    widths = metadata.variable_storage_width
    if file_format == "xport" and _is_truncated(request.path, frame.height, sum(widths.values())):
        raise InputError(
            f"{request.label} is a truncated SAS file, which ends after row {frame.height:,}. "
            "Copy or export it again."
        )
    # Stata's default type is a 32-bit float. Read as 64 bits, its 0.1 would be 0.10000000149.
    singles = [name for name, type_ in metadata.readstat_variable_types.items() if type_ == "float"]
    frame = frame.cast({name: pl.Float32 for name in singles if frame[name].dtype.is_float()})
    # pyreadstat reads a duration as a time of day, and so drops its days. Read it again as seconds.
    formats = metadata.original_variable_types
    times = frame.select(pl.col(pl.Time)).columns
    if durations := [name for name in times if DURATION_FORMAT.fullmatch(formats[name])]:
        seconds, _ = read(usecols=durations, disable_datetime_conversion=True)
        frame = frame.with_columns(_long_durations_as_text(seconds))
    parquet_path = scratch / f"{request.relation}.parquet"
    frame.fill_nan(None).write_parquet(parquet_path)
    table = read_parquet(replace(request, path=parquet_path))
    table.facts["format"] = program
    add_label_warnings(request, table, frame, metadata.variable_value_labels)
    return table


def _long_durations_as_text(seconds: pl.DataFrame) -> Iterator[pl.Series]:
    """Each column that has a value which is not a time of day, as text such as 37:30:00."""
    for column in seconds.fill_nan(None):
        if not column.is_between(0, SECONDS_PER_DAY, closed="left").all():
            texts = [None if s is None else duration_text(timedelta(seconds=s)) for s in column]
            yield pl.Series(column.name, texts, pl.String)


def _is_truncated(path: Path, rows: int, row_bytes: int) -> bool:
    """Whether a SAS transport file ends early, which pyreadstat does not notice.

    The file consists of 80-byte records, and the last is padded with blanks. Only version 8 of the
    format stores the number of rows.
    """
    content = path.read_bytes()
    header = re.search(rb"(?s)HEADER RECORD\*{7}OBS(V8|  ) {3}HEADER RECORD!{7}(.{32})", content)
    if header is None or len(content) % 80:
        return True
    declared_rows = re.match(rb" *(\d+) ", header[2]) if header[1] == b"V8" else None
    padding = content[header.end() + rows * row_bytes :]
    # Rows of blank text at the end look like padding, so they may be missing from `rows`.
    most_rows = rows + len(padding) // max(row_bytes, 1)
    return bool(padding.strip(b" \0")) or bool(declared_rows and int(declared_rows[1]) > most_rows)
