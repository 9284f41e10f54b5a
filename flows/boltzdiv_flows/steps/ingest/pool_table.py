"""Read the table of pools: the group columns, and `amount` or one column per good."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.job.records import PoolTable
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import with_fallback
from boltzdiv_flows.reading.table import normalize_names
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_flows.validation.column_stats import column_stats
from boltzdiv_flows.validation.plan import composite_key
from boltzdiv_flows.validation.rejects import Check, Rejects, as_typed, blank_check, number_check
from boltzdiv_flows.validation.row_warnings import number_warnings, report_warnings
from boltzdiv_sql.database import scratch_database


def read_pool_table(job: Job, spec: SourceSpec) -> PoolTable:
    return with_fallback(partial(_read, job, spec))


def _read(job: Job, spec: SourceSpec, line_by_line: bool) -> PoolTable:
    keys, amounts = job.scenario.group, [good.name for good in job.scenario.goods] or ["amount"]
    names, path = [*keys, *amounts], job.folder / "pool_table.arrow"
    with (
        TemporaryDirectory(dir=job.folder) as scratch,
        scratch_database(spill=Path(scratch)) as con,
    ):
        cells = Cells(con, spec, [], normalize_names(names), Path(scratch), line_by_line)
        if problems := [problem for name in names for problem in cells.name_problems(name)]:
            remedy = f"A pool table has the columns {', '.join(names)}."
            raise InputError(listing("pool.source does not fit the scenario:", problems, 0, remedy))
        groups = {cells.select_column(name, "group", key=True): name for name in keys}
        numbers = {cells.select_column(name, "number"): name for name in amounts}
        cells.stage()
        con.execute(
            f"""CREATE VIEW pools AS SELECT rowid AS row, {composite_key(list(groups))} AS group_id, *,
                count(*) OVER (PARTITION BY group_id) AS copies FROM cells"""
        )
        _refuse_bad_rows(cells, groups, numbers, ", ".join(keys) or amounts[0])
        columns = ", ".join(f"{alias} AS pool_{at}" for at, alias in enumerate(numbers))
        con.sql(f"SELECT group_id, {columns} FROM pools").pl().write_ipc(path)
        stats = column_stats(con, cells.raw_texts)
        warnings = report_warnings(cells, "pools", stats, number_warnings(cells))
        return PoolTable(path, cells.facts, cells.warnings + warnings)


def _refuse_bad_rows(
    cells: Cells, groups: dict[str, str], numbers: dict[str, str], key_name: str
) -> None:
    checks = [blank_check(alias, name, "Fill it in") for alias, name in (groups | numbers).items()]
    negative = "the pool is negative. Give 0 or more"
    for alias, name in numbers.items():
        checks += [
            number_check(cells, alias),
            Check(f"{alias} < 0", name, as_typed(alias), negative),
        ]
    repeated = "this group has several rows. Give it one"
    checks.append(Check("copies > 1", key_name, "group_id", repeated))
    rejects = Rejects(cells)
    rejects.run_checks("pools", checks)
    if rejects.count_rows():
        raise rejects.error("A bad pool is never skipped.")
