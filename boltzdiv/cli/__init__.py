"""The command line. Each command's module parses its arguments and calls a public function.

Such a module defines `HELP`, `configure(parser)` and `execute(args)`, and is listed in
`program.COMMANDS`.
"""

from boltzdiv.cli.program import main

__all__ = ["main"]
