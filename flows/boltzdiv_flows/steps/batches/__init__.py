"""Operations on a batch that several steps share.

A batch is a table of players that holds whole groups, sorted by group and id. It comes with a table
of its groups, in the same order.

- `shuffle` hash-partitions the players into the buckets from which batches are made.
- `to_problem` derives defaults, bounds and endowments, and builds the engine's `Problem`.
- `aggregates` evaluates the SQL expressions of `[pool]`, and `level_nodes` those of its levels.
- `rounding` turns allocations into payouts in whole units.
- `messages` writes the notes, warnings and errors that name groups.
"""
