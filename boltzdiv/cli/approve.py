"""The command `boltzdiv approve`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scratch, add_store, shared_options

HELP = "publish a run that was held because it failed a check"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", metavar="RUN", help="the run's id, or a scenario's name for its newest held run"
    )
    parser.add_argument("--by", metavar="NAME", help="who approves (default: your login name)")
    add_store(parser)
    add_scratch(parser)


def execute(args: Namespace) -> None:
    summary = boltzdiv.approve(args.run, by=args.by, **shared_options(args))
    print(f"Run {summary.run_id} is approved, and is now the latest of {summary.scenario}.")
