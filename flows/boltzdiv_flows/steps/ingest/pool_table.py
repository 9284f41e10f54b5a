"""Read the table of pools: the group columns, and `amount` or one column per good."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.job.records import (
    PoolTable,
)
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.reading.table import normalize_names
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_flows.validation.column_stats import column_stats
from boltzdiv_flows.validation.plan import joined_key
from boltzdiv_flows.validation.rejects import Check, Rejects, blank_check, number_check, shown
from boltzdiv_flows.validation.row_warnings import number_warnings, report_warnings
from boltzdiv_sql.database import scratch_database


def read_pool_table(job: Job, spec: SourceSpec) -> PoolTable:
    return with_fallback(partial(_read, job, spec))


def _read(job: Job, spec: SourceSpec, careful: bool) -> PoolTable:
    keys, amounts = job.scenario.group, [good.name for good in job.scenario.goods] or ["amount"]
    with (
        TemporaryDirectory(dir=job.folder) as scratch,
        scratch_database(spill=Path(scratch)) as con,
    ):
        source = Cells(con, spec, [], normalize_names([*keys, *amounts]), Path(scratch), careful)
        if problems := [why for name in [*keys, *amounts] for why in source.absences(name)]:
            remedy = f"A pool table has the columns {', '.join([*keys, *amounts])}."
            raise InputError(listing("pool.source does not fit the scenario:", problems, 0, remedy))
        groups = {source.select_column(name, "group", key=True): name for name in keys}
        numbers = {source.select_column(name, "number"): name for name in amounts}
        source.stage()

        con.execute(
            f"""CREATE VIEW pools AS SELECT rowid AS row, {joined_key(list(groups))} AS group_id, *,
                count(*) OVER (PARTITION BY group_id) AS copies FROM cells"""
        )
        checks = [
            blank_check(alias, name, "Fill it in") for alias, name in (groups | numbers).items()
        ]
        for alias, name in numbers.items():
            negative = Check(
                f"{alias} < 0", name, shown(alias), "the pool is negative. Give 0 or more"
            )
            checks += [number_check(source, alias), negative]
        repeated = "this group has several rows. Give it one"
        checks.append(Check("copies > 1", ", ".join(keys) or amounts[0], "group_id", repeated))
        rejects = Rejects(source)
        rejects.find("pools", checks)
        if rejects.rows:
            raise rejects.error("A bad pool is never skipped.")
        path = job.folder / "pool_table.arrow"
        columns = ", ".join(f"{alias} AS pool_{at}" for at, alias in enumerate(numbers))
        con.sql(f"SELECT group_id, {columns} FROM pools").pl().write_ipc(path)
        stats = column_stats(con, source.raw_texts)
        warnings = report_warnings(source, "pools", stats, number_warnings(source))
        return PoolTable(path, source.facts, source.warnings + warnings)
