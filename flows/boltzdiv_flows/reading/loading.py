"""Put rows that Python has read into DuckDB, a chunk at a time."""

from array import array
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import islice
from typing import Any

import polars as pl

from boltzdiv_flows.reading.cell_text import Record, as_text
from boltzdiv_flows.reading.table import Column, ReadRequest

CHUNK_ROWS = 20_000


def load_rows(
    request: ReadRequest, names: list[str], rows: Iterable[Record], *, typed: bool
) -> tuple[list[Column], Sequence[int]]:
    """The columns, and each row's line. `names` may grow while the rows are read.

    Typed cells go into a number column beside their text, so that no number style can touch them.
    """
    con, relation = request.con, request.relation
    con.execute(f"CREATE TABLE {relation} (line BIGINT)")
    lines, width, rows = array("q"), 0, iter(rows)
    while True:
        chunk = list(islice(rows, max(CHUNK_ROWS * 50 // max(len(names), 50), 1)))
        for at in range(width, width := len(names)):
            con.execute(f"ALTER TABLE {relation} ADD COLUMN c{at} VARCHAR")
            if typed:
                con.execute(f"ALTER TABLE {relation} ADD COLUMN n{at} DOUBLE")
        if not chunk:
            break
        lines.extend(line for line, _ in chunk)
        padded = (
            row if len(row) == width else [*row, *[""] * (width - len(row))] for _, row in chunk
        )
        series = [pl.Series("line", lines[-len(chunk) :])]
        for at, cells in enumerate(zip(*padded, strict=True)):
            texts = list(map(_text, cells)) if typed else cells
            series.append(pl.Series(f"c{at}", texts, pl.String))
            if typed:
                series.append(pl.Series(f"n{at}", list(map(_number, cells)), pl.Float64))
        con.register("chunk", pl.DataFrame(series).to_arrow())
        con.execute(f"INSERT INTO {relation} BY NAME FROM chunk")
        con.unregister("chunk")
    columns = [
        Column(name, f"c{at}", f"CASE WHEN n{at} IS NULL THEN c{at} END", f"n{at}")
        if typed
        else Column(name, f"c{at}", f"c{at}")
        for at, name in enumerate(names)
    ]
    return columns, lines


def _text(cell: Any) -> str:
    if isinstance(cell, datetime | date):
        return str(cell).removesuffix(" 00:00:00")
    return as_text(cell)


def _number(cell: Any) -> float | None:
    if type(cell) is int and abs(cell) > 1e308:
        return float("inf")
    return float(cell) if type(cell) in (int, float) else None
