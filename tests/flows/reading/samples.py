"""Two small tables that the tests of reading save in many ways, and helpers to write them."""

import io
import zipfile

import polars as pl
import xlsxwriter

import boltzdiv
from tiers import tiered

# Four players in two groups, with ids and groups that are easy to misread.
HEADER = ["id", "région", "c", "need"]
ROWS = [
    ["007", "NA", 1234.5, 40],
    ["7", "NA", -5, 25.25],
    ["Zoé", "Süd", 0.12, 70],
    ["d", "Süd", 1000, 12],
]
KEYS = {"players__group": "région"}
COLUMNS = {name: [row[at] for row in ROWS] for at, name in enumerate(HEADER)}


# Three plain players.
CSV = "id,c,need\na,1,50.5\nb,2,60\nc,4,75\n"
FRAME = pl.read_csv(CSV.encode())
OBJECTS = FRAME.to_dicts()


def csv_text(delimiter=",", header=HEADER, c=None, need=None, end="\n", tail=""):
    """The four players as text. `c` and `need` replace the cells of those columns."""
    columns = COLUMNS["id"], COLUMNS["région"], c or COLUMNS["c"], need or COLUMNS["need"]
    rows = [header, *zip(*columns, strict=True)]
    return "".join(delimiter.join(map(str, row)) + tail + end for row in rows)


CLEAN = csv_text()
COMMA_NEEDS = ["40", "25,25", "70", "12"]


def write_xlsx(path, rows=(HEADER, *ROWS), sheets=("Data",), corner=(0, 0)):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Read me").write(0, 0, "About this table")
        for sheet in map(book.add_worksheet, sheets):
            for at, row in enumerate(rows):
                sheet.write_row(
                    corner[0] + at, corner[1], [7 if cell == "7" else cell for cell in row]
                )


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write):
    """The bytes that `write` writes to a file."""
    write(file := io.BytesIO())
    return file.getvalue()


def assert_read_correctly(workspace):
    """The four players were read as in ROWS, and get what the engine gives for those arrays."""
    found = workspace.rows(
        "SELECT player_id, group_id, contribution, need FROM allocations ORDER BY 2, 1"
    )
    assert found == list(map(tuple, ROWS))
    clean = boltzdiv.divide_groups([2, 2], COLUMNS["c"], COLUMNS["need"], 100)
    assert workspace.column("allocation") == clean.allocation.tolist()


def assert_three_players(workspace, content):
    """The file gives the three players of CSV, without a warning."""
    assert workspace.divide(content).warnings == []
    query = "SELECT player_id, contribution, need FROM allocations ORDER BY 1"
    assert workspace.rows(query) == FRAME.rows()


def quick_and_slow(cases, *quick):
    """The keys of `cases` as test parameters. Those not named in `quick` are in the slow tier."""
    return tiered(quick, [name for name in cases if name not in quick])
