"""Check, explain, compare, sweep, seek and export. These return data, and never print."""
