"""From a table's cells to players: the plan, the checks, bad rows and totals."""
