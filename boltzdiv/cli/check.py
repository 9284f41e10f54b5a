"""The command `boltzdiv check`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scenario, add_store, shared_options
from boltzdiv.cli.output import warn

HELP = "validate a scenario and show how its tables are read"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_store(parser)


def execute(args: Namespace) -> None:
    checked = boltzdiv.check(args.scenario, **shared_options(args))
    warn(checked.warnings)
    print(checked)
