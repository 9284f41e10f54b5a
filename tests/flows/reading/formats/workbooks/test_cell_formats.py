"""Fonts and number formats that change what a cell says, in each workbook format."""

import io

import odf.opendocument
import odf.style
import odf.table
import odf.text
import pytest
import xlsxwriter
import xlwt

from tiers import tiered

# A cell is a value, a (value, style), or a list of (text, style).
# These are the settings of each style in xlsx, xls and ods.
STYLES = {
    "": ({}, "", {"textposition": "0% 100%", "textlinethroughstyle": "none"}),
    "super": ({"font_script": 1}, "escapement superscript", {"textposition": "super 58%"}),
    "sub": ({"font_script": 2}, "escapement subscript", {"textposition": "sub 58%"}),
    "struck": ({"font_strikeout": 1}, "struck_out on", {"textlinethroughstyle": "solid"}),
    "0%": ({"num_format": "0%"}, "", {}),
    '0"%"': ({"num_format": '0"%"'}, "", {}),
}


def cells(caps):
    rows = [["id", "c", "need", "top"], ["a", 1, 50], ["b", 2, 60], ["c", 4, 75]]
    for row, values in enumerate(
        [rows[0], *([*r, t] for r, t in zip(rows[1:], caps, strict=True))]
    ):
        for column, cell in enumerate(values):
            yield row, column, *(cell if isinstance(cell, tuple) else (cell, ""))


def xlsx(caps, inline=False):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"constant_memory": inline}) as book:
        sheet = book.add_worksheet()
        formats = {
            style_name: book.add_format(settings[0]) for style_name, settings in STYLES.items()
        }
        for row, column, value, style_name in cells(caps):
            if isinstance(value, list):  # as in Excel, the first run has the cell's font
                (first, style_name), *rest = value
                parts = [part for text, run_style in rest for part in (formats[run_style], text)]
                sheet.write_rich_string(row, column, first, *parts, formats[style_name])
            else:
                sheet.write(row, column, value, formats[style_name])
    return file.getvalue()


def inline_xlsx(caps):
    return xlsx(caps, inline=True)


def xls(caps):
    sheet = (book := xlwt.Workbook()).add_sheet("s")
    for row, column, value, style_name in cells(caps):
        if isinstance(value, list):
            runs = [(text, xlwt.easyfont(STYLES[run_style][1])) for text, run_style in value]
            sheet.write_rich_text(row, column, runs)
        else:
            font = STYLES[style_name][1] and f"font: {STYLES[style_name][1]}"
            sheet.write(
                row, column, value, xlwt.easyxf(font, STYLES[style_name][0].get("num_format"))
            )
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(caps):
    book, table, styles = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="s"), {}
    for at, (style_name, settings) in enumerate(STYLES.items()):
        for family in ("text", "table-cell"):
            styles[style_name, family] = style = odf.style.Style(
                name=f"{family}{at}", family=family
            )
            style.addElement(odf.style.TextProperties(**settings[2]))
            book.automaticstyles.addElement(style)
    for _, column, value, style_name in cells(caps):
        if not column:
            table.addElement(row := odf.table.TableRow())
        typed = {"valuetype": "percentage" if style_name == "0%" else "float", "value": value}
        typed = {"valuetype": "string"} if isinstance(value, str | list) else typed
        row.addElement(
            cell := odf.table.TableCell(stylename=styles[style_name, "table-cell"], **typed)
        )
        cell.addElement(line := odf.text.P(text="" if isinstance(value, list) else str(value)))
        for text, run_style in value if isinstance(value, list) else ():
            line.addElement(odf.text.Span(stylename=styles[run_style, "text"], text=text))
    book.spreadsheet.addElement(table)
    book.save(file := io.BytesIO())
    return file.getvalue()


every_workbook_format = pytest.mark.parametrize("write", [xlsx, xls, ods])


def file_warnings(workspace, book, **keys):
    warnings = workspace.divide(book, **keys or {"players__cap": "top"}).warnings
    return [warning for warning in warnings if warning.startswith("t.csv")]


@pytest.mark.slow
@pytest.mark.parametrize("base", ["EUR 600", "US$600", "₹600", ".", "-", " "])
def test_a_superscript_digit_never_becomes_part_of_a_number(workspace, base):
    book = xlsx([20, [(base, ""), ("2", "super")], 20])
    assert f"value '{base.strip()}²'" in workspace.refusal(book, players__cap="top")


@pytest.mark.parametrize("write", tiered(quick=[inline_xlsx], slow=[xlsx, xls, ods]))
def test_flags_removes_a_superscript_before_a_number(workspace, write):
    book = write([20, [("2", "super"), ("CHF 30", "")], 20])
    assert "value '²CHF 30'" in workspace.refusal(book, players__cap="top")
    assert file_warnings(workspace, book, players__cap="top", players__read__flags=["²"]) == []
    assert workspace.column("allocation") == [20, 30, 20]


@pytest.mark.slow
@every_workbook_format
def test_a_footnote_mark_on_a_group_gives_a_warning(workspace, write):
    book = write(["North", [("North", ""), ("1", "super")], "North"])
    assert (
        "D3 was read as 'North1', including its superscript"
        in file_warnings(workspace, book, players__group="top")[0]
    )


@pytest.mark.slow
@every_workbook_format
def test_exponents_and_chemical_formulas_are_read_as_plain_text(workspace, write):
    book = write(
        [[("m", ""), ("2", "super")], [("CO", ""), ("2", "sub")], [("1", ""), ("st", "super")]]
    )
    assert file_warnings(workspace, book, players__group="top") == []
    assert workspace.column("group_id") == ["1st", "CO2", "m2"]


@every_workbook_format
def test_a_struck_through_part_is_left_out(workspace, write):
    book = write([20, [("600", "struck"), (" 45", "")], 20])
    assert "D3 was read as '45', without the part" in file_warnings(workspace, book)[0]
    assert workspace.column("allocation") == [20, 45, 20]


@pytest.mark.parametrize("write", tiered(quick=[xlsx], slow=[xls, ods]))
@pytest.mark.parametrize(
    ("caps", "words"),
    [
        ([30, (2, "super"), 30], "D3 is in superscript"),
        ([30, (20, "struck"), 30], "D3 is struck through, but was read as '20'"),
        ([30, (0.5, "0%"), 30], "D3 is shown as a percentage, unlike its column"),
        ([(0.2, "0%"), 30, (0.5, "0%")], "D3 is not a percentage"),
    ],
)
def test_a_suspicious_format_gives_a_warning(workspace, write, caps, words):
    assert [words in warning for warning in file_warnings(workspace, write(caps))] == [True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "caps",
    [
        [(30, "super")] * 3,
        [(1.5, "0%"), (0.5, "0%"), 0.25],
        [30, (20, '0"%"'), 30],
        [30, (0, "0%"), 30],
    ],
)
def test_a_harmless_format_gives_no_warning(workspace, caps):
    assert file_warnings(workspace, xlsx(caps)) == []


@pytest.mark.slow
def test_formats_in_an_unused_column_give_no_warning(workspace):
    assert (
        file_warnings(workspace, xlsx([30, (20, "struck"), (0.5, "0%")]), players__cap=None) == []
    )
