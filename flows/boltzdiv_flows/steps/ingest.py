"""Step 1: read the files into DuckDB, screen the rows, and deal whole groups into buckets."""

import logging
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import counted
from boltzdiv_flows.job.records import (
    Bucket,
    Ingested,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.files import Snapshot, unchanging
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.scenario.expressions import aggregate_expressions
from boltzdiv_flows.screening.plan import Plan, make_plan, wanted_names
from boltzdiv_flows.screening.screen import Screened, screen
from boltzdiv_flows.steps.earlier_runs import joined_tables
from boltzdiv_flows.steps.pool_table import read_pool_table
from boltzdiv_sql.database import Connection, confine, literal, scratch_database

log = logging.getLogger("boltzdiv")


def ingest(jobs: list[Job], snapshots: list[Snapshot]) -> list[Ingested]:
    """Jobs with the same source, as in a sweep, share one reading of it."""
    for job in jobs:
        aggregate_expressions(job.scenario)  # a slip there is told before the table is read
    found: dict[str, Ingested] = {}
    with unchanging(snapshots):
        for tables in dict.fromkeys(map(_tables, jobs)):
            found |= with_fallback(partial(_read, [job for job in jobs if _tables(job) == tables]))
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


def _read(jobs: list[Job], careful: bool) -> dict[str, Ingested]:
    with staged(jobs, careful) as (cells, plans):
        return {
            job.run_id: screen_and_deal(job, cells, plan)
            for job, plan in zip(jobs, plans, strict=True)
        }


@contextmanager
def staged(jobs: list[Job], careful: bool) -> Iterator[tuple[Cells, list[Plan]]]:
    """The cells that these jobs use, and each job's plan."""
    settings = jobs[0].settings
    wanted = frozenset(name for job in jobs for name in wanted_names(job.scenario))
    with (
        TemporaryDirectory(dir=jobs[0].folder) as scratch,
        scratch_database(
            threads=settings.threads, memory_limit=settings.memory_limit, spill=Path(scratch)
        ) as con,
    ):
        joins = joined_tables(jobs[0], Path(scratch))
        cells = Cells(con, jobs[0].scenario.source, joins, wanted, Path(scratch), careful)
        plans = [make_plan(job.scenario, cells) for job in jobs]
        cells.stage()
        log.info("Checking %s rows", f"{cells.main.rows:,}")
        confine(con, [Path(scratch), *(job.folder for job in jobs)])
        yield cells, plans


def screen_and_deal(job: Job, cells: Cells, plan: Plan) -> Ingested:
    screened = screen(job.scenario, cells, plan)
    log.info("Dealing %s players into batches", f"{screened.rows.used:,}")
    rejects, warnings = (
        None,
        [*job.scenario.warnings, *cells.warnings, *plan.warnings, *screened.warnings],
    )
    if rejected := screened.rows.rejected:
        screened.rejects.frame().write_parquet(rejects := job.folder / "rejects.parquet")
        warnings.append(
            f"{counted(rejected, 'bad row')} left out; see the view `rejects`. {screened.rejects.advice}".strip()
        )
    return Ingested(
        buckets=_deal(cells.con, job, screened),
        rows=screened.rows,
        kept=screened.kept,
        rejects=rejects,
        filtered_groups=screened.filtered_groups,
        pool_table=None,
        facts=cells.facts,
        warnings=warnings,
    )


def _deal(con: Connection, job: Job, screened: Screened) -> list[Bucket]:
    """By a hash of the group, which needs no sort and no more memory for a larger table."""
    # Many buckets are slow to deal into, and large ones take memory.
    rows = job.settings.batch_rows or min(max(screened.rows.used // 20, 250_000), 1_000_000)
    buckets = min(-(-screened.rows.used // rows), 2_000) if job.scenario.group else 1
    target = job.folder / "buckets"
    con.execute("SET preserve_insertion_order = false")
    # Past its default of 100 open files, DuckDB would start a new file for nearly every write.
    con.execute(f"SET partitioned_write_max_open_files = {_open_files()}")
    con.execute(
        f"""COPY (SELECT *, hash(group_id) % {buckets} AS bucket FROM ({screened.query}))
            TO {literal(target)} (FORMAT parquet, PARTITION_BY bucket, OVERWRITE,
                                  COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0)"""
    )
    con.execute("SET preserve_insertion_order = true")
    return [
        Bucket(number, files, screened.kept)
        for number in range(buckets)
        if (files := sorted((target / f"bucket={number}").glob("*.parquet")))
    ]


def _open_files() -> int:
    """Half of what the system allows a process."""
    return min(max(os.sysconf("SC_OPEN_MAX") // 2, 100), 2_000) if hasattr(os, "sysconf") else 250
