"""A kept column becomes numbers only if none of its cells is altered by that."""

import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest

CASES = Path(__file__).parent / "kept"
CODES = [
    ["+254700000001", "254700000002"],
    ["1.10", "1.2"],
    ["1.100", "1.10"],
    ["01.5", "2.5"],
    ["-007", "5"],
    ["12E3", "15"],
    ["1_2", "12"],
    ["3.", "4."],
    ["612 345 678", "1"],
    ["-1234567890123456789", "1"],
    ["NA", "NA"],
]
NUMBERS = {
    ("12.50", "13.25"): [12.5, 13.25],
    ("12.50", "13"): [12.5, 13.0],
    ("7.0", "7.25"): [7.0, 7.25],
    ("7400.00", "n.a."): [7400, None],
    ("$1,200.50", "$3.00"): [1200.5, 3.0],
    ("1e-05", "-.05"): [1e-05, -0.05],
    ("0.5", "0"): [0.5, 0.0],
    ("12%", "5%"): [0.12, 0.05],
}


def kept(workspace, columns, **keys):
    """Keep each list of two cells as a column, and return what the store has of them."""
    names = [f"k{at}" for at in range(len(columns))]
    table = {"id": ["a", "b"], "c": 1, "need": 50} | dict(zip(names, columns, strict=True))
    workspace.divide(pl.DataFrame(table).write_csv(), players__keep=names, **keys)
    stored = workspace.frame("FROM latest.players ORDER BY player_id")
    return [stored[name].to_list() for name in names]


def test_codes_are_unaltered_in_every_export(workspace):
    results = workspace.run(CASES / "kept-code-altered/scenario.toml").results()
    for name in ("out.csv", "out.parquet", "out.xlsx"):
        results.export(name)
    rows = [("+254700000001", "1.10"), ("+254700000002", "1.1"), ("+254700000003", "2.10")]
    assert pl.read_csv("out.csv", infer_schema=False).select("wallet", "step").rows() == rows
    assert pl.read_parquet("out.parquet").select("wallet", "step").rows() == rows
    sheet = openpyxl.load_workbook("out.xlsx")["allocations"]
    assert [row[-2:] for row in sheet.values][1:] == rows


def test_codes_stay_text(workspace):
    assert kept(workspace, CODES) == CODES


def test_amounts_become_numbers(workspace):
    assert repr(kept(workspace, list(map(list, NUMBERS)))) == repr(list(NUMBERS.values()))


def test_a_column_that_an_attribute_reads_is_no_code(workspace):
    assert kept(workspace, [["1.10", "+1.2"]], players__size="k0") == [[1.1, 1.2]]


def test_many_columns_are_read_as_few_are_and_leave_earlier_runs_intact(workspace):
    workspace.divide("id,c,need,k0\nz,1,50,old\n", name="earlier", players__keep="k0")
    columns = [*CODES, *map(list, NUMBERS), ["1,5", " 2,25 "], [" x ", None]] * 10
    expected = [*CODES, *NUMBERS.values(), [1.5, 2.25], ["x", None]] * 10
    assert [column[:2] for column in kept(workspace, columns)] == expected
    assert workspace.rows("SELECT player_id, k0 FROM players WHERE scenario = 'earlier'") == [
        ("z", "old")
    ]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_thousand_kept_columns_need_little_memory(workspace):
    columns = {f"k{at}": [f"{at}.{row}1" for row in range(300)] for at in range(1000)}
    table = pl.DataFrame({"id": range(300), "c": 1, "need": 1} | columns).write_csv()
    workspace.scenario(table, players__keep=list(columns))
    script = "import boltzdiv; boltzdiv.run('s.toml', 'store.duckdb', threads=2)"
    script += "; print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert int(status.partition("VmHWM:")[2].split()[0]) < 500_000  # kB
    assert workspace.one("SELECT k999 FROM players WHERE player_id = '7'") == 999.71
