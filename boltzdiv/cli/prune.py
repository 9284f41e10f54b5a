"""`boltzdiv prune`"""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scratch, add_store, at_least_one, keywords
from boltzdiv_errors import counted

ABOUT = "drop old runs"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--keep",
        type=at_least_one,
        required=True,
        metavar="N",
        help="successful runs to keep of each scenario",
    )
    add_store(parser)
    add_scratch(parser)


def execute(args: Namespace) -> None:
    dropped = boltzdiv.prune(keep=args.keep, **keywords(args))
    print(f"Dropped {counted(dropped, 'run')}; kept the last {args.keep} of each scenario.")
