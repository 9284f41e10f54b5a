"""The scenario: its keys, how it is loaded, and its expressions.

Start with keys.py, which declares every key, and load.py, which turns a file or a dict into the
`Scenario` of spec.py. expressions.py turns a user's expression into SQL.
"""
