"""The `boltzdiv` command: results to stdout, progress and warnings to stderr."""

import io
import logging
import os
import sys
import time
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

import boltzdiv
from boltzdiv_errors import BoltzdivError

COMMANDS = "init check run approve sql runs explain compare sweep seek report export prune serve"
QUIET_SECONDS = 1.5  # work shorter than this shows no progress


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

    log, handler = logging.getLogger("boltzdiv"), _Progress()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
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
    finally:
        log.removeHandler(handler)
        log.propagate = True
    return 0


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        elapsed = time.monotonic() - self.start
        if record.levelno >= logging.WARNING:
            print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)
        elif elapsed > QUIET_SECONDS or getattr(record, "always", False):
            print(f"[{elapsed:5.1f} s] {record.getMessage()}", file=sys.stderr, flush=True)
