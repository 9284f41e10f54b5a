"""The checks that a run must pass to be published."""

import glob
from contextlib import suppress
from typing import NamedTuple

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
from boltzdiv_sql.schema import VIEWS, user_objects

NOTABLE_CHANGE = 0.25
SHOWN_ROWS = 5


class Figure(NamedTuple):
    value: float | None
    """A part of 1; None where there is nothing to compare with."""
    story: str


def _figures(summary: RunSummary, previous: Row | None) -> dict[str, Figure]:
    rejected, read = summary.rows_rejected, summary.rows_read
    figures = {
        "max_rejected": Figure(
            rejected / read, f"{rejected:,} of {counted(read, 'row')} were rejected"
        )
    }
    if previous is None:
        first = Figure(None, "there is no earlier run to compare with")
        return figures | {"max_players_change": first, "max_pool_change": first}
    before = RunSummary.from_json(previous["summary"], store=summary.store)
    return figures | {
        "max_players_change": Figure(
            _change(before.players, summary.players),
            f"the players went from {before.players:,} to {summary.players:,}",
        ),
        "max_pool_change": Figure(
            _change(before.pool, summary.pool),
            f"the pool went from {amount(before.pool)} to {amount(summary.pool)}",
        ),
    }


def _change(before: float, now: float) -> float:
    return abs(now - before) / before if before else float("inf") if now else 0.0


def notable_changes(checks: Checks, summary: RunSummary, previous: Row | None) -> list[str]:
    """Warnings, for the changes on which a scenario sets no limit."""
    figures = _figures(summary, previous)
    del figures["max_rejected"]
    return [
        f"Since the scenario's last run, {figure.story}. Check that the input is whole; "
        f"checks.{key} would hold such a run back."
        for key, figure in figures.items()
        if (figure.value or 0) > NOTABLE_CHANGE and key not in dict(checks.limits)
    ]


def consulted(job: Job) -> list[str]:
    """A digest of each table of the user's own that a query names, as it decides the outcome too."""
    settings, digests = job.settings, []
    named = {table for _, query in job.scenario.checks.queries for table in names_in(query).tables}
    if job.trial or not named - set(VIEWS) or not store.exists(settings.store):
        return []
    with store.reading(
        settings.store, settings.lock_timeout, settings.memory_limit, or_new=True
    ) as con:
        con.execute("SET enable_external_access = false")
        for schema, name in sorted(user_objects(con)):
            with suppress(duckdb.Error):  # the check itself will tell of it
                if name in named and schema != "boltzdiv_data":
                    query = f"SELECT count(*), sum(hash(*COLUMNS(*))) FROM {identifier(schema)}.{identifier(name)}"
                    digests.append(f"{schema}.{name} {con.execute(query).fetchall()}")
    return digests


def outcomes(
    con: Connection, checks: Checks, summary: RunSummary, previous: Row | None
) -> list[Outcome]:
    """Of a run that is in the store. The connection reaches no file afterwards."""
    figures, found = _figures(summary, previous), []
    for key, limit in checks.limits:
        value, story = figures[key]
        found.append(Outcome(key, (value or 0) <= limit * (1 + 1e-9) + 1e-12, value, limit, story))
    if not checks.queries:
        return found
    with con.cursor() as reader:
        own, before = summary.run_id, previous["run_id"] if previous else ""
        files = list(map(str, runs.row_files(con, [own, before])))
        lost = runs.losses(con, [before])
        runs.narrow(reader, {"main": own, "latest": own, "previous": before})
        reader.execute("SET allowed_paths = ?", [files + list(map(glob.escape, files))])
        reader.execute("SET enable_external_access = false; BEGIN TRANSACTION READ ONLY")
        return found + [
            Outcome(name, False, None, None, lost[0])
            if lost and "previous" in query.lower()
            else _ask(reader, name, query)
            for name, query in checks.queries
        ]


def _ask(reader: Connection, name: str, query: str) -> Outcome:
    try:
        answer = reader.sql(query)
        (count,) = answer.aggregate("count(*)").fetchall()[0]
        texts = ", ".join(f"#{at + 1}::VARCHAR" for at in range(len(answer.columns)))
        rows = answer.limit(SHOWN_ROWS).project(texts).fetchall() if count else []
    except duckdb.Error as error:
        if is_system_error(error):
            raise
        raise InputError(
            f"checks.queries.{name}: {first_line(error).rstrip('!')}. Correct it; it sees this run's views, and "
            "the latest run's as previous.*, and no files."
        ) from None
    shown = "; ".join(
        ", ".join(
            f"{column} = {value}"[:100] for column, value in zip(answer.columns, row, strict=True)
        )
        for row in rows
    )
    return Outcome(name, not count, count, None, shown + "; ..." * (count > len(rows)) or "no rows")


def held_error(summary: RunSummary) -> HeldError:
    """Its message goes to Prefect too, so a query's rows are kept apart from it."""
    failed = summary.failed_checks
    reasons = [
        f"  - {o.name}: {o.detail}"
        if o.value is None
        else f"  - {o.name}: the query gives {counted(int(o.value), 'row')}"
        if o.allowed is None
        else f"  - {o.name}: {o.detail}, and the limit is {percent(o.allowed)}"
        for o in failed
    ]
    message = [
        f"Run {summary.run_id} of {summary.scenario} is held, and was not published:",
        *reasons,
        f"Look at it with `report`, `compare` or `explain`, by its id. "
        f"If it is right, publish it with `boltzdiv approve {summary.run_id}`.",
    ]
    error = HeldError("\n".join(message))
    error.summary, error.rows = (
        summary,
        [f"{o.name}: {o.detail}" for o in failed if o.allowed is None and o.value],
    )
    return error
