"""`boltzdiv run`"""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_flow, add_scenario, add_store, keywords
from boltzdiv.cli.output import warn

ABOUT = "divide as a scenario says, and store the result"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_store(parser)
    add_flow(parser)
    parser.add_argument(
        "--prefect",
        action="store_true",
        help="run as a Prefect flow, even with no server configured",
    )


def execute(args: Namespace) -> None:
    try:
        summary = boltzdiv.run(args.scenario, prefect=args.prefect, **keywords(args))
    except boltzdiv.HeldError as held:
        warn([*held.summary.warnings, *held.rows])
        print(held.summary)
        raise
    warn(summary.warnings)
    print(summary)
