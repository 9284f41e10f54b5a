"""`boltzdiv sql`"""

from argparse import ArgumentParser, Namespace
from itertools import islice

from boltzdiv.cli.options import add_format, add_store, keywords
from boltzdiv.cli.output import print_rows, warn

ABOUT = "query the store"
TABLE_ROWS = 10_000


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("query", metavar="QUERY", help="read-only DuckDB SQL")
    add_store(parser)
    add_format(parser)


def execute(args: Namespace) -> None:
    from boltzdiv.analysis.query import stream
    from boltzdiv.stored import querying

    with querying(args.query, **keywords(args)) as con:
        cursor = con.execute(args.query)
        names, rows = [column[0] for column in cursor.description or []], stream(cursor)
        print_rows(names, islice(rows, TABLE_ROWS) if args.format == "table" else rows, args.format)
        if next(rows, None):
            warn([f"Only the first {TABLE_ROWS:,} rows are shown; --format csv gives all."])
