"""Fonts and number formats that change what a cell says, in each kind of workbook."""

import io

import odf.opendocument
import odf.style
import odf.table
import odf.text
import pytest
import xlsxwriter
import xlwt

# A cell is a value, a (value, look), or a list of (text, look). Each look in xlsx, xls and ods:
LOOKS = {
    "": ({}, "", {"textposition": "0% 100%", "textlinethroughstyle": "none"}),
    "up": ({"font_script": 1}, "escapement superscript", {"textposition": "super 58%"}),
    "down": ({"font_script": 2}, "escapement subscript", {"textposition": "sub 58%"}),
    "struck": ({"font_strikeout": 1}, "struck_out on", {"textlinethroughstyle": "solid"}),
    "0%": ({"num_format": "0%"}, "", {}),
    '0"%"': ({"num_format": '0"%"'}, "", {}),
}


def cells(tops):
    rows = [["id", "c", "need", "top"], ["a", 1, 50], ["b", 2, 60], ["c", 4, 75]]
    for row, values in enumerate(
        [rows[0], *([*r, t] for r, t in zip(rows[1:], tops, strict=True))]
    ):
        for column, cell in enumerate(values):
            yield row, column, *(cell if isinstance(cell, tuple) else (cell, ""))


def xlsx(tops, inline=False):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"constant_memory": inline}) as book:
        sheet = book.add_worksheet()
        formats = {look: book.add_format(ways[0]) for look, ways in LOOKS.items()}
        for row, column, value, look in cells(tops):
            if isinstance(value, list):  # as in Excel, the first run has the cell's font
                (first, look), *rest = value
                parts = [part for text, own in rest for part in (formats[own], text)]
                sheet.write_rich_string(row, column, first, *parts, formats[look])
            else:
                sheet.write(row, column, value, formats[look])
    return file.getvalue()


def inline_xlsx(tops):
    return xlsx(tops, inline=True)


def xls(tops):
    sheet = (book := xlwt.Workbook()).add_sheet("s")
    for row, column, value, look in cells(tops):
        if isinstance(value, list):
            runs = [(text, xlwt.easyfont(LOOKS[own][1])) for text, own in value]
            sheet.write_rich_text(row, column, runs)
        else:
            font = LOOKS[look][1] and f"font: {LOOKS[look][1]}"
            sheet.write(row, column, value, xlwt.easyxf(font, LOOKS[look][0].get("num_format")))
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(tops):
    book, table, styles = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="s"), {}
    for at, (look, ways) in enumerate(LOOKS.items()):
        for family in ("text", "table-cell"):
            styles[look, family] = style = odf.style.Style(name=f"{family}{at}", family=family)
            style.addElement(odf.style.TextProperties(**ways[2]))
            book.automaticstyles.addElement(style)
    for _, column, value, look in cells(tops):
        if not column:
            table.addElement(row := odf.table.TableRow())
        typed = {"valuetype": "percentage" if look == "0%" else "float", "value": value}
        typed = {"valuetype": "string"} if isinstance(value, str | list) else typed
        row.addElement(cell := odf.table.TableCell(stylename=styles[look, "table-cell"], **typed))
        cell.addElement(line := odf.text.P(text="" if isinstance(value, list) else str(value)))
        for text, own in value if isinstance(value, list) else ():
            line.addElement(odf.text.Span(stylename=styles[own, "text"], text=text))
    book.spreadsheet.addElement(table)
    book.save(file := io.BytesIO())
    return file.getvalue()


every_kind = pytest.mark.parametrize("write", [xlsx, xls, ods])


def told(workspace, book, **keys):
    warnings = workspace.divide(book, **keys or {"players__cap": "top"}).warnings
    return [warning for warning in warnings if warning.startswith("t.csv")]


@pytest.mark.parametrize("base", ["EUR 600", "US$600", "₹600", ".", "-", " "])
def test_a_raised_digit_joins_no_number(workspace, base):
    book = xlsx([20, [(base, ""), ("2", "up")], 20])
    assert f"value '{base.strip()}²'" in workspace.refusal(book, players__cap="top")


@pytest.mark.parametrize("write", [xlsx, inline_xlsx, xls, ods])
def test_a_mark_before_a_number(workspace, write):
    book = write([20, [("2", "up"), ("CHF 30", "")], 20])
    assert "value '²CHF 30'" in workspace.refusal(book, players__cap="top")
    assert told(workspace, book, players__cap="top", players__read__flags=["²"]) == []
    assert workspace.column("allocation") == [20, 30, 20]


@every_kind
def test_a_mark_on_a_group_is_told(workspace, write):
    book = write(["North", [("North", ""), ("1", "up")], "North"])
    assert (
        "D3 was read as 'North1', including its superscript"
        in told(workspace, book, players__group="top")[0]
    )


@every_kind
def test_powers_and_formulas_are_words(workspace, write):
    book = write([[("m", ""), ("2", "up")], [("CO", ""), ("2", "down")], [("1", ""), ("st", "up")]])
    assert told(workspace, book, players__group="top") == []
    assert workspace.column("group_id") == ["1st", "CO2", "m2"]


@every_kind
def test_a_struck_out_part_is_left_out(workspace, write):
    book = write([20, [("600", "struck"), (" 45", "")], 20])
    assert "D3 was read as '45', without the part" in told(workspace, book)[0]
    assert workspace.column("allocation") == [20, 45, 20]


@every_kind
@pytest.mark.parametrize(
    ("tops", "words"),
    [
        ([30, (2, "up"), 30], "D3 is in superscript"),
        ([30, (20, "struck"), 30], "D3 is struck through, but was read as '20'"),
        ([30, (0.5, "0%"), 30], "D3 is shown as a percentage, unlike its column"),
        ([(0.2, "0%"), 30, (0.5, "0%")], "D3 is not a percentage"),
    ],
)
def test_an_odd_look_is_told(workspace, write, tops, words):
    assert [words in warning for warning in told(workspace, write(tops))] == [True]


@pytest.mark.parametrize(
    "tops",
    [
        [(30, "up")] * 3,
        [(1.5, "0%"), (0.5, "0%"), 0.25],
        [30, (20, '0"%"'), 30],
        [30, (0, "0%"), 30],
    ],
)
def test_a_harmless_look_is_not(workspace, tops):
    assert told(workspace, xlsx(tops)) == []


def test_nor_is_one_in_a_column_that_is_not_used(workspace):
    assert told(workspace, xlsx([30, (20, "struck"), (0.5, "0%")]), players__cap=None) == []
