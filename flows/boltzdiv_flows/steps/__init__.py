"""The steps of a run. Each takes and returns the records of job/records.py."""
