"""Recognise formats that boltzdiv does not read, so that the error can name the format."""

import re

from boltzdiv_errors import InputError

REMEDY = "Save the table as CSV, xlsx or Parquet."
# Patterns for the first bytes of a file.
BINARY_FORMATS = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"SQLite format": "a SQLite database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb"PGDMP": "a PostgreSQL dump",
    rb"[\x03\x30\x31\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{3}\0": "a dBase file",
    rb"ARROW1|FEA1|\xff{4}..\0\0": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[^ -~]": "an ORC file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05][\x95c}\](]": "a Python pickle",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    rb"\x28\xb5\x2f\xfd": "a zstd archive",
    rb"\x04\x22\x4d\x18": "an lz4 archive",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|PK\x03\x04": "an archive within an archive",
}
# Patterns for the start of a text file.
TEXT_FORMATS = {
    r"(?is)<(!doctype|!--|\?xml|(html|table|div|head|body|meta|style|script|center|font|link)\b[^>]*>(?![,;\t|]))"
    r"|<.*</\w[\w:]*>": "HTML or XML",
    r"(?is)MIME-Version:.*multipart": "a web archive (MHTML)",
    r"\{\\rtf": "an RTF document",
    r"ID;P\w*(;[NE])*\r?\n[A-Z];": "a SYLK file",
    r'(CHARSET|AXIS-VERSION)="': "a PC-Axis file",
}
# Documents that are zip archives, each with a file that identifies it.
ZIP_FORMATS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "index/document.iwa": "an Apple Numbers or Pages document",
}


def format_error(label: str, kind: str) -> InputError:
    return InputError(f"{label} is {kind}, which boltzdiv does not read. {REMEDY}")


def refuse_known_binary(label: str, head: bytes) -> None:
    for pattern, kind in BINARY_FORMATS.items():
        if re.match(pattern, head, re.DOTALL):
            raise format_error(label, kind)


def refuse_known_text(label: str, start: str) -> None:
    for pattern, kind in TEXT_FORMATS.items():
        if re.match(pattern, start):
            raise format_error(label, kind)
