"""The store: one DuckDB file of runs, its migrations and its views."""
