"""Step 1: read the files into DuckDB, screen the rows, and deal whole groups into buckets.

Workers do that for a large table, piece by piece.
"""

import logging
import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import counted
from boltzdiv_flows.job.progress import PROGRESS_LINE
from boltzdiv_flows.job.records import (
    Ingested,
)
from boltzdiv_flows.job.runner import Runner
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.files import Snapshot, verify_unchanged
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.scenario.expressions import aggregate_expressions
from boltzdiv_flows.steps.batches.shuffle import bucket_count, buckets_of, deal, lot_rows
from boltzdiv_flows.steps.ingest.parallel_driver import Spread, spread_out
from boltzdiv_flows.steps.ingest.pool_table import read_pool_table
from boltzdiv_flows.steps.ingest.prior_runs import joined_tables
from boltzdiv_flows.validation.plan import Plan, make_plan, wanted_names
from boltzdiv_flows.validation.validate import player_columns, screen
from boltzdiv_sql.database import restrict_file_access, scratch_database

log = logging.getLogger("boltzdiv")


def ingest(jobs: list[Job], snapshots: list[Snapshot], runner: Runner) -> list[Ingested]:
    """Jobs with the same source, as in a sweep, share one reading of it."""
    for job in jobs:
        aggregate_expressions(job.scenario)  # a slip there is told before the table is read
    found: dict[str, Ingested] = {}
    with verify_unchanged(snapshots):
        for tables in dict.fromkeys(map(_tables, jobs)):
            found |= with_fallback(
                partial(_read, runner, [job for job in jobs if _tables(job) == tables])
            )
        return [with_pool_table(job, found[job.run_id]) for job in jobs]


def _tables(job: Job) -> Hashable:
    """What decides the staged cells. A join's matches may go by id and group."""
    scenario = job.scenario
    return scenario.source, scenario.joins and (scenario.joins, scenario.id, scenario.group)


def with_pool_table(job: Job, ingested: Ingested) -> Ingested:
    if job.scenario.pool.source is None:
        return ingested
    table = read_pool_table(job, job.scenario.pool.source)
    facts, warnings = ingested.facts | table.facts, ingested.warnings + table.warnings
    return replace(ingested, pool_table=table, facts=facts, warnings=warnings)


def _read(runner: Runner, jobs: list[Job], careful: bool) -> dict[str, Ingested]:
    with _opened(jobs, careful) as (cells, plans, scratch):
        spread = spread_out(jobs[0], cells, plans[0], runner, scratch) if len(jobs) == 1 else None
        _make_ready(jobs, cells, is_staged=spread is not None)
        return {
            job.run_id: validate_and_shuffle(job, cells, plan, spread)
            for job, plan in zip(jobs, plans, strict=True)
        }


@contextmanager
def staged(jobs: list[Job], careful: bool) -> Iterator[tuple[Cells, list[Plan]]]:
    """All the cells that these jobs use, and each job's plan."""
    with _opened(jobs, careful) as (cells, plans, _):
        _make_ready(jobs, cells, is_staged=False)
        yield cells, plans


@contextmanager
def _opened(jobs: list[Job], careful: bool) -> Iterator[tuple[Cells, list[Plan], Path]]:
    settings = jobs[0].settings
    wanted = frozenset(name for job in jobs for name in wanted_names(job.scenario))
    with (
        TemporaryDirectory(dir=jobs[0].folder) as scratch,
        scratch_database(
            threads=settings.threads, memory_limit=settings.memory_limit, spill=Path(scratch)
        ) as con,
    ):
        shutil.copymode(jobs[0].folder, scratch)  # workers may be other users
        joins = joined_tables(jobs[0], Path(scratch))
        cells = Cells(con, jobs[0].scenario.source, joins, wanted, Path(scratch), careful)
        yield cells, [make_plan(job.scenario, cells) for job in jobs], Path(scratch)


def _make_ready(jobs: list[Job], cells: Cells, is_staged: bool) -> None:
    if not is_staged:
        cells.stage()
        log.info("Checking %s rows", f"{cells.main.rows:,}", extra=PROGRESS_LINE)
    restrict_file_access(cells.con, [job.folder for job in jobs])


def validate_and_shuffle(
    job: Job, cells: Cells, plan: Plan, spread: Spread | None = None
) -> Ingested:
    screened = screen(job.scenario, cells, plan, spread.elsewhere if spread else None)
    rejects = dropped = None
    warnings = [*job.scenario.warnings, *cells.warnings, *plan.warnings, *screened.warnings]
    if rejected := screened.rows.rejected:
        screened.rejects.frame().write_parquet(rejects := job.folder / "rejects.parquet")
        warnings.append(
            f"{counted(rejected, 'bad row')} left out; see the view `rejects`. {screened.rejects.advice}".strip()
        )
    if spread is None:
        log.info("Dealing %s players into batches", f"{screened.rows.used:,}", extra=PROGRESS_LINE)
        query = f"SELECT {player_columns(plan)} FROM {screened.players}"
        lots = deal(
            cells.con,
            query,
            bucket_count(job, screened.rows.used),
            lot_rows(job),
            job.folder / "lot",
        )
    elif (lots := spread.lots) and rejected:
        cells.con.sql("SELECT DISTINCT row FROM faults").pl().write_ipc(
            dropped := job.folder / "dropped.arrow"
        )
    return Ingested(
        buckets=buckets_of(lots, screened.kept, dropped),
        rows=screened.rows,
        kept=screened.kept,
        rejects=rejects,
        filtered_groups=screened.filtered_groups,
        pool_table=None,
        facts=cells.facts,
        warnings=warnings,
    )
