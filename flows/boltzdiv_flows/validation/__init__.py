"""Turn a staged table into players: bind the scenario, reject bad rows, and warn of doubtful ones."""
