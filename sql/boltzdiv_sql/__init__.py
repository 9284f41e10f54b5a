"""The store: one DuckDB file that holds every run.

Only the views are public. They are in the schemas `main` (all runs) and `latest` (each scenario's latest
run), over private tables in the schema `boltzdiv_data`.

- `store` opens the file under its lock, and `new_store` creates it.
- `schema` applies the files in `migrations/`, and creates the views from the templates in `views/`.
- `runs` adds, finds and drops runs, `approvals` handles held ones, and `run_views` queries chosen ones.
- `row_tables` and `row_folders` handle the runs whose rows are not in the shared tables.
- `attributes` declares a player's attributes, and `database` has the helpers for any use of DuckDB.
"""
