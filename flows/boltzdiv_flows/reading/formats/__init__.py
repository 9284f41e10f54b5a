"""One reader for each file format. Each takes a `ReadRequest` and returns a `Table`.

Start at `detect.read_tables`, which recognises the format and calls its reader in `text`, `json`,
`workbooks` or `typed`. `archives` unpacks compressed files first, and `unsupported` names the
formats that are refused. To add a format, write its reader and recognise it in `detect`.
"""
