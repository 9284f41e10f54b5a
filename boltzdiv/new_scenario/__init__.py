"""Draft a scenario for a table, with guesses at its columns."""
