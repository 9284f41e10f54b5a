"""Where a scenario's latest run is copied to, besides the store."""
