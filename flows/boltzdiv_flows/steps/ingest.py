"""Step 1: read the files into DuckDB, screen the rows, and deal whole groups into buckets."""

import logging
import os
from collections.abc import Iterable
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
from boltzdiv_flows.reading.files import Snapshot, unchanging
from boltzdiv_flows.reading.source import Source, with_fallback
from boltzdiv_flows.scenario.expressions import pool_expression
from boltzdiv_flows.screening.plan import Plan, make_plan, wanted_names
from boltzdiv_flows.screening.screen import Screened, screen
from boltzdiv_flows.steps.pool_table import read_pool_table
from boltzdiv_sql.database import Connection, literal, scratch_database

log = logging.getLogger("boltzdiv")


def ingest(jobs: list[Job], snapshots: list[Snapshot]) -> list[Ingested]:
    """Jobs with the same source, as in a sweep, share one reading of it."""
    for job in jobs:
        pool_expression(job.scenario)  # a slip there is told before the table is read
    found: dict[str, Ingested] = {}
    with unchanging(snapshots):
        for spec in dict.fromkeys(job.scenario.source for job in jobs):
            found |= with_fallback(partial(_read, [j for j in jobs if j.scenario.source == spec]))
        return [_with_pool_table(job, found[job.run_id]) for job in jobs]


def _with_pool_table(job: Job, ingested: Ingested) -> Ingested:
    if job.scenario.pool.source is None:
        return ingested
    table = read_pool_table(job, job.scenario.pool.source)
    facts, warnings = ingested.facts | table.facts, ingested.warnings + table.warnings
    return replace(ingested, pool_table=table, facts=facts, warnings=warnings)


def _read(jobs: list[Job], careful: bool) -> dict[str, Ingested]:
    settings = jobs[0].settings
    wanted = frozenset(name for job in jobs for name in wanted_names(job.scenario))
    with (
        TemporaryDirectory(dir=jobs[0].folder) as scratch,
        scratch_database(
            threads=settings.threads, memory_limit=settings.memory_limit, spill=Path(scratch)
        ) as con,
    ):
        source = Source(con, jobs[0].scenario.source, wanted, Path(scratch), careful)
        plans = [make_plan(job.scenario, source) for job in jobs]
        source.stage()
        log.info("Checking %s rows", f"{source.rows:,}")
        _confine(con, [Path(scratch), *(job.folder for job in jobs)])
        return {
            job.run_id: _ingest(job, source, plan) for job, plan in zip(jobs, plans, strict=True)
        }


def _ingest(job: Job, source: Source, plan: Plan) -> Ingested:
    screened = screen(job.scenario, source, plan)
    log.info("Dealing %s players into batches", f"{screened.rows.used:,}")
    rejects, warnings = (
        None,
        [*job.scenario.warnings, *source.warnings, *plan.warnings, *screened.warnings],
    )
    if rejected := screened.rows.rejected:
        screened.rejects.frame().write_parquet(rejects := job.folder / "rejects.parquet")
        warnings.append(f"{counted(rejected, 'bad row')} left out; see the view `rejects`.")
    return Ingested(
        buckets=_deal(source.con, job, screened),
        rows=screened.rows,
        kept=screened.kept,
        rejects=rejects,
        filtered_groups=screened.filtered_groups,
        pool_table=None,
        facts=source.facts,
        warnings=warnings,
    )


def _confine(con: Connection, folders: Iterable[Path]) -> None:
    """Users' expressions run from here on. They are vetted, and DuckDB is fenced in as well."""
    con.execute(f"SET allowed_directories = [{', '.join(map(literal, folders))}]")
    con.execute("SET enable_external_access = false")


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
