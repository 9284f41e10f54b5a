"""Read and validate the players, and partition them by group."""
