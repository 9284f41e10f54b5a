"""Load rows that Python has read into a DuckDB table, one chunk at a time."""

from array import array
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import islice
from typing import Any

import polars as pl

from boltzdiv_flows.reading.cell_text import Record, as_text, duration_text
from boltzdiv_flows.reading.table import Column, ReadRequest

CHUNK_ROWS = 20_000
CHUNK_CELLS = 1_000_000


def load_rows(
    request: ReadRequest, names: list[str], rows: Iterable[Record], *, typed: bool
) -> tuple[list[Column], Sequence[int]]:
    """Create the table `request.relation`. Return its columns and the line number of each row.

    `names` may grow while `rows` is consumed, as JSON Lines meets new keys.

    Column i is stored as the text column `c{i}`. With `typed`, cells that are Python numbers are
    also stored in `n{i}`, so that they are never parsed from text with the wrong decimal mark.
    """
    con, relation = request.con, request.relation
    con.execute(f"CREATE TABLE {relation} (line BIGINT)")
    line_numbers, width, rows = array("q"), 0, iter(rows)
    while True:
        chunk = list(islice(rows, min(CHUNK_ROWS, CHUNK_CELLS // max(len(names), 1) or 1)))
        for index in range(width, len(names)):
            con.execute(f"ALTER TABLE {relation} ADD COLUMN c{index} VARCHAR")
            if typed:
                con.execute(f"ALTER TABLE {relation} ADD COLUMN n{index} DOUBLE")
        width = len(names)
        if not chunk:
            break
        line_numbers.extend(line for line, _ in chunk)
        con.register("chunk", _as_frame(chunk, width, typed).to_arrow())
        con.execute(f"INSERT INTO {relation} BY NAME FROM chunk")
        con.unregister("chunk")
    columns = [
        Column(name, f"c{index}", f"CASE WHEN n{index} IS NULL THEN c{index} END", f"n{index}")
        if typed
        else Column(name, f"c{index}", f"c{index}")
        for index, name in enumerate(names)
    ]
    return columns, line_numbers


def _as_frame(chunk: list[Record], width: int, typed: bool) -> pl.DataFrame:
    padded = (row if len(row) == width else [*row, *[""] * (width - len(row))] for _, row in chunk)
    series = [pl.Series("line", [line for line, _ in chunk], pl.Int64)]
    for index, cells in enumerate(zip(*padded, strict=True)):
        texts = list(map(_text, cells)) if typed else cells
        series.append(pl.Series(f"c{index}", texts, pl.String))
        if typed:
            series.append(pl.Series(f"n{index}", list(map(_number, cells)), pl.Float64))
    return pl.DataFrame(series)


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return duration_text(cell)
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, date) else as_text(cell)


def _number(cell: Any) -> float | None:
    if type(cell) is int and abs(cell) > 1e308:  # JSON allows integers that overflow a float
        return float("inf")
    return float(cell) if type(cell) in (int, float) else None
