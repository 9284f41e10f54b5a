"""Decide how much each group has to divide."""
