"""The `boltzdiv` program: parse the arguments, run the command and choose the exit code."""

import gc
import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

import boltzdiv
from boltzdiv.cli.progress import showing_progress
from boltzdiv_errors import BoltzdivError, escape_lines

COMMANDS = (
    "init schema check run approve sql runs explain compare sweep seek report export prune serve"
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="boltzdiv",
        description="Divide a pool among very many people by Boltzmann fair division.",
        epilog="Exit codes: 0 success, 2 bad input, 3 store busy, 4 run held by a check, 1 other errors.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in COMMANDS.split():
        module = import_module(f"boltzdiv.cli.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser


def program() -> int:
    """Run `main` as the whole process, with less garbage collection to save start-up time.

    The collector would otherwise scan every imported module many times, and once more at exit.
    """
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run one `boltzdiv` command. Results go to stdout; progress, warnings and errors to stderr.

    Parameters
    ----------
    argv : list of str, optional
        The arguments, without the program's name. By default they are taken from `sys.argv`.

    Returns
    -------
    int
        The exit code: 0 for success, 2 for bad input, 3 if the store is busy, 4 if the run is
        held by a failed check, and 1 for any other error.

    Raises
    ------
    SystemExit
        After printing the help, or if the arguments cannot be parsed.

    Examples
    --------
    >>> from pathlib import Path
    >>> from boltzdiv.cli import main
    >>> _ = Path("staff.csv").write_text("id,rating,need\\nAnn,4,60\\nBo,3,40\\n")
    >>> main(["init", "staff.csv"])
    Wrote staff.toml
    Guessed: id = 'id', need = 'need', contribution = 'rating'
    Left to fill in: the amount under [pool]
    Then run: boltzdiv check staff.toml
    0
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Some consoles cannot encode β.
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
        print(escape_lines(f"error: {error}"), file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. The store holds no partly written run.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # The reader, such as `head`, has closed the pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
