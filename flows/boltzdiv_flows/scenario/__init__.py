"""The scenario: its keys, how it is loaded, and its expressions."""
