"""Choose each group's β."""
