"""What is computed from a division: comparison rules, marginal rates and whole units."""
