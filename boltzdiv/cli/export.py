"""The command `boltzdiv export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import boltzdiv
from boltzdiv.cli.options import add_run, shared_options
from boltzdiv_errors import counted, escape_control

HELP = "write a run's results to a file"


def configure(parser: ArgumentParser) -> None:
    add_run(parser)
    parser.add_argument(
        "--to", type=Path, required=True, metavar="PATH", help="a .xlsx, .csv or .parquet file"
    )
    parser.add_argument(
        "--view",
        action="append",
        metavar="VIEW",
        help="the view to write (default: allocations); repeat it for more sheets of a workbook",
    )


def execute(args: Namespace) -> None:
    results = boltzdiv.results(run=args.run, **shared_options(args))
    rows = results.export(args.to, args.view)
    written = ", ".join(f"{view} ({counted(count, 'row')})" for view, count in rows.items())
    print(
        escape_control(f"Wrote {written} of {results.scenario}, run {results.run_id}, to {args.to}")
    )
