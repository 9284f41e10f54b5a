"""`boltzdiv sweep`"""

import re
from argparse import ArgumentParser, Namespace
from itertools import product
from pathlib import Path
from typing import Any

import boltzdiv
from boltzdiv.cli.options import add_format, add_scenario, add_store, keywords, toml_value
from boltzdiv.cli.output import print_rows
from boltzdiv_errors import InputError

ABOUT = "try several values of scenario keys"


def configure(parser: ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--vary",
        required=True,
        action="append",
        metavar="KEY=V1,V2",
        help="such as pool.levy=0.1,0.2,0.3; repeat it for every combination",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="draw the curves, as .png, .svg, .pdf or .html"
    )
    add_store(parser)
    add_format(parser)


def execute(args: Namespace) -> None:
    vary = dict(map(_variation, args.vary))
    if len(vary) < len(args.vary):
        raise InputError("--vary names one key twice. List all its values once: KEY=V1,V2,V3")
    trials = boltzdiv.sweep(args.scenario, vary, out=args.out, **keywords(args))
    # The values are shown as they were typed, since a frame's column has only one type.
    typed = zip(product(*vary.values()), trials.rows(), strict=True)
    print_rows(trials.columns, [(*keys, *row[len(keys) :]) for keys, row in typed], args.format)


def _variation(text: str) -> tuple[str, list[Any]]:
    """KEY=V1,V2. A comma within brackets or quotes belongs to its value."""
    key, _, listed = text.partition("=")
    pieces, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", listed, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    if not key.strip() or not all(piece.strip() for piece in pieces):
        raise InputError(
            f"--vary {text!r} lacks a key or a value. Write it as pool.levy=0.1,0.2,0.3"
        )
    return key.strip(), [toml_value(piece.strip()) for piece in pieces]
