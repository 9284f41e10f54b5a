"""Add a run to the store, check it, and export it.

`reuse` finds out whether the store has the result already. Otherwise `store` adds the solved run, and
`checks` decides whether it becomes the latest or is held. `destinations` then copies the latest run out
of the store, through `parquet`, `s3` and `postgres`.
"""
