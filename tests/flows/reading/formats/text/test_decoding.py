"""Encodings and line endings."""

import pytest

from flows.reading.samples import CLEAN, KEYS, assert_read_correctly, csv_text, quick_and_slow

ENCODINGS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "latin-1")
    },
    "CRLF": csv_text(end="\r\n"),
    "CR": csv_text(end="\r"),
    "mixed endings": CLEAN.replace("\n", "\r\n", 2),
    "no final newline": CLEAN.rstrip(),
}


@pytest.mark.parametrize("variant", quick_and_slow(ENCODINGS, "utf-8-sig", "utf-16-le", "CR"))
def test_encodings_and_line_endings(workspace, variant):
    assert workspace.divide(ENCODINGS[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)
