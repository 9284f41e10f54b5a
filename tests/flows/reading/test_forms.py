"""One table in every form that people save it in gives the same allocations."""

import datetime
import gzip
import json

import duckdb
import odf.opendocument
import odf.table
import odf.text
import openpyxl
import polars as pl
import pytest
import xlsxwriter
import xlwt

import boltzdiv

HEADER = ["id", "région", "c", "need"]
ROWS = [
    ["007", "NA", 1234.5, 40],
    ["7", "NA", -5, 25.25],
    ["Zoé", "Süd", 0.12, 70],
    ["d", "Süd", 1000, 12],
]
KEYS = {"players__group": "région"}
COLUMNS = {name: [row[at] for row in ROWS] for at, name in enumerate(HEADER)}


def text(delimiter=",", header=HEADER, c=None, need=None, end="\n", tail=""):
    columns = COLUMNS["id"], COLUMNS["région"], c or COLUMNS["c"], need or COLUMNS["need"]
    rows = [header, *zip(*columns, strict=True)]
    return "".join(delimiter.join(map(str, row)) + tail + end for row in rows)


CLEAN = text()
COMMA_NEEDS = ["40", "25,25", "70", "12"]
TEXTS = {
    "tabs": text("\t"),
    "semicolons": text(";"),
    "bars": text("|"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped UTF-16 TSV": gzip.compress(text("\t").encode("utf-16")),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "latin-1")
    },
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "mixed endings": CLEAN.replace("\n", "\r\n", 2),
    "no final newline": CLEAN.rstrip(),
    "sep line": "sep=;\n" + text(";"),
    "titles": "Needs, by region, 2024\nExported,2024-05-01\n\n" + CLEAN,
    "padded title": "Needs by region,,,\n,,,\n" + CLEAN,
    "comments": "# columns: id, région, c, need\n# it's \"raw\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing empty columns": text(tail=",,"),
    "trailing delimiter in the rows only": text(tail=",").replace("need,", "need"),
    "leading empty column": "".join(f",{line}" for line in CLEAN.splitlines(True)),
    "footnotes": CLEAN
    + "\nSource: Census, 2020, table 3, part 4\n* provisional\nFigures may not add up.\n",
    "padded footnote": CLEAN + "Note: provisional,,,\n",
    "quoted footer": CLEAN + '______\n"Two lines,\nof notes"\nStand: 05.04.2022\n',
    "header case and space": text(header=[" ID", "RÉGION ", "C", " Need"]),
    "spaces after commas": text(", "),
    "all quoted": "".join(f'"{line}"\n' for line in text('","').splitlines()),
    "quoted after spaces": "".join(f'"{line}"\n' for line in text('", "').splitlines()),
    "thousands": text(c=['"1,234.50"', -5, 0.12, '"1,000"']),
    "decimal commas": text(";", c=["1.234,50", "-5", "0,12", "1.000"], need=COMMA_NEEDS),
    "quoted decimal commas": text(
        c=['"1234,5"', "-5", '"0,12"', "1000"], need=[40, '"25,25"', 70, 12]
    ),
    "spaced thousands": text(";", c=["1 234,5", "-5", "0,12", "1\u202f000"], need=COMMA_NEEDS),
    "apostrophes": text(c=["1'234.5", -5, ".12", "1’000"]),
    "currency": text(";", c=["$1,234.50", "-$5", "$ 0.12", "$1,000"]),
    "euros": text(";", c=["1.234,5 €", "-5 €", "0,12\u00a0€", "1.000 €"], need=COMMA_NEEDS).encode(
        "cp1252"
    ),
    "per cent": text(c=["123450%", "-500 %", "12%", "100000%"]),
    "brackets": text(c=[1234.5, "(5)", 0.12, 1000]),
    "true minus": text(c=["+1234.5", "−5", 0.12, 1000]),
    "full-width digits": text(c=["１，２３４．５", -5, 0.12, "１０００"]),
    "exponents": text(c=["1.2345E+3", "-5e0", "12e-2", "1e3"]),
    "JSON Lines": "\n".join(json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS),
}


def write_xlsx(path, rows=(HEADER, *ROWS), sheets=("Data",), corner=(0, 0)):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Read me").write(0, 0, "About this table")
        for sheet in map(book.add_worksheet, sheets):
            for at, row in enumerate(rows):
                sheet.write_row(
                    corner[0] + at, corner[1], [7 if cell == "7" else cell for cell in row]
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


def assert_as_clean(workspace):
    """The cells are those typed above, and the allocations those of the bare engine."""
    found = workspace.rows(
        "SELECT player_id, group_id, contribution, need FROM allocations ORDER BY 2, 1"
    )
    assert found == list(map(tuple, ROWS))
    clean = boltzdiv.divide_groups([2, 2], COLUMNS["c"], COLUMNS["need"], 100)
    assert workspace.column("allocation") == clean.allocation.tolist()


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(workspace, form):
    assert workspace.divide(TEXTS[form], **KEYS).rows_read == 4
    assert_as_clean(workspace)


@pytest.mark.parametrize("name", WRITERS)
def test_other_forms(workspace, name):
    WRITERS[name](workspace.folder / name)
    table = "people" if name.endswith("duckdb") else None
    assert workspace.divide(players__source=name, players__table=table, **KEYS).rows_read == 4
    assert_as_clean(workspace)


@pytest.mark.parametrize(
    ("table", "read"),
    [
        (text(":"), {"delimiter": ":"}),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}),
        (CLEAN.partition("\n")[2], {"names": HEADER, "header_row": 0}),
        (CLEAN.partition("\n")[2], {"names": HEADER}),
        (text(header="abcd"), {"names": HEADER}),
        (
            "Title\n;;Sum;Sum\n;;EUR;EUR\n" + text(";").partition("\n")[2],
            {"names": HEADER, "header_row": 3},
        ),
        (CLEAN + "x,y,1,1\n", {"last_row": 5}),
    ],
)
def test_read_settings(workspace, table, read):
    workspace.divide(
        table, **KEYS, **{f"players__read__{key}": value for key, value in read.items()}
    )
    assert_as_clean(workspace)


def test_headers_with_quotes_and_line_breaks(workspace):
    table = text(header=["id", "région", '"Net\nincome"', '"the ""need"", in €"'])
    workspace.divide(
        table, players__contribution="net_income", players__need='the "need", in €', **KEYS
    )
    assert_as_clean(workspace)


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ('id,c,need\na,"1,234",0.5\n', {}, 1234),
        ("id;c;need\na;1,234;0,5\n", {}, 1.234),
        ("id;c;need;other\na;1.234;1;2,5\n", {}, 1234),
        ("id,c,need\na,1.234,1\n", {}, 1.234),
        ("id;c;need\na;1.200,-;1\n", {}, 1200),
        ("id;c;need\na;950.– CHF;1\n", {}, 950),
        ("id;c;need\na;950.5-;1\n", {}, -950.5),
        ('id,c,need\na,"$1,200",1\n', {}, 1200),
        ("id;c;need\na;0,234;1\n", {}, 0.234),
        ("id;c;need\na;1,234,567;1\n", {}, 1234567),
        ("id;c;need\na;12,34,567;1\n", {}, 1234567),
        ("id;c;need\na;1,234;1\n", {"players__read__decimal": ","}, 1.234),
        ("id;c;need\na;1,234;1\n", {"players__read__decimal": "."}, 1234),
        ("id;c;need\na;($1,200.00);1\n", {}, -1200),
    ],
)
def test_what_settles_a_separator(workspace, table, keys, expected):
    workspace.divide(table, **keys)
    assert workspace.column("contribution") == [expected]


@pytest.mark.parametrize(
    "table",
    [
        'id,c,need\na,"1,234",1\n',
        "id;c;need\na;1.234;1\n",
        "id;c;need\n1.5;1,234;1\n",
        "id;c;need\na;1,5;1\nb;2.5;1\n",
    ],
)
def test_what_does_not_is_refused(workspace, table):
    message = workspace.refusal(table, on_bad_rows="skip")
    assert all(word in message for word in ("column 'c'", "decimal = ", "[players.read]"))


def test_missing_values(workspace):
    marks = ["", "NA", "n/a", "-", ".", " N/A ", "?", "-999", "-999.0"]
    table = "id,c,need\n" + "".join(f"p{at},{mark},1\n" for at, mark in enumerate(marks))
    workspace.divide(
        table, players__contribution="coalesce(c, 3)", players__read__missing=["?", -999]
    )
    assert workspace.column("contribution") == [3] * len(marks)


def test_a_single_column_with_decimal_commas(workspace):
    workspace.divide("need\n1,5\n2,25\n", players__id=None, players__contribution=1)
    assert workspace.column("need") == [1.5, 2.25]


def test_groups_that_look_alike_are_flagged(workspace):
    table = "id,g,c,need\n1,CA,1,9\n2,ca,1,9\n3,CA ,1,9\n4,NY,1,9\n"
    summary = workspace.divide(table, players__group="g")
    assert summary.groups == 4
    assert "'CA' and 'CA ' and 'ca'" in summary.warnings[0]


@pytest.mark.parametrize("twin", ["Su\u0308d", "Ｓüｄ", "Süd.", "Sü\u200bd"])
def test_so_are_groups_that_differ_unseen(workspace, twin):
    summary = workspace.divide(f"id,g,c,need\n1,Süd,1,9\n2,{twin},1,9\n", players__group="g")
    assert "kept apart" in summary.warnings[0]


def test_notes_and_code_pages_are_mentioned(workspace):
    warnings = workspace.divide(TEXTS["footnotes"].encode("cp1252"), **KEYS).warnings
    assert "read as cp1252" in warnings[0]
    assert "3 lines below the table, from line 7" in warnings[1]


def test_sheets_with_the_same_columns_need_choosing(workspace):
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


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_a_failed_or_uncalculated_formula_is_not_a_blank(workspace, cell):
    book = openpyxl.Workbook()
    for row in (["id", "c", "need", "low"], ["a", 1, 1, None], ["b", 1, 1, cell]):
        book.active.append(row)
    book.save(workspace.folder / "t.xlsx")
    assert "1 problem in 1 bad row:\n  - t.xlsx row 3, column 'low'" in workspace.refusal(
        players__source="t.xlsx", players__floor="low"
    )
