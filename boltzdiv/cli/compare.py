"""The command `boltzdiv compare`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import RUN_HELP, add_memory, add_store, shared_options

HELP = "show what changed from one run to another"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs=2, metavar="RUN", help=f"for each run, {RUN_HELP}")
    add_store(parser)
    add_memory(parser)


def execute(args: Namespace) -> None:
    print(boltzdiv.results(run=args.runs[0], **shared_options(args)).compare(args.runs[1]))
