"""Global maximisation in one variable, for many groups at once."""
