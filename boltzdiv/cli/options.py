"""The arguments that several commands share. It imports no large library, to keep --help fast."""

import re
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from boltzdiv_errors import InputError

RUN_HELP = "a run id, or a scenario's name for its latest run"
DEFAULT_RUN_HELP = f"{RUN_HELP} (default: the run that `boltzdiv run` last stored or reused)"
SHARED_OPTIONS = (
    "store",
    "lock_timeout",
    "memory_limit",
    "batch_rows",
    "threads",
    "force",
    "dask",
    "scratch",
)


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def add_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--store",
        type=Path,
        default=Path("boltzdiv.duckdb"),
        metavar="FILE",
        help="the DuckDB file that holds the runs (default: %(default)s)",
    )
    parser.add_argument(
        "--lock-timeout",
        type=float,
        default=60.0,
        metavar="S",
        help="seconds to wait while another process has the store open (default: 60)",
    )


def add_memory(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--memory-limit",
        default="4GB",
        metavar="SIZE",
        help="the memory that DuckDB may use before it spills to disk (default: %(default)s)",
    )


def add_scenario(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML scenario file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a scenario key, as in pool.total=2e6; KEY= removes the key",
    )
    parser.add_argument(
        "--batch-rows",
        type=positive_int,
        metavar="N",
        help="rows to read or solve at once (default: 400,000 to 1,000,000, by table size)",
    )
    parser.add_argument(
        "--threads", type=positive_int, metavar="N", help="cores to use (default: all)"
    )
    add_memory(parser)
    add_scratch(parser)


def add_scratch(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scratch",
        type=Path,
        metavar="DIR",
        help="the folder for temporary files (default: the store's path with .work added)",
    )


def add_flow_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="recompute even if nothing has changed"
    )
    parser.add_argument("--dask", metavar="ADDRESS", help="read and solve on this Dask cluster")


def add_format(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=["table", "csv", "json"],
        default="table",
        help="how to print the rows (default: table)",
    )


def add_run(parser: ArgumentParser) -> None:
    parser.add_argument("run", nargs="?", metavar="RUN", help=DEFAULT_RUN_HELP)
    add_store(parser)
    add_memory(parser)


def shared_options(args: Namespace) -> dict[str, Any]:
    """Return the shared options that this command has, as keyword arguments for its function."""
    options = {name: getattr(args, name) for name in SHARED_OPTIONS if name in args}
    if "set" in args:
        options["set"] = dict(map(_parse_set_option, args.set))
    return options


def _parse_set_option(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text!r} is not of the form KEY=VALUE. Write it as pool.total=2e6")
    return key, parse_value(value) if value else None


def parse_value(text: str) -> Any:
    """Parse a TOML value. Text needs no quotes, and .5 is read as 0.5."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"\.\d+", text) else text
