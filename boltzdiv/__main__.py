from boltzdiv.cli.program import program

raise SystemExit(program())
