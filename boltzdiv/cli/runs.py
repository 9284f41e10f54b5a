"""The command `boltzdiv runs`."""

from argparse import ArgumentParser, Namespace

import boltzdiv
from boltzdiv.cli.options import add_format, add_store, shared_options
from boltzdiv.cli.output import print_rows
from boltzdiv_errors import escape_lines

HELP = "list the runs in the store"


def configure(parser: ArgumentParser) -> None:
    add_store(parser)
    add_format(parser)


def execute(args: Namespace) -> None:
    runs = boltzdiv.runs(**shared_options(args))
    if args.format != "table":
        print_rows(runs.columns, runs.rows(), args.format)
        return
    # The table shows the first 60 characters of each error. The newest is printed in full below.
    shortened = runs.with_columns(
        runs["trial"].fill_null(""), runs["error"].fill_null("").str.extract("(.{0,60})")
    )
    print_rows(shortened.columns, shortened.rows(), args.format)
    for run_id, error in runs.filter(status="failed").select("run_id", "error").rows()[:1]:
        print(f"\nThe last failure, {run_id}:")
        print(escape_lines(error))
