"""Errors, formulas, merged cells and hidden rows, in xlsx, xls and ods."""

import io
import re
import struct
import zipfile

import odf.opendocument
import odf.style
import odf.table
import odf.text
import pytest
import xlsxwriter
import xlwt

from flows.reading.samples import quick_and_slow
from tiers import tiered

ROWS = [["id", "c", "need", "top"], ["a", 1, 50, 20], ["b", 2, 60, 20], ["c", 4, 75, 20]]
SHEET = "xl/worksheets/sheet1.xml"


def xlsx(change=lambda book, sheet: None, rows=ROWS):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
        change(book, sheet)
    return file.getvalue()


def xls(change):
    sheet = (book := xlwt.Workbook()).add_sheet("s", cell_overwrite_ok=True)
    for at, row in enumerate(ROWS):
        for column, value in enumerate(row):
            if (at, column) not in getattr(change, "skipped_cells", ()):
                sheet.write(at, column, value)
    change(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(change):
    book, table = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="s")
    for values in ROWS:
        table.addElement(row := odf.table.TableRow())
        for value in values:
            typed = (
                {"valuetype": "string"}
                if str(value) == value
                else {"valuetype": "float", "value": value}
            )
            row.addElement(cell := odf.table.TableCell(**typed))
            cell.addElement(odf.text.P(text=str(value)))
    change(book, table.childNodes)
    book.spreadsheet.addElement(table)
    book.save(file := io.BytesIO())
    return file.getvalue()


def replace_cell(row, at, cell):
    row.insertBefore(cell, row.childNodes[at])
    row.removeChild(row.childNodes[at + 1])
    return cell


def rewritten(content, change, name=SHEET):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for member in old.namelist():
            new.writestr(
                member, change(old.read(member).decode()) if member == name else old.read(member)
            )
    return file.getvalue()


XML_VARIANTS = {
    "as Excel writes it": lambda xml: xml,
    "type first": lambda xml: re.sub(r'<c (r="\w+") (t="e")', r"<c \2 \1", xml),
    "single quotes and line breaks": lambda xml: xml.replace('"', "'").replace("><", ">\n<"),
    "no cell names": lambda xml: re.sub(r' r="\w+"', "", xml),
    "a prefix": lambda xml: re.sub(r"<(/?)(\w)", r"<\1x:\2", xml).replace("xmlns=", "xmlns:x="),
}


@pytest.mark.parametrize("variant", quick_and_slow(XML_VARIANTS, "a prefix"))
def test_an_error_in_xlsx_is_a_bad_row(workspace, variant):
    book = xlsx(lambda _, sheet: sheet.write_formula("D3", "=1/0", None, "#DIV/0!"))
    message = workspace.refusal(rewritten(book, XML_VARIANTS[variant]), players__cap="top")
    assert "row 3, column 'top', value '#DIV/0!'" in message


def test_an_error_in_xls_is_a_bad_row(workspace):
    book = xls(lambda sheet: sheet.row(2).set_cell_error(3, "#N/A!"))
    assert "row 3, column 'top', value '#N/A'" in workspace.refusal(book, players__cap="top")


@pytest.mark.slow
def test_an_error_that_ods_stores_as_0_is_a_bad_row(workspace):
    def change(_, rows):
        cell = odf.table.TableCell(formula="of:=1/0", valuetype="float", value=0)
        replace_cell(rows[2], 3, cell).addElement(odf.text.P(text="Err:502"))

    assert "row 3, column 'top'" in workspace.refusal(ods(change), players__cap="top")


@pytest.mark.slow
def test_an_error_as_a_group_is_a_bad_row(workspace):
    book = xlsx(lambda _, sheet: sheet.write_formula("D3", "=NA()", None, "#N/A"))
    assert "row 3, column 'top', value '#N/A'" in workspace.refusal(book, players__group="top")


@pytest.mark.slow
def test_an_error_that_a_filter_reads_as_text_gives_a_warning(workspace):
    summary = workspace.divide(
        "id,c,need,s\na,1,50,in\nb,2,60,#REF!\nc,4,75,in\n", players__where="s = 'in'"
    )
    assert "line 3, column 's': '#REF!' is a spreadsheet's error" in summary.warnings[0]


@pytest.mark.slow
def test_a_failed_lookup_is_a_blank_if_the_expression_handles_blanks(workspace):
    summary = workspace.divide(
        "id,c,need\na,#N/A,50\nb,2,60\n", players__contribution="coalesce(c, 1)"
    )
    assert workspace.column("contribution") == [1, 2]
    assert "line 2, column 'c': '#N/A'" in summary.warnings[0]


@pytest.mark.slow
def test_a_formula_without_a_result_is_a_bad_row(workspace):
    book = xlsx(lambda _, sheet: sheet.write_formula("D3", "=D2", None, 20))
    book = rewritten(book, lambda xml: xml.replace("</f><v>20</v>", "</f>"))
    assert "never calculated" in workspace.refusal(book, players__cap="top")


@pytest.mark.slow
def test_a_formula_that_stores_0_warns_only_if_it_may_be_uncalculated(workspace):
    def change(_, sheet):
        sheet.write_formula("B2", "=1-1", None, 0)
        sheet.write_formula("B3", "=1+1", None, 2)

    assert "the formula in B2 is stored as 0" in workspace.divide(xlsx(change)).warnings[0]
    saved = rewritten(
        xlsx(change), lambda xml: xml.replace(' fullCalcOnLoad="1"', ""), "xl/workbook.xml"
    )
    assert (workspace.divide(saved).warnings, workspace.column("contribution")) == ([], [0, 2, 4])


def merge_in_xls(sheet):
    sheet.write_merge(1, 3, 3, 3, 20)


merge_in_xls.skipped_cells = {(1, 3), (2, 3), (3, 3)}


def merge_in_ods(_, rows):
    rows[1].childNodes[3].setAttribute("numberrowsspanned", 3)
    for row in rows[2:]:
        replace_cell(row, 3, odf.table.CoveredTableCell())


@pytest.mark.slow
@pytest.mark.parametrize("book", [lambda: xls(merge_in_xls), lambda: ods(merge_in_ods)])
def test_a_merged_cap_applies_to_each_row(workspace, book):
    assert "D2:D4 is merged" in workspace.divide(book(), players__cap="top").warnings[0]
    assert workspace.column("allocation") == [20, 20, 20]


def test_a_merged_group_and_a_note_across_the_sheet(workspace):
    def change(_, sheet):
        sheet.merge_range("D2:D3", "North")
        sheet.write("D4", "South")
        sheet.merge_range("A6:D7", "Source: the payroll of last year")

    workspace.divide(xlsx(change), players__group="top")
    assert workspace.column("group_id") == ["North", "North", "South"]


@pytest.mark.slow
def test_records_that_are_two_rows_high(workspace):
    def change(_, sheet):
        for at, row in enumerate(ROWS):
            for column, value in enumerate(row):
                sheet.merge_range(2 * at, column, 2 * at + 1, column, value)

    assert (workspace.divide(xlsx(change, [])).warnings, workspace.column("need")) == (
        [],
        [50, 60, 75],
    )


def footnote_in_ods(book, rows):
    style = odf.style.Style(name="up", family="text")
    style.addElement(odf.style.TextProperties(textposition="super 58%"))
    book.automaticstyles.addElement(style)
    replace_cell(rows[2], 2, odf.table.TableCell(valuetype="string")).addElement(
        text := odf.text.P(text="60")
    )
    text.addElement(odf.text.Span(stylename=style, text="2"))


def footnote_in_xls(sheet):
    sheet.write_rich_text(2, 2, ["60", ("2", xlwt.easyfont("escapement superscript"))])


@pytest.mark.slow
@pytest.mark.parametrize("book", [lambda: xls(footnote_in_xls), lambda: ods(footnote_in_ods)])
def test_a_superscript_digit_is_not_part_of_the_number(workspace, book):
    assert "value '60²'" in workspace.refusal(book())


@pytest.mark.slow
def test_a_superscript_digit_in_a_heading_is_part_of_its_name(workspace):
    def change(book, sheet):
        sheet.write_rich_string("C1", "km", book.add_format({"font_script": 1}), "2")

    workspace.divide(xlsx(change), players__need="km2")
    assert workspace.column("need") == [50, 60, 75]


@pytest.mark.slow
@pytest.mark.parametrize(
    "book",
    [
        lambda: xls(lambda sheet: setattr(sheet.row(2), "hidden", True)),
        lambda: ods(lambda _, rows: rows[2].setAttribute("visibility", "filter")),
    ],
)
def test_a_hidden_row_gives_a_warning(workspace, book):
    assert "1 hidden row, from row 3" in workspace.divide(book()).warnings[0]


@pytest.mark.slow
def test_a_visible_sheet_wins_over_a_hidden_copy(workspace):
    def change(book, _):
        old = book.add_worksheet("Old")
        for at, row in enumerate([*ROWS, ["z", 1, 1, 1]]):
            old.write_row(at, 0, row)
        old.hide()

    assert (workspace.divide(xlsx(change)).warnings, workspace.column("player_id")) == (
        [],
        ["a", "b", "c"],
    )


def years(_, sheet):
    sheet.merge_range("A1:A2", "id")
    sheet.merge_range("B1:C1", "2023")
    sheet.merge_range("D1:E1", "2024")
    for at, row in enumerate([["Score", "Pay"] * 2, [1, 50, 2, 55], [3, 60, 4, 65]], 1):
        sheet.write_row(at, 1, row)
    sheet.write_column("A3", ["a", "b"])


@pytest.mark.parametrize(
    "table",
    tiered(
        quick=[lambda: xlsx(years, [])],
        slow=[lambda: "id,2023,,2024,\n,Score,Pay,Score,Pay\na,1,50,2,55\nb,3,60,4,65\n"],
    ),
)
def test_repeated_headings_are_named_with_the_heading_above(workspace, table):
    workspace.divide(table(), players__contribution="2023 Score", players__need="2024 Pay")
    assert (workspace.column("contribution"), workspace.column("need")) == ([1, 3], [55, 65])


def test_a_damaged_workbook_is_refused(workspace):
    content = bytearray(xlsx())
    start = content.index(SHEET.encode()) + len(SHEET)
    content[start : start + 20] = b"\xff" * 20
    assert "t.csv is a damaged workbook" in workspace.refusal(bytes(content))


def xls_formulas(*formulas, result=None):
    """In the caps. xlwt stores empty text for each; `result` replaces the first of those."""

    def change(sheet):
        for row, formula in enumerate(formulas, 1):
            sheet.write(row, 3, xlwt.Formula(formula))

    empty = b"\3\0\0\0\0\0\xff\xff"
    return xls(change).replace(empty, empty if result is None else struct.pack("<d", result), 1)


def test_an_uncalculated_formula_in_xls_is_a_bad_row(workspace):
    message = workspace.refusal(xls_formulas("C2/10", "C3/10"), players__cap="top")
    assert ("row 2, column 'top'" in message, "never calculated" in message) == (True, True)


@pytest.mark.slow
def test_a_calculated_empty_text_in_xls_is_a_blank(workspace):
    book = xls_formulas("C2/10", 'IF(B3>1,"",5)', result=5)
    assert workspace.divide(book, players__cap="top", pool__amount_per_group=80).warnings == []
    assert workspace.column("allocation") == [5, 55, 20]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "result", "stored"), [('IF(B2>1,"",5)', None, "empty text"), ("C2/10", 0, "0")]
)
def test_a_possible_placeholder_in_xls_gives_a_warning(workspace, formula, result, stored):
    summary = workspace.divide(xls_formulas(formula, result=result), players__cap="top")
    assert f"the formula in D2 is stored as {stored}," in summary.warnings[0]


@pytest.mark.slow
def test_a_merged_title_does_not_change_the_column_names(workspace):
    rows = [[], ["", "2023", "", "2024"], ["id", "c", "pay", "c", "pay"], ["a", 1, 50, 2, 55]]
    book = xlsx(lambda _, sheet: sheet.merge_range("A1:E1", "Pay table"), rows)
    workspace.divide(book, players__contribution="2023 c", players__need="2024 pay")
    assert (workspace.column("contribution"), workspace.column("need")) == ([1], [55])
