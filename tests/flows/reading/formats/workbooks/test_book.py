"""Choosing the sheet of a workbook, and reading its values."""

import datetime

import openpyxl
import pytest

from flows.reading.samples import (
    write_xlsx,
)


def test_sheet_chooses_among_sheets_with_the_same_columns(workspace):
    write_xlsx(workspace.folder / "t.xlsx", sheets=["2023", "2024"])
    assert "'2023', '2024'. Set sheet under" in workspace.refusal(players__source="t.xlsx")
    assert workspace.divide(players__source="t.xlsx", players__read__sheet="2024").players == 4


def test_workbook_cells_keep_all_their_digits_and_dates(workspace):
    book = openpyxl.Workbook()
    for row in (["id", "c", "need"], [datetime.date(2020, 1, 31), 0.1234567890123, 1.234]):
        book.active.append(row)
    book.save(workspace.folder / "t.xlsx")
    workspace.divide(players__source="t.xlsx")
    assert workspace.rows("SELECT player_id, contribution, need FROM players") == [
        ("2020-01-31", 0.1234567890123, 1.234)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_a_failed_or_uncalculated_formula_is_not_a_blank(workspace, cell):
    book = openpyxl.Workbook()
    for row in (["id", "c", "need", "low"], ["a", 1, 1, None], ["b", 1, 1, cell]):
        book.active.append(row)
    book.save(workspace.folder / "t.xlsx")
    assert "1 problem in 1 bad row:\n  - t.xlsx row 3, column 'low'" in workspace.refusal(
        players__source="t.xlsx", players__floor="low"
    )
