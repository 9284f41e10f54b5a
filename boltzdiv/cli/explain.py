"""The command `boltzdiv explain`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import DEFAULT_RUN_HELP, add_store, shared_options

HELP = "show how one player's amount was calculated"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "player", metavar="PLAYER", help="the player's id, or their name in a players.keep column"
    )
    parser.add_argument("--group", metavar="G", help="the group, if the id occurs in several")
    parser.add_argument("--run", metavar="RUN", help=DEFAULT_RUN_HELP)
    add_store(parser)


def execute(args: Namespace) -> None:
    print(boltzdiv.results(run=args.run, **shared_options(args)).explain(args.player, args.group))
