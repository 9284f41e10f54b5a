"""Find the table within a text file or a sheet, which may also hold titles, units and notes.

`header.find_layout` examines the first lines and returns a `rows.Layout`, which then selects the
data rows of the whole file. `extra_lines` recognises lines of units or column numbers next to the
header, and `column_names` names the columns when the header has several lines.
"""
