"""Durations of a day or more, and negative ones, keep their length."""

import odf.opendocument
import odf.table
import odf.text
import pytest
import xlsxwriter
import xlwt

from tiers import tiered

HOURS = [2.5, 24, 37.5, 137.25, -1.5]
ISO_DURATIONS = ["PT02H30M00S", "PT24H00M00S", "P1DT13H30M", "PT137H15M00.00S", "-PT01H30M00S"]


def write_xlsx(path):
    with xlsxwriter.Workbook(path) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "[h]:mm"})
        sheet.write(0, 0, "hours")
        sheet.write_column(1, 0, [hours / 24 for hours in HOURS], style)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("s")
    sheet.write(0, 0, "hours")
    for row, hours in enumerate(HOURS, 1):
        sheet.write(row, 0, hours / 24, xlwt.easyxf(num_format_str="[h]:mm"))
    book.save(path)


def write_ods(path):
    book, table = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="s")
    heading = odf.table.TableCell(valuetype="string")
    heading.addElement(odf.text.P(text="hours"))
    durations = [odf.table.TableCell(valuetype="time", timevalue=text) for text in ISO_DURATIONS]
    for cell in [heading, *durations]:
        table.addElement(row := odf.table.TableRow())
        row.addElement(cell)
    book.spreadsheet.addElement(table)
    book.save(path)


@pytest.mark.parametrize("write", tiered(quick=[write_xlsx, write_ods], slow=[write_xls]))
def test_a_duration_can_be_cast_to_an_interval(workspace, write):
    write(workspace.folder / "t.csv")
    workspace.divide(
        players__id=None, players__contribution="epoch(hours::INTERVAL) / 3600", players__need=50
    )
    assert workspace.column("contribution") == HOURS
