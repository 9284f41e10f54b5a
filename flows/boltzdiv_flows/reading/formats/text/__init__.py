"""Delimited text (CSV, TSV and the like), and the decoding of any text file."""
