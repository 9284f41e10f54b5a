"""The command line's grammar. Imports nothing heavy, so that --help is quick."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

RUN_HELP = "a run id or a scenario's name"


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="boltzdiv",
        description="Divide a pool among very many people by Boltzmann fair division.",
        epilog="Exit codes: 0 done, 2 bad input, 3 store busy, 1 anything else.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    store = ArgumentParser(add_help=False)
    store.add_argument(
        "--store",
        type=Path,
        default=Path("boltzdiv.duckdb"),
        metavar="FILE",
        help="the DuckDB file of runs (default: %(default)s)",
    )
    store.add_argument(
        "--lock-timeout",
        type=float,
        default=60.0,
        metavar="S",
        help="seconds to wait while another process holds the store (default: 60)",
    )
    memory = ArgumentParser(add_help=False)
    memory.add_argument(
        "--memory-limit",
        default="4GB",
        metavar="SIZE",
        help="DuckDB spills to disk beyond this (default: %(default)s)",
    )
    scenario = ArgumentParser(add_help=False)
    scenario.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML scenario file")
    scenario.add_argument(
        "--batch-rows",
        type=_at_least_one,
        metavar="N",
        help="rows to solve at once (default: 250,000 to 1,000,000, by the size of the table)",
    )
    scenario.add_argument("--threads", type=_at_least_one, metavar="N", help="default: all cores")
    flow = ArgumentParser(add_help=False)
    flow.add_argument("--force", action="store_true", help="recompute even if nothing has changed")
    flow.add_argument("--dask", metavar="ADDRESS", help="solve the batches on this Dask cluster")
    formats = ArgumentParser(add_help=False)
    formats.add_argument("--format", choices=["table", "csv", "json"], default="table")
    one_run = ArgumentParser(add_help=False)
    one_run.add_argument(
        "run", nargs="?", metavar="RUN", help=f"{RUN_HELP} (default: the latest run)"
    )

    def command(name: str, about: str, *parents: ArgumentParser) -> ArgumentParser:
        return commands.add_parser(name, help=about, description=about, parents=parents)

    init = command("init", "draft a scenario for a table")
    init.add_argument("table", metavar="TABLE", help="a file, or a glob in quotes")
    init.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="default: the table's name with .toml, in the current folder",
    )

    command(
        "check", "show how a scenario and its table are understood; store nothing", scenario, memory
    )

    run = command(
        "run", "divide as a scenario says, and store the result", scenario, store, memory, flow
    )
    run.add_argument(
        "--prefect",
        action="store_true",
        help="run as a Prefect flow, even with no server configured",
    )

    sql = command("sql", "query the store", store, formats)
    sql.add_argument("query", metavar="QUERY", help="read-only DuckDB SQL")

    command("runs", "list the runs in the store", store, formats)

    explain = command("explain", "account for one player's amount", store)
    explain.add_argument("player", metavar="PLAYER", help="the player's id")
    explain.add_argument("--group", metavar="G", help="the group, if several have this id")
    explain.add_argument("--run", metavar="RUN", help=f"{RUN_HELP} (default: the latest run)")

    compare = command("compare", "show what changed from one run to another", store, memory)
    compare.add_argument("runs", nargs=2, metavar="RUN", help=RUN_HELP)

    sweep = command(
        "sweep", "try several values of one scenario key", scenario, store, memory, formats
    )
    sweep.add_argument(
        "--vary",
        required=True,
        action="append",
        metavar="KEY=V1,V2",
        help="such as pool.levy=0.1,0.2,0.3",
    )

    report = command("report", "write a run's report as one HTML page", one_run, store, memory)
    report.add_argument("--out", type=Path, required=True, metavar="FILE", help="the page to write")
    report.add_argument(
        "--group", metavar="G", help="the group to show in detail (default: the largest)"
    )

    export = command("export", "write a run's results to a file", one_run, store, memory)
    export.add_argument(
        "--to", type=Path, required=True, metavar="PATH", help="ending in .xlsx, .csv or .parquet"
    )
    export.add_argument(
        "--view",
        action="append",
        metavar="VIEW",
        help="default: allocations; for a workbook, repeat it for more sheets",
    )

    prune = command("prune", "drop old runs", store)
    prune.add_argument(
        "--keep",
        type=_at_least_one,
        required=True,
        metavar="N",
        help="successful runs to keep of each scenario",
    )

    serve = command("serve", "run a scenario on a schedule", scenario, store, memory, flow)
    serve.add_argument("--cron", required=True, metavar="EXPR", help="such as '0 6 * * *'")
    serve.add_argument("--timezone", default="UTC", metavar="TZ", help="default: %(default)s")
    serve.add_argument(
        "--port",
        type=_at_least_one,
        metavar="N",
        help="of the local Prefect server (default: 4200, or any free one)",
    )
    return parser
