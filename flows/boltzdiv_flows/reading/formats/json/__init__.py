"""JSON Lines (`lines`), and JSON documents that hold an array of rows (`document`).

`row_arrays` finds that array within a document, and `values` has what both readers share.
"""
