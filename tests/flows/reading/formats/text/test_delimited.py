"""Delimiters and quoting."""

import pytest

from flows.reading.samples import (
    CSV,
    KEYS,
    assert_read_correctly,
    assert_three_players,
    csv_text,
    quick_and_slow,
)

DIALECTS = {
    "tabs": csv_text("\t"),
    "semicolons": csv_text(";"),
    "bars": csv_text("|"),
    "sep line": "sep=;\n" + csv_text(";"),
    "spaces after commas": csv_text(", "),
    "all quoted": "".join(f'"{line}"\n' for line in csv_text('","').splitlines()),
    "quoted after spaces": "".join(f'"{line}"\n' for line in csv_text('", "').splitlines()),
}


UNUSUAL_CELLS = {
    "headings in brackets": lambda: "[n],id,c,need\n1,a,1,50.5\n2,b,2,60\n3,c,4,75\n",
    "headings in angles": lambda: "<table>,id,c,need\n1,a,1,50.5\n2,b,2,60\n3,c,4,75\n",
    "wrapped for Excel": lambda: CSV.replace("b,2,60", '"=""b""",="2",60'),
}


@pytest.mark.parametrize("variant", quick_and_slow(DIALECTS, "sep line", "quoted after spaces"))
def test_dialects(workspace, variant):
    assert workspace.divide(DIALECTS[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)


@pytest.mark.slow
@pytest.mark.parametrize("variant", UNUSUAL_CELLS)
def test_cells_that_look_like_json_html_or_formulas(workspace, variant):
    assert_three_players(workspace, UNUSUAL_CELLS[variant]())


@pytest.mark.slow
def test_an_extra_cell_in_every_row_gives_a_warning(workspace):
    summary = workspace.divide("id,c,need,note\n1,101,41,50,\n2,102,32,60,\n")
    assert "each row has one cell more than the header" in summary.warnings[0]
