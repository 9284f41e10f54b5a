"""The same table gives the same allocations in every file format."""

import duckdb
import odf.opendocument
import odf.style
import odf.table
import odf.text
import polars as pl
import pytest
import xlwt

from flows.reading.samples import (
    CLEAN,
    COLUMNS,
    HEADER,
    KEYS,
    ROWS,
    assert_read_correctly,
    quick_and_slow,
    write_xlsx,
)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for line, row in enumerate([HEADER, *ROWS]):
        for at, cell in enumerate(row):
            sheet.write(line, at, 7 if cell == "7" else cell)
    book.save(path)


def write_ods(path):
    book, sheet = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="Data")
    for row in [HEADER, *ROWS]:
        sheet.addElement(line := odf.table.TableRow())
        for value in row:
            kind = (
                {"valuetype": "string"}
                if isinstance(value, str)
                else {"valuetype": "float", "value": value}
            )
            line.addElement(cell := odf.table.TableCell(**kind))
            cell.addElement(odf.text.P(text=str(value)))
    book.spreadsheet.addElement(sheet)
    book.save(path)


def write_duckdb(path):
    with duckdb.connect(path) as con:
        con.register("frame", pl.DataFrame(COLUMNS, strict=False))
        con.execute("CREATE TABLE other (x INT); CREATE TABLE people AS FROM frame")


def write_glob(path):
    (path.parent / "part1.csv").write_text("\n".join(CLEAN.splitlines()[:3]))
    (path.parent / "part2.csv").write_text("NEED;c;extra;id;région\n70;0,12;x;Zoé;Süd\n")
    pl.DataFrame({"c": [1000], "need": ["12"], "région": ["Süd"], "id": ["d"]}).write_parquet(
        path.parent / "part3.parquet"
    )


WRITERS = {
    "t.xlsx": write_xlsx,
    "titled.xlsx": lambda path: write_xlsx(
        path, [["A title"], [], HEADER, *ROWS, [], ["Source: us"]], corner=(2, 1)
    ),
    "mixed.xlsx": lambda path: write_xlsx(path, [HEADER, ["007", "NA", "1.234,5", 40], *ROWS[1:]]),
    "annotated.xlsx": lambda path: write_xlsx(
        path, [HEADER, [*ROWS[0], "", "check this"], *ROWS[1:]]
    ),
    "t.xls": write_xls,
    "t.ods": write_ods,
    "t.parquet": lambda path: pl.DataFrame(COLUMNS, strict=False).write_parquet(path),
    "t.duckdb": write_duckdb,
    "part*": write_glob,
}


@pytest.mark.parametrize(
    "name", quick_and_slow(WRITERS, "t.xlsx", "t.xls", "t.ods", "t.duckdb", "part*")
)
def test_file_formats(workspace, name):
    WRITERS[name](workspace.folder / name)
    table = "people" if name.endswith("duckdb") else None
    assert workspace.divide(players__source=name, players__table=table, **KEYS).rows_read == 4
    assert_read_correctly(workspace)
