"""Read the players' table, validate its rows, and hash-partition them by group.

Every table takes the same path. It is split into chunks, each chunk is scanned (`scan.py`), and
the main process validates the table from what the scans gathered (`validation/validate.py`).
Workers scan the chunks of a large table (`chunks.py`). Any other table is a single chunk, which
the main process scans in its own database.
"""

import logging
import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from boltzdiv_flows.job.progress import PROGRESS_LINE, map_with_progress
from boltzdiv_flows.job.records import Ingested
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.files import Snapshot, verify_unchanged
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.scenario.expressions import aggregate_expressions
from boltzdiv_flows.steps.batches.shuffle import bucket_count, buckets_of, shuffle
from boltzdiv_flows.steps.ingest.chunks import scan_on_workers
from boltzdiv_flows.steps.ingest.pool_table import read_pool_table
from boltzdiv_flows.steps.ingest.prior_runs import joined_tables
from boltzdiv_flows.steps.ingest.scan import ScanResult, find_repeated_ids, scan_rows
from boltzdiv_flows.validation.column_stats import TableStats
from boltzdiv_flows.validation.plan import Plan, make_plan, wanted_names
from boltzdiv_flows.validation.row_queries import player_columns, row_queries
from boltzdiv_flows.validation.validate import validate
from boltzdiv_sql.database import parquet_files, restrict_file_access, scratch_database

log = logging.getLogger("boltzdiv")


class OpenTable(NamedTuple):
    """A players' table whose header has been read, with the plan of each job that uses it."""

    cells: Cells
    plans: list[Plan]
    scratch: Path


def ingest(jobs: list[Job], snapshots: list[Snapshot], runner: Runner) -> list[Ingested]:
    """Ingest each job's players. Jobs with the same tables, as in a sweep, read them once."""
    for job in jobs:
        aggregate_expressions(job.scenario)  # reports a mistake there before the table is read
    ingested: dict[str, Ingested] = {}
    with verify_unchanged(snapshots):
        for key in dict.fromkeys(map(_table_key, jobs)):
            sharing = [job for job in jobs if _table_key(job) == key]
            ingested |= with_fallback(partial(_ingest_table, runner, sharing))
        return [with_pool_table(job, ingested[job.run_id]) for job in jobs]


@contextmanager
def staged_table(job: Job, line_by_line: bool) -> Iterator[OpenTable]:
    """Keep the whole table staged, so that `ingest_staged` can be called many times."""
    with _open_table([job], line_by_line) as table:
        _stage([job], table.cells)
        yield table


def ingest_staged(job: Job, cells: Cells, plan: Plan) -> Ingested:
    """Ingest a table that is staged in this process, as a single chunk."""
    scan = scan_rows(cells.con, row_queries(job.scenario, cells, plan), job, "all")
    return _finish(job, cells, plan, [scan], runner=None)


def with_pool_table(job: Job, ingested: Ingested) -> Ingested:
    if job.scenario.pool.source is None:
        return ingested
    table = read_pool_table(job, job.scenario.pool.source)
    facts, warnings = ingested.facts | table.facts, ingested.warnings + table.warnings
    return replace(ingested, pool_table=table, facts=facts, warnings=warnings)


def _table_key(job: Job) -> Hashable:
    """Equal for jobs that can share a staged table. A join may match rows by id and group."""
    scenario = job.scenario
    return scenario.source, scenario.joins and (scenario.joins, scenario.id, scenario.group)


def _ingest_table(runner: Runner, jobs: list[Job], line_by_line: bool) -> dict[str, Ingested]:
    with _open_table(jobs, line_by_line) as (cells, plans, scratch):
        job, plan = jobs[0], plans[0]
        if len(jobs) == 1 and (scans := scan_on_workers(job, cells, plan, runner, scratch)):
            return {job.run_id: _finish(job, cells, plan, scans, runner)}
        _stage(jobs, cells)
        return {
            job.run_id: ingest_staged(job, cells, plan)
            for job, plan in zip(jobs, plans, strict=True)
        }


@contextmanager
def _open_table(jobs: list[Job], line_by_line: bool) -> Iterator[OpenTable]:
    first, settings = jobs[0], jobs[0].settings
    wanted = frozenset(name for job in jobs for name in wanted_names(job.scenario))
    with (
        TemporaryDirectory(dir=first.folder, ignore_cleanup_errors=True) as folder,
        scratch_database(
            threads=settings.threads, memory_limit=settings.memory_limit, spill=Path(folder)
        ) as con,
    ):
        scratch = Path(folder)
        shutil.copymode(first.folder, scratch)  # workers may run as other users
        joins = joined_tables(first, scratch)
        cells = Cells(con, first.scenario.source, joins, wanted, scratch, line_by_line)
        yield OpenTable(cells, [make_plan(job.scenario, cells) for job in jobs], scratch)


def _stage(jobs: list[Job], cells: Cells) -> None:
    cells.stage()
    log.info("Checking %s rows", f"{cells.main.rows:,}", extra=PROGRESS_LINE)
    restrict_file_access(cells.con, [job.folder for job in jobs])


def _finish(
    job: Job, cells: Cells, plan: Plan, scans: list[ScanResult], runner: Runner | None
) -> Ingested:
    """Run the checks that need the whole table, and describe the buckets of players."""
    files = [file for scan in scans for file in scan.files]
    repeats = None
    if plan.ids:
        buckets, sized = buckets_of(files, []), replace(job, rows=cells.main.rows)
        found = (
            map_with_progress("Check ids", find_repeated_ids, sized, buckets, runner)
            if runner
            else (find_repeated_ids(job, bucket) for bucket in buckets)
        )
        if paths := [path for some in found for path in some]:
            repeats = parquet_files(paths)
    stats = TableStats.merge([scan.stats for scan in scans])
    result = validate(job.scenario, cells, plan, stats, repeats)

    rejects = dropped = None
    if result.rows.rejected:
        rejects = job.folder / "rejects.parquet"
        result.rejects.frame().write_parquet(rejects)
    if plan.windows:  # their values depend on which rows are rejected, so the scan left them out
        query = f"SELECT {player_columns(plan)} FROM {result.players}"
        files = shuffle(cells.con, query, job, bucket_count(job, result.rows.used), "windows")
    elif result.rows.rejected:
        dropped = job.folder / "dropped.arrow"
        cells.con.sql("SELECT DISTINCT row FROM bad_cells").pl().write_ipc(dropped)
    return Ingested(
        buckets=buckets_of(files, result.kept, dropped),
        rows=result.rows,
        kept=result.kept,
        rejects=rejects,
        filtered_groups=result.filtered_groups,
        left_out=result.left_out,
        pool_table=None,
        facts=cells.facts,
        warnings=[*job.scenario.warnings, *cells.warnings, *plan.warnings, *result.warnings],
    )
