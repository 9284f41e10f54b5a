"""Evaluate a scenario's `[checks]`: limits on change and on rejected rows, and the user's queries."""

import glob
from contextlib import suppress

import duckdb

from boltzdiv_errors import HeldError, InputError, counted
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_flows.job.wording import amount, percent
from boltzdiv_flows.scenario.spec import Checks
from boltzdiv_flows.scenario.syntax import names_in
from boltzdiv_sql import runs, store
from boltzdiv_sql.approvals import Outcome
from boltzdiv_sql.database import Connection, Row, first_line, identifier, is_system_error
from boltzdiv_sql.run_views import shadow_views
from boltzdiv_sql.schema import VIEWS, user_objects

# A larger change than this gives a warning, if the scenario sets no limit of its own.
NOTABLE_CHANGE = 0.25
SHOWN_ROWS = 5
NO_EARLIER_RUN = None, "there is no earlier run to compare with"


def evaluate_checks(
    con: Connection, checks: Checks, summary: RunSummary, previous: Row | None
) -> list[Outcome]:
    """Check a run that is in the store already. `previous` is the scenario's latest run before it."""
    rejected, read = summary.rows_rejected, summary.rows_read
    measured = _changes(summary, previous)
    measured["max_rejected"] = (
        rejected / read,
        f"{rejected:,} of {counted(read, 'row')} were rejected",
    )
    outcomes = []
    for key, limit in checks.limits:
        value, detail = measured.get(key, NO_EARLIER_RUN)
        passed = (value or 0) <= limit * (1 + 1e-9) + 1e-12  # exactly at the limit passes
        outcomes.append(Outcome(key, passed, value, limit, detail))
    if checks.queries:
        outcomes += evaluate_queries(
            con, checks, summary.run_id, previous["run_id"] if previous else ""
        )
    return outcomes


def evaluate_queries(
    con: Connection, checks: Checks, run_id: str, previous_id: str
) -> list[Outcome]:
    """Run the user's queries. DuckDB's file access is switched off, and stays off for this database."""
    with con.cursor() as reader:
        folders = runs.row_folders_of(con, [run_id, previous_id])
        files = [str(path) for folder in folders for path in folder.paths()]
        missing = runs.missing_rows(con, [previous_id])
        shadow_views(reader, {"main": run_id, "latest": run_id, "previous": previous_id})
        reader.execute("SET allowed_paths = ?", [files + list(map(glob.escape, files))])
        reader.execute("SET enable_external_access = false; BEGIN TRANSACTION READ ONLY")
        return [
            Outcome(name, False, None, None, missing)
            if missing and "previous" in query.lower()
            else _run_query(reader, name, query)
            for name, query in checks.queries
        ]


def change_warnings(checks: Checks, summary: RunSummary, previous: Row | None) -> list[str]:
    """Warn of a large change in the players or the pool, where the scenario sets no limit on it."""
    return [
        f"Since the scenario's last run, {detail}. Check that the input is complete. "
        f"To hold back such a run automatically, set checks.{key}."
        for key, (change, detail) in _changes(summary, previous).items()
        if change > NOTABLE_CHANGE and key not in dict(checks.limits)
    ]


def user_table_digests(job: Job) -> list[str]:
    """Hash each of the user's own tables that a check's query names, for the run's fingerprint.

    A change in such a table can change a check's outcome, so the run must not be reused.
    """
    settings, digests = job.settings, []
    named = {table for _, query in job.scenario.checks.queries for table in names_in(query).tables}
    if job.trial or not named - set(VIEWS) or not store.exists(settings.store):
        return []
    with store.reading(
        settings.store, settings.lock_timeout, settings.memory_limit, or_new=True
    ) as con:
        con.execute("SET enable_external_access = false")
        for schema, name in sorted(user_objects(con)):
            with suppress(duckdb.Error):  # the check itself will report the error
                if name in named and schema != "boltzdiv_data":
                    query = f"SELECT count(*), sum(hash(*COLUMNS(*))) FROM {identifier(schema)}.{identifier(name)}"
                    digests.append(f"{schema}.{name} {con.execute(query).fetchall()}")
    return digests


def held_error(summary: RunSummary) -> HeldError:
    """Build the error for a held run.

    Its message also goes to Prefect, which must not receive players' data. So the rows that a query
    returned are in the attribute `rows`, and not in the message.
    """
    lines, rows = (
        [f"Run {summary.run_id} of {summary.scenario} is held, and was not published:"],
        [],
    )
    for name, _, value, allowed, detail in summary.failed_checks:
        if allowed is not None:
            detail += f", and the limit is {percent(allowed)}"
        elif value:
            rows.append(f"{name}: {detail}")
            detail = f"the query gives {counted(int(value), 'row')}"
        lines.append(f"  - {name}: {detail}")
    lines.append(
        "To inspect it, give its id to `report`, `compare` or `explain`. "
        f"If it is right, publish it with `boltzdiv approve {summary.run_id}`."
    )
    error = HeldError("\n".join(lines))
    error.summary, error.rows = summary, rows
    return error


def _changes(summary: RunSummary, previous: Row | None) -> dict[str, tuple[float, str]]:
    """For each key that limits a change, return the relative change and a description of it."""
    if previous is None:
        return {}
    before = RunSummary.from_json(previous["summary"], store=summary.store)
    players = f"the players went from {before.players:,} to {summary.players:,}"
    pool = f"the pool went from {amount(before.pool)} to {amount(summary.pool)}"
    return {
        "max_players_change": (_relative_change(before.players, summary.players), players),
        "max_pool_change": (_relative_change(before.pool, summary.pool), pool),
    }


def _relative_change(before: float, after: float) -> float:
    if before == 0:
        return float("inf") if after else 0.0
    return abs(after - before) / before


def _run_query(reader: Connection, name: str, query: str) -> Outcome:
    """Run one of `checks.queries`, which passes if it returns no row."""
    try:
        result = reader.sql(query)
        (count,) = result.aggregate("count(*)").fetchall()[0]
        as_text = ", ".join(f"#{i + 1}::VARCHAR" for i in range(len(result.columns)))
        rows = result.limit(SHOWN_ROWS).project(as_text).fetchall() if count else []
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise InputError(
            f"checks.queries.{name}: {first_line(error).rstrip('!')}. Correct the query. It can read this "
            "run's views, and the latest run's as previous.*, but no files."
        ) from None
    cells = (zip(result.columns, row, strict=True) for row in rows)
    shown = [", ".join(f"{column} = {value}"[:100] for column, value in row) for row in cells]
    if count > len(rows):
        shown.append("...")
    return Outcome(name, not count, count, None, "; ".join(shown) or "no rows")
