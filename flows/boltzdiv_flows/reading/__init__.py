"""Read a scenario's input files into DuckDB. Where a file is ambiguous, refuse it or warn.

In the order in which they work:

- `files` finds the files of a source, and notices if they change during the run.
- `formats` detects the format of each file and returns it as a `table.Table`. For text files and
  sheets, `layout` finds the header, the data rows and the notes.
- `numbers` detects the decimal mark of each column, and builds the SQL that parses its numbers.
- `dates` detects whether the day or the month comes first, and rewrites dates as ISO text.
- `source` loads the columns that the scenario uses from all files of one source, and `cells` adds
  the joined tables. `keys` says which spellings of an id or a group match.

Checking the rows is the job of the package `validation`.
"""
