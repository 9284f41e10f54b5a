"""Blank rows, empty columns and notes are not part of the table."""

import pytest

from flows.reading.samples import CLEAN, KEYS, assert_read_correctly, csv_text, quick_and_slow

SURROUNDINGS = {
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing empty columns": csv_text(tail=",,"),
    "trailing delimiter in the rows only": csv_text(tail=",").replace("need,", "need"),
    "leading empty column": "".join(f",{line}" for line in CLEAN.splitlines(True)),
    "footnotes": CLEAN
    + "\nSource: Census, 2020, table 3, part 4\n* provisional\nFigures may not add up.\n",
    "padded footnote": CLEAN + "Note: provisional,,,\n",
    "quoted footer": CLEAN + '______\n"Two lines,\nof notes"\nStand: 05.04.2022\n',
}


@pytest.mark.parametrize("variant", quick_and_slow(SURROUNDINGS, "blank rows"))
def test_only_data_rows_are_read(workspace, variant):
    assert workspace.divide(SURROUNDINGS[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)


def test_notes_and_a_code_page_each_give_a_warning(workspace):
    warnings = workspace.divide(SURROUNDINGS["footnotes"].encode("cp1252"), **KEYS).warnings
    assert "read as cp1252" in warnings[0]
    assert "3 lines below the table, from line 7" in warnings[1]
