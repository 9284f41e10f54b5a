"""Detect the encoding of a text file, and read its lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.table import ReadRequest
from boltzdiv_flows.scenario import limits

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF8,): "utf-8",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
CHUNK_BYTES = 1 << 20
# Western words have isolated accented letters. Other scripts give runs of non-ASCII bytes.
NON_WESTERN_BYTES = re.compile(rb"[\x81-\x9f\xa1-\xff]{4}")
# An accented letter or a common symbol in UTF-8.
UTF8_CHARACTER = re.compile(rb"[\xc3-\xc5][\x80-\x9f\xa1-\xbf]|\xe2[\x80\x82\x88][\x80-\xbf]")
# Text has no control characters, apart from white space, DOS's end-of-file mark and the escape code.
CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")


@dataclass
class TextFile:
    request: ReadRequest
    encoding: str
    first_nul_line: int | None = None
    """Set by `lines` when it meets a NUL character."""

    @classmethod
    def detect(cls, request: ReadRequest) -> "TextFile":
        """Take the encoding from a byte-order mark, else from the scenario, else from the bytes."""
        with request.path.open("rb") as file:
            head = file.read(4096)
        marked = (
            encoding for marks, encoding in BYTE_ORDER_MARKS.items() if head.startswith(marks)
        )
        if declared := next(marked, request.spec.encoding):
            return cls(request, declared)
        # In UTF-16, every second byte of ASCII text is zero.
        even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
        fewer, more = sorted([even_zeros, odd_zeros])
        if more > len(head) / 4 and fewer < len(head) / 40:
            return cls(request, "utf-16-be" if even_zeros > odd_zeros else "utf-16-le")
        if is_binary(head.decode("latin-1")) or _first_invalid_line(request.path, "utf-8") is None:
            return cls(request, "utf-8")
        return cls(request, _western_encoding(request))

    @property
    def warnings(self) -> list[str]:
        """Complete once all lines have been read."""
        label, spec, warnings = self.request.label, self.request.spec, []
        if not spec.encoding and self.encoding in ("cp1252", "latin-1"):
            warnings.append(
                f"{label} is not UTF-8 and was read as {self.encoding}. "
                f"If accented letters look wrong, set {spec.setting('encoding')}."
            )
        if self.first_nul_line:
            warnings.append(
                f"{label} has NUL characters, first on line {self.first_nul_line:,}. They were read "
                "as spaces. Unless they only pad its cells, the file is damaged: export it again."
            )
        return warnings

    def start(self) -> str:
        """The first 4 KiB, decoded."""
        with self.request.path.open("rb") as file:
            return file.read(4096).decode(self.encoding, "replace").removeprefix("\ufeff")

    def lines(self) -> Iterator[str]:
        """Each line with its ending, which may be LF, CRLF or CR."""
        label, limit = self.request.label, limits.LINE_CHARACTERS
        try:
            with self.request.path.open(encoding=self.encoding, newline="") as file:
                for number, line in enumerate(iter(partial(file.readline, limit + 1), ""), 1):
                    if len(line) > limit:
                        raise InputError(
                            f"{label} line {number:,} is longer than the limit of {limit:,} "
                            "characters. Check that it is a table, with one row on each line."
                        )
                    # Some exports pad cells with NUL. Deleting it could join two numbers into one.
                    if "\0" in line:
                        self.first_nul_line = self.first_nul_line or number
                        line = line.replace("\0", " ")
                    # Concatenating files leaves byte-order marks and DOS end-of-file marks inside.
                    if content := line.lstrip("\ufeff\x1a"):
                        yield content
        except UnicodeError:
            number = _first_invalid_line(self.request.path, self.encoding) or 1
            raise InputError(
                f"{label} line {number:,} is not valid {self.encoding}. Save the file as "
                f"UTF-8, or set {self.request.spec.setting('encoding')}."
            ) from None


def is_binary(start: str) -> bool:
    """Whether the start of a file shows that it is not text. A few NUL characters alone do not."""
    return "\0" in start[:2] or ("\0" in start and bool(CONTROL_CHARACTER.search(start)))


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, CHUNK_BYTES), b"")


def _first_invalid_line(path: Path, encoding: str) -> int | None:
    """The number of the first line that is not valid in this encoding, if there is one."""
    decoder = codecs.getincrementaldecoder(encoding)()
    valid_chunks = 0
    try:
        for chunk in chunks(path):
            has_pending_bytes = decoder.getstate()[0]
            if encoding != "utf-8" or not chunk.isascii() or has_pending_bytes:
                decoder.decode(chunk)
            valid_chunks += 1
        chunk = b""
        decoder.decode(chunk, final=True)
    except UnicodeError as error:
        # Lines are counted only after an error, which keeps the check of a valid file fast.
        earlier_lines = sum(valid.count(b"\n") for valid in islice(chunks(path), valid_chunks))
        return 1 + earlier_lines + chunk.count(b"\n", 0, getattr(error, "start", 0))
    return None


def _western_encoding(request: ReadRequest) -> str:
    """Choose cp1252 or Latin-1 for a file that is not UTF-8, or refuse it if neither is likely."""
    sample = next(chunk for chunk in chunks(request.path) if not chunk.isascii())
    remedy = f"Save it as UTF-8, or set {request.spec.setting('encoding')}."
    if NON_WESTERN_BYTES.search(sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample).best()
        hint = f" (it may be {guess.encoding})" if guess else ""
        raise InputError(f"{request.label} is neither UTF-8 nor Western text{hint}. {remedy}")
    if UTF8_CHARACTER.search(sample):
        line = _first_invalid_line(request.path, "utf-8")
        raise InputError(f"{request.label} is partly UTF-8, but line {line:,} is not. {remedy}")
    return "cp1252" if _first_invalid_line(request.path, "cp1252") is None else "latin-1"
