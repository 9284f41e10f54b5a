"""The arguments that several commands share. Imports nothing heavy, so that --help is quick."""

import re
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from boltzdiv_errors import InputError

RUN_HELP = "a run id or a scenario's name"
KEYWORDS = (
    "store",
    "lock_timeout",
    "memory_limit",
    "batch_rows",
    "threads",
    "force",
    "dask",
    "scratch",
)


def at_least_one(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def add_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--store",
        type=Path,
        default=Path("boltzdiv.duckdb"),
        metavar="FILE",
        help="the DuckDB file of runs (default: %(default)s)",
    )
    parser.add_argument(
        "--lock-timeout",
        type=float,
        default=60.0,
        metavar="S",
        help="seconds to wait while another process holds the store (default: 60)",
    )


def add_memory(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--memory-limit",
        default="4GB",
        metavar="SIZE",
        help="DuckDB spills to disk beyond this (default: %(default)s)",
    )


def add_scenario(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML scenario file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a scenario key, as in pool.total=2e6; with no value, drop it",
    )
    parser.add_argument(
        "--batch-rows",
        type=at_least_one,
        metavar="N",
        help="rows to solve at once (default: 400,000 to 1,000,000, by the size of the table)",
    )
    parser.add_argument("--threads", type=at_least_one, metavar="N", help="default: all cores")
    add_memory(parser)
    add_scratch(parser)


def add_scratch(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scratch",
        type=Path,
        metavar="DIR",
        help="the folder for scratch files (default: STORE.work)",
    )


def add_flow(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="recompute even if nothing has changed"
    )
    parser.add_argument("--dask", metavar="ADDRESS", help="read and solve on this Dask cluster")


def add_format(parser: ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "json"], default="table")


def add_run(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", nargs="?", metavar="RUN", help=f"{RUN_HELP} (default: the last run shown)"
    )
    add_store(parser)
    add_memory(parser)


def keywords(args: Namespace) -> dict[str, Any]:
    """The shared options that a command has, as its Python function takes them."""
    given = {name: getattr(args, name) for name in KEYWORDS if name in args}
    return given | ({"set": dict(map(_assignment, args.set))} if "set" in args else {})


def _assignment(text: str) -> tuple[str, Any]:
    key, sign, value = (part.strip() for part in text.partition("="))
    if not key or not sign:
        raise InputError(f"--set {text!r} lacks a key or its =. Write it as pool.total=2e6")
    return key, toml_value(value) if value else None


def toml_value(text: str) -> Any:
    """As in a scenario file, but text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"\.\d+", text) else text
