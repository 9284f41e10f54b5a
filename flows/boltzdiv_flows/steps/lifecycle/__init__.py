"""Prepare a run, approve a held one, and record a failed one."""
