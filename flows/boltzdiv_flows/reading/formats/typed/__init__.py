"""Sources whose columns have types: Parquet, DuckDB, PostgreSQL, Stata, SPSS and SAS."""
