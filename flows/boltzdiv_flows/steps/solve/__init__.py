"""Find β and the allocations for each batch, and sum them up."""
