"""The command `boltzdiv sql`."""

from argparse import ArgumentParser, Namespace
from itertools import islice

from boltzdiv.cli.options import add_format, add_store, shared_options
from boltzdiv.cli.output import print_rows, warn

HELP = "run a SQL query on the store"
MAX_TABLE_ROWS = 10_000


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("query", metavar="QUERY", help="read-only DuckDB SQL")
    add_store(parser)
    add_format(parser)


def execute(args: Namespace) -> None:
    from boltzdiv.analysis.query import stream_rows
    from boltzdiv.stored import open_for_query

    with open_for_query(args.query, **shared_options(args)) as con:
        cursor = con.execute(args.query)
        names, rows = [column[0] for column in cursor.description or []], stream_rows(cursor)
        limit = MAX_TABLE_ROWS if args.format == "table" else None
        print_rows(names, islice(rows, limit), args.format)
        if next(rows, None):
            warn([f"Only the first {MAX_TABLE_ROWS:,} rows are shown; --format csv gives all."])
