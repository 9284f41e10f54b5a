"""One β for all groups, which may lie in many batches."""
