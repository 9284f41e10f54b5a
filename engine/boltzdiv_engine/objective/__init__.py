"""Total utility U(β) and its slope, as the search needs them."""
