"""Find rows that are totals or averages of other rows, and so should not be players."""
