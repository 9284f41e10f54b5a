"""A format that is not read is refused by name."""

import gzip
import pickle
import tarfile

import pytest

from flows.reading.samples import (
    CSV,
    FRAME,
    OBJECTS,
    quick_and_slow,
    written,
    zipped,
)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))


UNSUPPORTED = {
    "an Arrow or Feather file": lambda: written(FRAME.write_ipc),
    "an Avro file": lambda: written(FRAME.write_avro),
    "a Python pickle": lambda: pickle.dumps(OBJECTS),
    "a tar archive": lambda: gzip.compress(written(tarred)),
    "an R data file": lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "a Word document": lambda: zipped(**{"word/document.xml": "<w/>"}),
    "an archive within an archive": lambda: zipped(inner=zipped(t=CSV)),
    "HTML or XML": lambda: "<rows><row id='a'>1</row></rows>",
    "JSON with an entry for each column": lambda: FRAME.to_pandas().to_json(),
    "an empty zip archive": zipped,
    "a SAS file that cannot be read": lambda: b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 300,
}


@pytest.mark.parametrize(
    "kind", quick_and_slow(UNSUPPORTED, "an Arrow or Feather file", "a Word document")
)
def test_the_error_names_the_format(workspace, kind):
    message = workspace.refusal(UNSUPPORTED[kind]())
    assert (f" is {kind}" in message, "damaged" in message) == (True, False)


@pytest.mark.slow
def test_fixed_width_is_refused_even_with_a_space_as_delimiter(workspace):
    table = "id     c   need\na      1     50\nb     22    600\n"
    assert "fixed width" in workspace.refusal(table, players__read__delimiter=" ")
