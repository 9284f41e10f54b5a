"""`boltzdiv explain`"""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import RUN_HELP, add_store, keywords

ABOUT = "account for one player's amount"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "player", metavar="PLAYER", help="the player's id, or a name that the run kept"
    )
    parser.add_argument("--group", metavar="G", help="the group, if several have this id")
    parser.add_argument("--run", metavar="RUN", help=f"{RUN_HELP} (default: the last run shown)")
    add_store(parser)


def execute(args: Namespace) -> None:
    print(boltzdiv.results(run=args.run, **keywords(args)).explain(args.player, args.group))
