"""Encodings and line endings."""

import pytest

from flows.reading.samples import CLEAN, KEYS, assert_read_correctly, csv_text, quick_and_slow
from tiers import tiered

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


@pytest.mark.parametrize("encoding", tiered(quick=["utf-8"], slow=["cp1252", "utf-16"]))
def test_nul_padding_is_read_as_spaces(workspace, encoding):
    table = CLEAN.replace("007,", "007\0\0,").replace("25.25", "25.25\0") + "\0" * 20
    summary = workspace.divide(table.encode(encoding), **KEYS)
    assert_read_correctly(workspace)
    assert any("NUL characters, first on line 2" in warning for warning in summary.warnings)


def test_a_nul_within_a_number_is_a_bad_row(workspace):
    assert "line 3, column 'need'" in workspace.refusal("id,c,need\na,1,50\nb,2,6\x000\n")


@pytest.mark.slow
def test_a_nul_deep_in_a_large_file_is_read_as_a_space(workspace):
    rows = [f"player{number:06},{number % 7},{number % 11 + 1}\n" for number in range(40_000)]
    rows[20_000] = "padded\0,1,5\n"
    summary = workspace.divide("id,c,need\n" + "".join(rows))
    assert workspace.one("SELECT need FROM players WHERE player_id = 'padded'") == 5
    assert any("first on line 20,002" in warning for warning in summary.warnings)


@pytest.mark.parametrize("content", [b"\0" * 100, b"name\0\1\2\3" * 10, CLEAN.encode("utf-32-le")])
def test_binary_data_is_refused(workspace, content):
    assert "not in a known table format" in workspace.refusal(content)
