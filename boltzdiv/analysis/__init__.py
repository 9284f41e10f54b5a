"""Answers about runs, as data. Nothing here prints."""
