"""`boltzdiv check`"""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scenario, add_store, keywords
from boltzdiv.cli.output import warn

ABOUT = "show how a scenario and its table are understood; store nothing"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    add_store(parser)


def execute(args: Namespace) -> None:
    checked = boltzdiv.check(args.scenario, **keywords(args))
    warn(checked.warnings)
    print(checked)
