"""The command line: a module for each command, each a thin shell over a Python call."""

from boltzdiv.cli.program import main

__all__ = ["main"]
