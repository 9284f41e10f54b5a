"""`boltzdiv serve`"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import boltzdiv
from boltzdiv.analysis.formatting import escape_control
from boltzdiv.cli.options import add_flow, add_scenario, add_store, at_least_one, keywords

if TYPE_CHECKING:
    from boltzdiv.serving import Serving

ABOUT = "run a scenario on a schedule"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--cron", required=True, metavar="EXPR", help="such as '0 6 * * *'")
    parser.add_argument("--timezone", default="UTC", metavar="TZ", help="default: %(default)s")
    parser.add_argument(
        "--port",
        type=at_least_one,
        metavar="N",
        help="of the local Prefect server (default: 4200, or any free one)",
    )
    add_store(parser)
    add_flow(parser)


def execute(args: Namespace) -> None:
    def announce(serving: "Serving") -> None:
        first = f"first at {serving.first_run:%Y-%m-%d %H:%M}"
        print(
            escape_control(
                f"Serving {serving.scenario} at '{args.cron}' ({args.timezone}), {first}."
            )
        )
        print(f"Store: {serving.store}")
        print(escape_control(f"Deployment: boltzdiv/{serving.deployment}"))
        print(f"Prefect UI: {serving.ui}")
        print("Stop with Ctrl-C.", flush=True)

    schedule = {"cron": args.cron, "timezone": args.timezone, "port": args.port}
    boltzdiv.serve(args.scenario, on_start=announce, **schedule, **keywords(args))
