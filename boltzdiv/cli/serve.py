"""The command `boltzdiv serve`."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import boltzdiv
from boltzdiv.cli.options import (
    add_flow_options,
    add_scenario,
    add_store,
    positive_int,
    shared_options,
)
from boltzdiv_errors import escape_control

if TYPE_CHECKING:
    from boltzdiv.serving import Serving

HELP = "run a scenario on a schedule"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--cron", required=True, metavar="EXPR", help="a cron schedule, such as '0 6 * * *'"
    )
    parser.add_argument(
        "--timezone", default="UTC", metavar="TZ", help="the time zone (default: UTC)"
    )
    parser.add_argument(
        "--port",
        type=positive_int,
        metavar="N",
        help="the port of the local Prefect server (default: 4200, or any free one)",
    )
    add_store(parser)
    add_flow_options(parser)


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
    boltzdiv.serve(args.scenario, on_start=announce, **schedule, **shared_options(args))
