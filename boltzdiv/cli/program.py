"""The `boltzdiv` command: results to stdout, progress and warnings to stderr."""

import gc
import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

import boltzdiv
from boltzdiv.cli.progress import showing_progress
from boltzdiv_errors import BoltzdivError

COMMANDS = (
    "init schema check run approve sql runs explain compare sweep seek report export prune serve"
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="boltzdiv",
        description="Divide a pool among very many people by Boltzmann fair division.",
        epilog="Exit codes: 0 done, 2 bad input, 3 store busy, 4 held by a check, 1 anything else.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in COMMANDS.split():
        module = import_module(f"boltzdiv.cli.{name}")
        command = commands.add_parser(name, help=module.ABOUT, description=module.ABOUT)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser


def program() -> int:
    """`main` in a process of its own, where the collector's walks over all modules can be spared."""
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console without β must not stop a run
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.version:
        print(f"boltzdiv {boltzdiv.__version__}")
        return 0
    if args.command is None:
        parser.print_help()
        return 2

    try:
        with showing_progress():
            args.execute(args)
        sys.stdout.flush()
    except BoltzdivError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. A run is stored whole or not at all.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
