"""Compressed files and zip archives."""

import bz2
import gzip
import lzma

import pytest

from flows.reading.samples import (
    CLEAN,
    CSV,
    FRAME,
    KEYS,
    assert_read_correctly,
    assert_three_players,
    csv_text,
    quick_and_slow,
    written,
    zipped,
)

GZIPPED = {
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped UTF-16 TSV": gzip.compress(csv_text("\t").encode("utf-16")),
}


ARCHIVES = {
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "a zip with notes": lambda: zipped(
        **{
            "notes.csv": "id,remark\n" + "a,long\n" * 50,
            "read me.pdf": "%PDF",
            "__MACOSX/._t": "\0",
            "d/t.csv": CSV,
        }
    ),
    "a zipped workbook": lambda: zipped(book=written(FRAME.write_excel)),
    "zipped Parquet": lambda: zipped(t=written(FRAME.write_parquet)),
}


@pytest.mark.parametrize("variant", quick_and_slow(GZIPPED, "gzipped UTF-16 TSV"))
def test_gzip(workspace, variant):
    assert workspace.divide(GZIPPED[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)


@pytest.mark.parametrize("variant", quick_and_slow(ARCHIVES, "bzip2", "xz", "a zip with notes"))
def test_other_archives(workspace, variant):
    assert_three_players(workspace, ARCHIVES[variant]())


@pytest.mark.slow
def test_member_chooses_among_files_with_the_same_columns(workspace):
    archive = zipped(**{"1.csv": CSV, "2.csv": "id,c,need\nz,3,40\ny,x,1\n"})
    assert "Set member under [players.read]" in workspace.refusal(archive)
    assert "Did you mean '1.csv'?" in workspace.refusal(players__read__member="1.cs")
    assert "t.csv/2.csv line 3" in workspace.refusal(players__read__member="*.csv")
    assert workspace.divide(players__read__member="*.csv", on_bad_rows="skip").players == 4
    assert workspace.divide(players__read__member="1.csv").players == 3
