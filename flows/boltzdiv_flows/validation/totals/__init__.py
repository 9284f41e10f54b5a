"""Find rows that are totals or averages of other rows, and so should not be players.

`labelled.py` judges the rows that have a word such as "total". `search.py` and `by_position.py`
propose candidates by the numbers alone, `significance.py` tests them, and `warning.py` runs the
searches on the players' table and writes the warning.
"""
