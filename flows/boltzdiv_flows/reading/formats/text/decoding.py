"""Decode a text file."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.reading.table import ReadRequest
from boltzdiv_flows.scenario import limits

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = ("cp1252", "latin-1")
SAMPLE_BYTES = 1 << 20
# Western words have an accent here and there; other scripts give runs of high bytes.
OTHER_SCRIPT = re.compile(rb"[\x81-\x9f\xa1-\xff]{4}")
UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\x9f\xa1-\xbf]|\xe2[\x80\x82\x88][\x80-\xbf]")


@dataclass(frozen=True)
class TextFile:
    request: ReadRequest
    encoding: str

    @classmethod
    def detect(cls, request: ReadRequest) -> "TextFile":
        """A byte-order mark decides, then the scenario, then the bytes."""
        with request.path.open("rb") as file:
            head = file.read(4096)
        marked = [encoding for mark, encoding in MARKS.items() if head.startswith(mark)]
        if marked or request.spec.encoding:
            return cls(request, marked[0] if marked else str(request.spec.encoding))
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
            return cls(request, "utf-16-be" if even > odd else "utf-16-le")
        if b"\0" in head or _first_fault(request.path, "utf-8") is None:
            return cls(request, "utf-8")
        return cls(request, _legacy_encoding(request))

    @property
    def warnings(self) -> list[str]:
        spec = self.request.spec
        if spec.encoding or self.encoding not in WESTERN:
            return []
        return [
            f"{self.request.label} is not UTF-8 and was read as {self.encoding}. "
            f"If accented letters look wrong, set {spec.setting('encoding')}."
        ]

    def start(self) -> str:
        with self.request.path.open("rb") as file:
            return file.read(4096).decode(self.encoding, "replace").removeprefix("\ufeff")

    def lines(self) -> Iterator[str]:
        """Each line with its ending, which may be of any kind."""
        label, longest = self.request.label, limits.LINE_CHARACTERS
        try:
            with self.request.path.open(encoding=self.encoding, newline="") as file:
                for number, line in enumerate(iter(partial(file.readline, longest + 1), ""), 1):
                    if len(line) > longest:
                        raise InputError(
                            f"{label} line {number:,} is longer than the limit of {longest:,} "
                            "characters. Check that it is a table, with one row on each line."
                        )
                    if line[0] in "\ufeff\x1a" and not (line := line.lstrip("\ufeff\x1a")):
                        continue
                    yield line
        except UnicodeError:
            line_number = _first_fault(self.request.path, self.encoding) or 1
            raise InputError(
                f"{label} line {line_number:,} is not valid {self.encoding}. Save the file as "
                f"UTF-8, or set {self.request.spec.setting('encoding')}."
            ) from None


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, SAMPLE_BYTES), b"")


def _first_fault(path: Path, encoding: str) -> int | None:
    """The first line that is not valid in this encoding."""
    decoder = codecs.getincrementaldecoder(encoding)()
    whole_chunks = 0
    try:
        for chunk in chunks(path):
            if not (encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]):
                decoder.decode(chunk)
            whole_chunks += 1
        chunk = b""
        decoder.decode(chunk, final=True)
    except UnicodeError as error:
        earlier = zip(range(whole_chunks), chunks(path), strict=False)
        lines = sum(before.count(b"\n") for _, before in earlier)
        return 1 + lines + chunk.count(b"\n", 0, getattr(error, "start", 0))
    return None


def _legacy_encoding(request: ReadRequest) -> str:
    sample = next(chunk for chunk in chunks(request.path) if not chunk.isascii())
    remedy = f"Save it as UTF-8, or set {request.spec.setting('encoding')}."
    if OTHER_SCRIPT.search(sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample).best()
        looks = f" (it may be {guess.encoding})" if guess else ""
        raise InputError(f"{request.label} is neither UTF-8 nor Western text{looks}. {remedy}")
    if UTF8_LETTER.search(sample):
        line = _first_fault(request.path, "utf-8")
        raise InputError(f"{request.label} is partly UTF-8, but line {line:,} is not. {remedy}")
    return "cp1252" if _first_fault(request.path, "cp1252") is None else "latin-1"
