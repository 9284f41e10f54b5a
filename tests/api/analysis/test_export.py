"""`export` writes files that a spreadsheet reads safely and exactly."""

import csv
import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from boltzdiv.analysis import export
from workspace import PAPER

RISKY_IDS = [
    "007",
    "=1+1",
    "+1",
    "-2",
    "@SUM(A1)",
    "<script>alert(1)</script>",
    "<r><t>x</t></r>",
    "'; DROP VIEW runs; --",
]


RISKY_TABLE = "id,c,need\n" + "".join(f"{name},{i},{i + 9}\n" for i, name in enumerate(RISKY_IDS))


STAFF = 'id,c,need,name,iban\n007,1,9,"Müller, Jörg",=A1\n2,1,9,Ann Lee,0012\n3,1,9,Ann Lee,0013\n'


def test_exports_keep_text_as_text(workspace):
    workspace.divide(RISKY_TABLE, pool__unit=0.01)
    for name in ("out.xlsx", "out.csv", "new/out.parquet"):
        assert workspace.cli("export", "--to", name).code == 0
    book = openpyxl.load_workbook("out.xlsx")
    columns = {column[0].value: column[1:] for column in book["allocations"].columns}
    assert [(cell.value, cell.data_type) for cell in columns["player_id"]] == [
        (name, "s") for name in sorted(RISKY_IDS)
    ]
    assert sum(cell.value for cell in columns["payout"]) == pytest.approx(100)
    assert book.sheetnames == ["allocations", "divisions"]
    rows = list(csv.DictReader((workspace.folder / "out.csv").read_text().splitlines()))
    assert [row["player_id"] for row in rows] == [
        "'" * (name[0] in "=+-@") + name for name in sorted(RISKY_IDS)
    ]
    assert all(
        re.fullmatch(r"\d+\.\d\d", row["payout"]) and float(row["deficiency"]) for row in rows
    )
    assert pl.read_parquet("new/out.parquet")["player_id"].to_list() == sorted(RISKY_IDS)


def test_a_table_too_long_for_a_sheet_is_refused(workspace, monkeypatch):
    workspace.divide(PAPER)
    workspace.write("an earlier export", "out.xlsx")
    monkeypatch.setattr(export, "MAX_SHEET_ROWS", 4)
    result = workspace.cli("export", "--to", "out.xlsx")
    assert result.code == 2
    assert "5 rows, and a sheet holds 4" in result.err
    assert (workspace.folder / "out.xlsx").read_text() == "an earlier export"


@pytest.mark.slow
def test_exports_carry_the_kept_columns(workspace):
    workspace.divide(PAPER, name="other", players__keep="c")
    workspace.divide(STAFF, players__keep=["name", "iban", "need"])
    for name in ("pay.csv", "pay.xlsx"):
        assert workspace.cli("export", "--to", name).code == 0
    head, *rows = csv.reader(Path("pay.csv").read_text().splitlines())
    assert head[-4:] == ["baseline_change", "name", "iban", "source_need"]
    assert rows[0][-3:] == ["Müller, Jörg", "'=A1", "9"]
    sheet = list(openpyxl.load_workbook("pay.xlsx")["allocations"].values)
    assert [row[-2] for row in sheet] == ["iban", "=A1", "0012", "0013"]


def test_a_workbook_gets_the_sheets_that_the_run_has_rows_for(workspace):
    summary = workspace.scheme(
        "id,g,c,need\n1,a,1,5\n2,b,2,5\n3,b,2,oops\n",
        on_bad_rows="skip",
        players__group="g",
        pool__amount_per_group=None,
        pool__total=10,
        pool__levels=[{"by": "g"}],
        measures__by={"team": "g"},
    )
    sheets = ["allocations", "divisions", "level_allocations", "breakdown", "rejects"]
    assert list(summary.results().export("out.xlsx")) == sheets
