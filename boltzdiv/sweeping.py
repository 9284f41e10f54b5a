"""`boltzdiv sweep`: read --vary, and lay the trials side by side."""

import re
import tomllib
from typing import Any

from boltzdiv.tables import print_rows
from boltzdiv_errors import InputError
from boltzdiv_flows.summary import RunSummary
from boltzdiv_sql.database import Connection
from boltzdiv_sql.runs import find_run, overall

MEASURES = ("gini_after", "poverty_after", "winners_share")


def parse_variation(text: str) -> tuple[str, list[Any]]:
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
    return key.strip(), [_value(piece.strip()) for piece in pieces]


def _value(text: str) -> Any:
    """As in a scenario file, but text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return float(text) if re.fullmatch(r"\.\d+", text) else text


def print_trials(
    con: Connection, key: str, values: list[Any], summaries: list[RunSummary], form: str
) -> None:
    rows = []
    for value, summary in zip(values, summaries, strict=True):
        measures = overall(con, find_run(con, summary.run_id), "distribution")[0]
        totals = (
            summary.pool - summary.unallocated,
            *(summary.beta or (None, None)),
            summary.total_utility,
        )
        rows.append((value, summary.run_id, *totals, *(measures[name] for name in MEASURES)))
    names = [key, "run_id", "divided", "beta_min", "beta_max", "total_utility", *MEASURES]
    print_rows(names, rows, form)
