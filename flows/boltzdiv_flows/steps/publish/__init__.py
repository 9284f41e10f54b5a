"""Store a run, check it, and copy it to its destinations."""
