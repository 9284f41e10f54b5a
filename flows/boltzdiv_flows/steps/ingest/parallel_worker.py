"""A worker's part of step 1: read some pieces of the table, check their rows, and deal them.

It words nothing. The rows that a message may have to name are picked out for the flow.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl
from numpy.typing import NDArray

from boltzdiv_flows.job.files import atomic_write, write_part
from boltzdiv_flows.job.records import Bucket
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.pieces import Piece, UnreachableError
from boltzdiv_flows.steps.batches.shuffle import Lot, deal, read_bucket
from boltzdiv_flows.validation.column_stats import Census, Subjects
from boltzdiv_sql.database import (
    Connection,
    is_system_error,
    literal,
    parquet_files,
    restrict_file_access,
    scalar,
    scratch_database,
)


class Stretch(NamedTuple):
    """A piece, and the query over it."""

    piece: Piece
    relation: str
    query: str


class Portion(NamedTuple):
    first: int
    """Its first row, counted over all files."""
    stretches: list[Stretch]


class Lookup(NamedTuple):
    """A joined table."""

    view: str
    path: Path
    row: str
    rows: int


@dataclass(frozen=True)
class Orders:
    """The same for every portion. All text is SQL."""

    blank_row: str
    lookups: list[Lookup]
    join_query: str
    create_wanted: str
    is_bad: str
    notable: str
    """The rows of `wanted` to pick out, besides the bad ones."""
    notable_cells: str
    """Likewise of `cells`."""
    subjects: Subjects
    columns: str
    buckets: int
    lot_rows: int


class Detour(NamedTuple):
    """The table has to be read in one place after all."""

    reason: str
    is_unclean: bool = False


class Screening(NamedTuple):
    lots: list[Lot]
    picked: Path
    census: Census
    matched: list[NDArray[np.uint8]]
    """For each lookup, a bit for each of its rows."""


UNCLEAN = Detour("some of its lines are not plain rows", is_unclean=True)
UNREACHABLE = Detour("a worker does not have the same file at its path")
LABELLED = Detour("a row has a word such as 'total', and may be the sum of any others")


def screen_portion(orders: Orders, job: Job, portion: Portion) -> Screening | Detour:
    """Safe to run twice."""
    try:
        with _database(job) as (con, scratch):
            return _stage(con, orders, portion, scratch) or _screen(con, orders, job, portion.first)
    except UnreachableError:
        return UNREACHABLE
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        return Detour("a piece of it could not be read")


def answer(job: Job, stretch: Stretch) -> list[Any] | None:
    """Its query's rows, or None if it cannot be read here."""
    try:
        with _database(job) as (con, scratch):
            stretch.piece.open(con, stretch.relation, scratch / "piece")
            return con.execute(stretch.query).fetchall()
    except (UnreachableError, duckdb.InvalidInputException, duckdb.ConversionException):
        return None


def repeated_ids(job: Job, bucket: Bucket) -> list[Path]:
    """A file of the rows whose ids may be repeated, if there are any."""
    hashes = read_bucket(bucket, ["id_hash"])["id_hash"].sort().to_numpy()
    if not len(twice := hashes[1:][hashes[1:] == hashes[:-1]]):
        return []
    rows = read_bucket(bucket, ["row", "group_id", "player_id", "id_hash"]).drop_nulls()
    rows = rows.filter(pl.col("id_hash").is_in(pl.Series(twice).implode()))
    return write_part(job.folder, f"repeated_{bucket.number}", rows)


@contextmanager
def _database(job: Job) -> Iterator[tuple[Connection, Path]]:
    settings = job.settings
    with (
        TemporaryDirectory(dir=job.folder, ignore_cleanup_errors=True) as scratch,
        scratch_database(
            threads=settings.threads, memory_limit=settings.memory_limit, spill=Path(scratch)
        ) as con,
    ):
        yield con, Path(scratch)


def _stage(con: Connection, orders: Orders, portion: Portion, scratch: Path) -> Detour | None:
    for at, (piece, relation, query) in enumerate(portion.stretches):
        piece.open(con, relation, scratch / "piece")
        count = scalar(con, f"{'INSERT INTO staged' if at else 'CREATE TABLE staged AS'} {query}")
        if count != piece.rows:
            return UNCLEAN
        if piece.is_text and scalar(
            con, f"SELECT true FROM staged WHERE {orders.blank_row} LIMIT 1"
        ):
            return UNCLEAN
    numbered = f"SELECT rowid + {portion.first} AS rowid, * FROM staged"
    con.execute(f"CREATE VIEW {'own_cells' if orders.lookups else 'cells'} AS {numbered}")
    if orders.lookups:
        for lookup in orders.lookups:
            con.execute(f"CREATE VIEW {lookup.view} AS FROM {parquet_files([lookup.path])}")
        # Several lots must have the same rows if this is run again. One needs no order.
        is_large = sum(stretch.piece.rows for stretch in portion.stretches) > orders.lot_rows
        con.execute(f"CREATE TABLE cells AS {orders.join_query}" + " ORDER BY rowid" * is_large)
    return None


def _screen(con: Connection, orders: Orders, job: Job, first: int) -> Screening | Detour:
    restrict_file_access(con, [job.folder])
    con.execute(orders.create_wanted)
    if scalar(con, "SELECT true FROM wanted WHERE labelled IS NOT NULL LIMIT 1"):
        return LABELLED
    census = Census.take(con, orders.subjects, f"(FROM wanted WHERE NOT {orders.is_bad})", first)
    con.execute(
        f"""CREATE TABLE picked AS SELECT row FROM wanted WHERE {orders.is_bad} OR {orders.notable}
            UNION SELECT rowid FROM cells WHERE {orders.notable_cells} OR {census.notable()}"""
    )
    with atomic_write(picked := job.folder / f"picked_{first}.parquet") as draft:
        con.execute(
            f"COPY (FROM cells WHERE rowid IN (FROM picked)) TO {literal(draft)} (FORMAT parquet)"
        )
    matched = []
    for lookup in orders.lookups:
        found = con.execute(
            f"SELECT DISTINCT {lookup.row} AS row FROM cells WHERE {lookup.row} IS NOT NULL"
        )
        bits = np.zeros(lookup.rows, dtype=bool)
        bits[found.fetchnumpy()["row"]] = True
        matched.append(np.packbits(bits))
    # Bad rows are dealt too, since a good row may repeat the id of a bad one.
    lots = deal(
        con,
        f"SELECT {orders.columns} FROM wanted",
        orders.buckets,
        orders.lot_rows,
        job.folder / f"portion_{first}",
    )
    return Screening(lots, picked, census, matched)
