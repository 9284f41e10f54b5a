"""Split a large table into chunks, have workers scan them, and gather what validation needs."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from boltzdiv_flows.job.files import discard
from boltzdiv_flows.job.progress import PROGRESS_LINE, map_with_progress
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.pieces import Piece, merge_pieces
from boltzdiv_flows.reading.source import FastPathError, Source
from boltzdiv_flows.steps.batches.shuffle import batch_rows, bucket_count
from boltzdiv_flows.steps.ingest.scan import (
    Chunk,
    PieceQuery,
    ScanFailure,
    ScanPlan,
    ScanResult,
    query_piece,
    scan_chunk,
)
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.row_queries import row_queries
from boltzdiv_sql.database import (
    Connection,
    is_system_error,
    literal,
    parquet_files,
    restrict_file_access,
)

log = logging.getLogger("boltzdiv")

# Every worker reads the whole of a joined table, so a larger one is joined in the main process.
MAX_LOOKUP_ROWS = 2_000_000


def scan_on_workers(
    job: Job, cells: Cells, plan: Plan, runner: Runner, scratch: Path
) -> list[ScanResult]:
    """Scan the table in parallel. Return nothing if it has to be staged as a single chunk.

    Afterwards `cells` holds only the flagged rows, and `all_rows` reads the workers' files.
    """
    pieces = _pieces_of_each_file(cells.main)
    counts = [sum(piece.rows for piece in of_file) for of_file in pieces]
    job, size = replace(job, rows=sum(counts)), batch_rows(job, sum(counts))
    if job.rows < 2 * size or sum(map(len, pieces)) < 2:
        return []
    if plan.windows:
        return _decline("an expression has a window")
    pieces = [merge_pieces(of_file, size) for of_file in pieces]
    for table, styles, of_file in zip(cells.main.tables, cells.main.styles, pieces, strict=True):
        if len(of_file) > 1:
            styles.query_all_rows = partial(
                _query_pieces, job, cells.con, runner, table.relation, of_file
            )
    chunks = _make_chunks(cells.main, pieces, size)
    cells.stage_without_rows()  # so that a mistake in an expression is reported before any scan
    if any(joined.source.rows > MAX_LOOKUP_ROWS for joined in cells.joins):
        return _decline(f"a joined table has over {MAX_LOOKUP_ROWS:,} rows")
    scan_plan = _scan_plan(job, cells, plan, scratch)

    results = []
    for result in map_with_progress("Read", partial(scan_chunk, scan_plan), job, chunks, runner):
        if isinstance(result, ScanFailure):
            for path in job.folder.glob("shuffle_*.arrow"):
                discard(path)
            return _decline(result.value, is_clean=result is not ScanFailure.NOT_CLEAN)
        results.append(result)
    cells.main.ends = np.cumsum(counts)
    _gather(cells, scan_plan, chunks)
    restrict_file_access(cells.con, [job.folder])
    return results


def _decline(reason: str, is_clean: bool = True) -> list[ScanResult]:
    log.info("Reading the table in one process, because %s", reason, extra=PROGRESS_LINE)
    if not is_clean:
        raise FastPathError
    return []


def _pieces_of_each_file(source: Source) -> list[list[Piece]]:
    """Empty unless every file can be split."""
    splitters = [table.pieces for table in source.tables if table.pieces]
    try:
        return [split() for split in splitters] if len(splitters) == len(source.tables) else []
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        return []  # staging the file will report the damage


def _make_chunks(source: Source, pieces: list[list[Piece]], size: int) -> list[Chunk]:
    """Pack consecutive pieces into chunks of about `size` rows, so that small files share one."""
    chunks, row = [Chunk(0, [])], 0
    for table, query, of_file in zip(source.tables, source.queries, pieces, strict=True):
        for piece in of_file:
            if chunks[-1].pieces and row + piece.rows - chunks[-1].first_row > size:
                chunks.append(Chunk(row, []))
            chunks[-1].pieces.append(PieceQuery(piece, table.relation, query))
            row += piece.rows
    return chunks


def _query_pieces(
    job: Job, con: Connection, runner: Runner, relation: str, pieces: list[Piece], query: str
) -> list[Any]:
    """The query's rows for each piece in turn, or for the whole file if a worker fails."""
    items = [PieceQuery(piece, relation, query) for piece in pieces]
    rows: list[Any] = []
    for found in runner.map("Find number and date styles", query_piece, job, items):
        if found is None:
            return con.execute(query).fetchall()
        rows += found
    return rows


def _scan_plan(job: Job, cells: Cells, plan: Plan, scratch: Path) -> ScanPlan:
    queries = row_queries(job.scenario, cells, plan)
    lookups = {joined.lookup: scratch / f"{joined.lookup}.parquet" for joined in cells.joins}
    for view, path in lookups.items():
        cells.con.execute(f"COPY (FROM {view}) TO {literal(path)}")
    buckets = bucket_count(job, job.rows)
    return ScanPlan(queries, cells.main.is_blank_row, lookups, cells.join_query, buckets, scratch)


def _gather(cells: Cells, plan: ScanPlan, chunks: list[Chunk]) -> None:
    """Give the main process the same relations that a scan of the whole table would leave."""
    flagged, all_rows = (
        parquet_files(chunk.path(plan.folder, relation) for chunk in chunks)
        for relation in ("cells", "all_rows")
    )
    cells.con.execute(f"CREATE OR REPLACE TABLE cells AS FROM {flagged} ORDER BY rowid")
    cells.con.execute(plan.queries.create_views)
    cells.con.execute(f"CREATE OR REPLACE VIEW all_rows AS FROM {all_rows}")
    cells.collect_warnings("all_rows")
