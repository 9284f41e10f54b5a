"""`boltzdiv seek`"""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_scenario, add_store, keywords
from boltzdiv.cli.output import warn
from boltzdiv_errors import BoltzdivError, InputError

ABOUT = "find the least value of a scenario key at which a condition holds"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--vary",
        required=True,
        action="append",
        metavar="KEY=LOW..HIGH",
        help="such as pool.levy=0..0.5",
    )
    parser.add_argument(
        "--until",
        required=True,
        metavar="CONDITION",
        help='on distribution_overall, such as "poverty_after <= 0.5 * poverty_before", or a whole query',
    )
    add_store(parser)


def execute(args: Namespace) -> None:
    try:
        ((key, _, ends),) = (text.partition("=") for text in args.vary)
        low, high = map(float, ends.split(".."))
    except ValueError:
        raise InputError(
            "Give --vary once, with a key and its range, as in pool.levy=0..0.5"
        ) from None
    sought = boltzdiv.seek(args.scenario, {key.strip(): (low, high)}, args.until, **keywords(args))
    warn(sought.summary.warnings if sought.summary else [])
    print(sought)
    if sought.value is None:
        raise BoltzdivError(
            "The condition is not met in this range. Widen the range, or ask for less."
        )
