"""Delimited text such as CSV and TSV.

Start at `delimited.read_delimited`. `decoding` detects the encoding of any text file, `splitting`
splits lines into cells, and `fast_path` lets DuckDB read a large regular file in parallel.
"""
