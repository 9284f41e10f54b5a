"""The command `boltzdiv prune`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scratch, add_store, positive_int, shared_options
from boltzdiv_errors import counted

HELP = "delete old runs from the store"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--keep",
        type=positive_int,
        required=True,
        metavar="N",
        help="how many successful runs of each scenario to keep",
    )
    add_store(parser)
    add_scratch(parser)


def execute(args: Namespace) -> None:
    dropped = boltzdiv.prune(keep=args.keep, **shared_options(args))
    print(f"Dropped {counted(dropped, 'run')}; kept the last {args.keep} of each scenario.")
