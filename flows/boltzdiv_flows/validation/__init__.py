"""Decide which rows of the table are players: reject bad rows, and warn of doubtful ones.

The input is the *staged* table `cells`: the columns that the scenario uses, loaded into DuckDB.

- `plan` and `binding` translate the scenario's expressions into SQL over that table.
- `row_checks` and `row_warnings` define the conditions on a row, and `row_queries` runs them.
- `column_stats` computes statistics of whole columns, and `totals/` finds rows that are totals.
- `validate` makes the final decision, and `rejects` and `remedies` write its messages.
"""
