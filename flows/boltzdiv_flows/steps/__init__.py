"""The steps of a run, which `pipeline.py` calls in order.

- `lifecycle/` prepares the job, records a failure, and approves a held run.
- `ingest/` reads and validates the players, and distributes them into buckets of whole groups.
- `partition.py` sorts each bucket into a batch, and computes each group's totals.
- `pools/` decides how much each group has to divide.
- `solve/` finds β and the allocations of each batch, and summarises the run.
- `publish/` adds the run to the store, checks it, and exports it.

`batches/` holds what several steps share, and `signoff.py` writes the cautions that appear under
"Before you sign". Steps take and return the records of `job/records.py`, which hold paths and never
rows. A step that handles one bucket or batch may be run twice, so it must be idempotent.
"""
