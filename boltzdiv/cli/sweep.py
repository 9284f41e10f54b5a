"""The command `boltzdiv sweep`."""

import re
from argparse import ArgumentParser, Namespace
from itertools import product
from pathlib import Path
from typing import Any

import boltzdiv
from boltzdiv.cli.options import add_format, add_scenario, add_store, parse_value, shared_options
from boltzdiv.cli.output import print_rows
from boltzdiv_errors import InputError

HELP = "run a scenario with several values of its keys, and compare the outcomes"
BRACKET_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--vary",
        required=True,
        action="append",
        metavar="KEY=V1,V2",
        help="the values to try, such as pool.levy=0.1,0.2; several --vary try every combination",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="plot to a .png, .svg, .pdf or .html file"
    )
    add_store(parser)
    add_format(parser)


def execute(args: Namespace) -> None:
    vary = dict(map(_parse_vary_option, args.vary))
    if len(vary) < len(args.vary):
        raise InputError("--vary names one key twice. List all its values once: KEY=V1,V2,V3")
    trials = boltzdiv.sweep(args.scenario, vary, out=args.out, **shared_options(args))
    # Print the varied values as given: the frame turns numbers among expressions into text.
    pairs = zip(product(*vary.values()), trials.rows(), strict=True)
    print_rows(trials.columns, [(*values, *row[len(vary) :]) for values, row in pairs], args.format)


def _parse_vary_option(text: str) -> tuple[str, list[Any]]:
    """Parse KEY=V1,V2. A comma inside brackets or quotes does not separate values."""
    key, _, listed = text.partition("=")
    values, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", listed, re.S):
        depth += BRACKET_DEPTH.get(token, 0)
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if not key.strip() or not all(value.strip() for value in values):
        raise InputError(
            f"--vary {text!r} lacks a key or a value. Write it as pool.levy=0.1,0.2,0.3"
        )
    return key.strip(), [parse_value(value.strip()) for value in values]
