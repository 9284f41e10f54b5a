"""Export the latest runs from the store to a Parquet folder, an S3 bucket or PostgreSQL.

An export brings its destination up to date with the store, so it is idempotent. After a failure the
user runs again: the run is reused, and only the export is repeated.
"""

import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import duckdb

from boltzdiv_errors import BoltzdivError, InputError, StoreBusyError, TransientError, printable
from boltzdiv_flows.job.scratch import scratch_folder
from boltzdiv_flows.job.settings import Settings
from boltzdiv_flows.reading.files import would_include
from boltzdiv_flows.scenario.spec import PostgresTarget, Scenario
from boltzdiv_flows.steps.publish.parquet import check_folder, publish_parquet
from boltzdiv_flows.steps.publish.postgres import check_postgres, publish_postgres
from boltzdiv_flows.steps.publish.s3 import check_bucket, publish_bucket
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Connection, first_line, unsupported_in_path

log = logging.getLogger("boltzdiv")


def check_destinations(scenario: Scenario) -> None:
    """Report a wrong password or a name clash before the run is computed.

    A server that is down is no error yet, because it may be back by the time of the export.
    """
    if isinstance(scenario.parquet, Path):
        check_folder(scenario, scenario.parquet)
    elif scenario.parquet:
        with suppress(TransientError):
            check_bucket(scenario, scenario.parquet)
    if scenario.postgres:
        with suppress(TransientError):
            check_postgres(scenario.postgres)


def check_rows_folder(scenario: Scenario) -> None:
    """Refuse a `publish.rows` that cannot hold a run's files."""
    if (folder := scenario.rows) is None:
        return
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    unsupported, example = unsupported_in_path(folder), folder / "run" / "players_0.parquet"
    is_input = any(would_include(spec, example) for spec in scenario.sources)
    problems = {
        f"DuckDB cannot read from a path with {unsupported} in it": unsupported,
        f"{existing} is a file": not existing.is_dir(),
        f"{existing} cannot be written to": not os.access(existing, os.W_OK),
        "the scenario would read those files as input": is_input,
    }
    if problem := next((problem for problem, applies in problems.items() if applies), None):
        raise InputError(f"publish.rows = {printable(folder)!r}: {problem}. Choose another folder.")


def export_steps(
    scenario_name: str,
    parquet: Path | str | None,
    postgres: PostgresTarget | None,
    settings: Settings,
    command: str = "run",
) -> dict[str, Callable[[], None]]:
    """Return a step for each destination, by the step's name.

    `parquet` is a folder or an S3 URL. `command` is what the user should repeat if a step fails.
    """

    def to_parquet(con: Connection, scratch: Path) -> None:
        if isinstance(parquet, str):
            publish_bucket(con, parquet, scratch)
        elif parquet:
            publish_parquet(con, parquet)

    def to_postgres(con: Connection, scratch: Path) -> None:
        run = runs.latest_of(con, scenario_name)
        # A newer run of the scenario may have been stored meanwhile, with another destination.
        if run and postgres and run["postgres_target"] == json.dumps(postgres):
            publish_postgres(con, run, postgres, scratch, settings.lock_timeout)

    steps = {
        "Publish Parquet": (parquet, to_parquet),
        "Publish to PostgreSQL": (postgres and postgres.url, to_postgres),
    }
    return {
        name: partial(_export, str(destination), write, settings, command)
        for name, (destination, write) in steps.items()
        if destination
    }


def _export(
    destination: str, write: Callable[[Connection, Path], None], settings: Settings, command: str
) -> None:
    """Hold the store's read lock throughout, so that no newer run is stored and exported first."""
    log.info("Writing to %s", destination)
    try:
        with (
            scratch_folder(settings) as scratch,
            store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con,
        ):
            write(con, scratch)
    except StoreBusyError:
        raise
    except (OSError, duckdb.Error, BoltzdivError) as error:
        error_type = type(error) if isinstance(error, BoltzdivError) else BoltzdivError
        raise error_type(
            f"The run is in the store, but {destination} could not be written: {first_line(error)}. "
            f"Fix the error and {command} again to repeat the export."
        ) from None
