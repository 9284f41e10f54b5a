"""Excel and OpenDocument workbooks. Start at `book.read_workbook`.

The library calamine reads the cells' values. It does not report errors, uncalculated formulas,
hidden rows or fonts, all of which can change what a cell means. So `xlsx`, `xls` and `ods` each scan
their format for these and return a `SheetMetadata`, which `sheet` applies to the values.
`cell_formats` interprets superscript and strikethrough, and `format_warnings` warns about them.
"""
