"""Lets `python -m boltzdiv` run the command line."""

from boltzdiv.cli.program import program

raise SystemExit(program())
