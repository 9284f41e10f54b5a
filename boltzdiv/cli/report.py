"""The command `boltzdiv report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import boltzdiv
from boltzdiv.cli.options import add_run, shared_options
from boltzdiv_errors import escape_control

HELP = "write a run's report as one HTML page"


def configure(parser: ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the .html file")
    parser.add_argument(
        "--group", metavar="G", help="the group to show in detail (default: the largest)"
    )


def execute(args: Namespace) -> None:
    results = boltzdiv.results(run=args.run, **shared_options(args))
    results.report(args.out, args.group)
    print(
        escape_control(
            f"Wrote the report on {results.scenario}, run {results.run_id}, to {args.out}"
        )
    )
