"""The command `boltzdiv init`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

import boltzdiv
from boltzdiv.cli.output import warn

HELP = "write a draft scenario for a table, guessing its columns"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="a file, or a glob in quotes")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the file to write (default: the table's name with .toml, in the current folder)",
    )
    parser.add_argument(
        "--recipe",
        choices=["grant", "bonus", "transfer"],
        help="start from a complete example scenario of this kind",
    )


def execute(args: Namespace) -> None:
    draft = boltzdiv.init(args.table, args.out, recipe=args.recipe)
    warn(draft.warnings)
    guessed = ", ".join(f"{key} = {name!r}" for key, name in draft.guesses.items())
    print(f"Wrote {draft.path}")
    print(f"Guessed: {guessed or 'nothing'}")
    print(f"Left to fill in: {', '.join(draft.to_do) or 'nothing'}")
    print(f"Then run: boltzdiv check {shlex.quote(str(draft.path))}")
