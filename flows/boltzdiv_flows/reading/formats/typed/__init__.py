"""Sources whose columns have types, so that there is no header or decimal mark to detect.

`duckdb_readers` reads Parquet and DuckDB files, and maps SQL types to columns. `postgres` copies a
table or query to a scratch file, and `statistical` converts Stata, SPSS and SAS files to Parquet.
`parquet_folders` selects the Parquet files of a folder, and `databricks` drops uncommitted ones.
"""
