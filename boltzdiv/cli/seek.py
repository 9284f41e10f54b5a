"""The command `boltzdiv seek`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scenario, add_store, shared_options
from boltzdiv.cli.output import warn
from boltzdiv_errors import BoltzdivError, InputError

HELP = "find the least value of a scenario key at which a condition holds"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--vary",
        required=True,
        action="append",
        metavar="KEY=LOW..HIGH",
        help="the key and the range to search, such as pool.levy=0..0.5",
    )
    parser.add_argument(
        "--until",
        required=True,
        metavar="CONDITION",
        help='a SQL condition on the view distribution_overall, such as "gini_after < 0.3", or a query',
    )
    add_store(parser)


def execute(args: Namespace) -> None:
    try:
        ((key, _, bounds),) = (text.partition("=") for text in args.vary)
        low, high = map(float, bounds.split(".."))
    except ValueError:
        raise InputError(
            "Give --vary once, with a key and its range, as in pool.levy=0..0.5"
        ) from None
    sought = boltzdiv.seek(
        args.scenario, {key.strip(): (low, high)}, args.until, **shared_options(args)
    )
    warn(sought.summary.warnings if sought.summary else [])
    print(sought)
    if sought.value is None:
        raise BoltzdivError(
            "The condition is not met in this range. Widen the range, or relax the condition."
        )
