"""The work that is done for each chunk of the players' table, and for each bucket of its rows.

These functions return statistics and files. The main process writes all messages. A worker may
run any of them twice, with the same result.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import duckdb
import polars as pl

from boltzdiv_flows.job.files import atomic_write, write_part
from boltzdiv_flows.job.records import Bucket
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.pieces import Piece, UnreachableError
from boltzdiv_flows.steps.batches.shuffle import (
    ShuffleFile,
    bucket_count,
    read_bucket,
    rows_per_file,
    shuffle,
)
from boltzdiv_flows.validation.column_stats import TableStats
from boltzdiv_flows.validation.row_queries import RowQueries
from boltzdiv_sql.database import (
    Connection,
    is_system_error,
    literal,
    parquet_files,
    restrict_file_access,
    scalar,
    scratch_database,
)

# These files are read once, so compressing them would cost more time than it saves.
PLAIN_PARQUET = "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0"


class PieceQuery(NamedTuple):
    """A piece of a file, and a query that reads it under the name `relation`."""

    piece: Piece
    relation: str
    query: str


class Chunk(NamedTuple):
    """Consecutive rows of the table, which one task scans."""

    first_row: int
    """Counted from 0, over all files."""
    pieces: list[PieceQuery]

    def path(self, folder: Path, relation: str) -> Path:
        """The file in which the worker saves this chunk's rows of a relation."""
        return folder / f"{relation}_{self.first_row}.parquet"


class ScanPlan(NamedTuple):
    """What a worker needs to scan any chunk of one table."""

    queries: RowQueries
    is_blank_row: str
    lookups: dict[str, Path]
    """Each joined table's view, and the Parquet file that holds its rows."""
    join_query: str
    buckets: int
    folder: Path


class ScanResult(NamedTuple):
    files: list[ShuffleFile]
    stats: TableStats


class ScanFailure(Enum):
    """Why workers cannot scan the table, in the words of the log."""

    NOT_CLEAN = "some of its lines are not plain rows"
    UNREACHABLE = "a worker does not have the same file at its path"
    UNREADABLE = "a piece of it could not be read"


def scan_rows(
    con: Connection, queries: RowQueries, job: Job, name: str, buckets: int | None = None
) -> ScanResult:
    """Compute the statistics of the rows in `cells`, and hash-partition the eligible ones.

    Bad rows are partitioned too, since a good row may repeat the id of a bad one. The next step
    drops them.
    """
    con.execute(queries.create_views)
    stats = TableStats.compute(con, queries.raw_texts, queries.spellings)
    buckets = buckets or bucket_count(job, stats.eligible_rows)
    return ScanResult(shuffle(con, queries.players, job, buckets, name), stats)


def scan_chunk(plan: ScanPlan, job: Job, chunk: Chunk) -> ScanResult | ScanFailure:
    """Stage and scan a chunk on a worker, and save the rows that the main process needs."""
    try:
        with _database(job) as (con, scratch):
            if not _stage(con, plan, job, chunk, scratch):
                return ScanFailure.NOT_CLEAN
            restrict_file_access(con, [job.folder])
            result = scan_rows(con, plan.queries, job, str(chunk.first_row), plan.buckets)
            exports = {"cells": plan.queries.flagged(result.stats), "all_rows": "FROM all_rows"}
            for relation, query in exports.items():
                with atomic_write(chunk.path(plan.folder, relation)) as draft:
                    con.execute(f"COPY ({query}) TO {literal(draft)} ({PLAIN_PARQUET})")
            return result
    except UnreachableError:
        return ScanFailure.UNREACHABLE
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        return ScanFailure.UNREADABLE


def query_piece(job: Job, item: PieceQuery) -> list[Any] | None:
    """The query's rows, or None if this worker cannot read the piece."""
    try:
        with _database(job) as (con, scratch):
            item.piece.open(con, item.relation, scratch / "piece")
            return con.execute(item.query).fetchall()
    except (UnreachableError, duckdb.InvalidInputException, duckdb.ConversionException):
        return None


def find_repeated_ids(job: Job, bucket: Bucket) -> list[Path]:
    """Save the rows whose id and group have the same hash as another row's, if there are any.

    Sorting hashes is several times faster than grouping by text. Validation compares the ids.
    """
    hashes = read_bucket(bucket, ["id_hash"])["id_hash"].sort().to_numpy()
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    if not len(repeated):
        return []
    rows = read_bucket(bucket).drop_nulls(["group_id", "player_id"])
    rows = rows.filter(pl.col("id_hash").is_in(pl.Series(repeated).implode()))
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


def _stage(con: Connection, plan: ScanPlan, job: Job, chunk: Chunk, scratch: Path) -> bool:
    """Create `cells` for the chunk. Return False if a piece is not one clean row to a line."""
    find_blank_row = f"SELECT true FROM staged WHERE {plan.is_blank_row} LIMIT 1"
    for at, (piece, relation, query) in enumerate(chunk.pieces):
        piece.open(con, relation, scratch / "piece")
        count = scalar(con, f"{'INSERT INTO staged' if at else 'CREATE TABLE staged AS'} {query}")
        if count != piece.rows or (piece.is_text and scalar(con, find_blank_row)):
            return False
    numbered = f"SELECT rowid + {chunk.first_row} AS rowid, * FROM staged"
    con.execute(f"CREATE VIEW {'own_cells' if plan.lookups else 'cells'} AS {numbered}")
    if plan.lookups:
        for view, path in plan.lookups.items():
            con.execute(f"CREATE VIEW {view} AS FROM {parquet_files([path])}")
        # If the chunk fills several shuffle files, a second run must put the same rows in each.
        is_large = sum(item.piece.rows for item in chunk.pieces) > rows_per_file(job)
        order = "ORDER BY rowid" if is_large else ""
        con.execute(f"CREATE TABLE cells AS {plan.join_query} {order}")
    return True
