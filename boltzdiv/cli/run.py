"""The command `boltzdiv run`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_flow_options, add_scenario, add_store, shared_options
from boltzdiv.cli.output import warn

HELP = "divide as a scenario says, and store the result"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_store(parser)
    add_flow_options(parser)
    parser.add_argument(
        "--prefect",
        action="store_true",
        help="run as a Prefect flow, even with no server configured",
    )


def execute(args: Namespace) -> None:
    try:
        summary = boltzdiv.run(args.scenario, prefect=args.prefect, **shared_options(args))
    except boltzdiv.HeldError as held:
        warn([*held.summary.warnings, *held.rows])
        print(held.summary)
        raise
    warn(summary.warnings)
    print(summary)
