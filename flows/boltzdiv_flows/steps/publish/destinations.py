"""Step 8: bring each destination up to date with the store. Doing it again changes nothing."""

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
from boltzdiv_sql.database import Connection, first_line, unusable_sign

log = logging.getLogger("boltzdiv")


def check_destinations(scenario: Scenario) -> None:
    """A wrong password is told before the work. A server that is down may be back by then."""
    check_folder(scenario)
    with suppress(TransientError):
        if isinstance(scenario.parquet, str):
            check_bucket(scenario, scenario.parquet)
    with suppress(TransientError):
        if scenario.postgres:
            check_postgres(scenario.postgres)


def check_rows_folder(scenario: Scenario) -> None:
    if (folder := scenario.rows) is None:
        return
    place = f"publish.rows = {printable(folder)!r}"
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    faults = {
        f"DuckDB cannot read from a path with {unusable_sign(folder)} in it": unusable_sign(folder),
        f"{nearest} is a file": not nearest.is_dir(),
        f"{nearest} cannot be written to": not os.access(nearest, os.W_OK),
        "the scenario would read those files as input": any(
            would_include(spec, folder / "run" / "players_0.parquet") for spec in scenario.sources
        ),
    }
    if fault := next((fault for fault, applies in faults.items() if applies), None):
        raise InputError(f"{place}: {fault}. Choose another folder.")


def deliveries(
    name: str,
    parquet: Path | str | None,
    postgres: PostgresTarget | None,
    settings: Settings,
    again: str = "run",
) -> dict[str, Callable[[], None]]:
    """Each step by its name, for the scenario of this name. `again` is the command that completes one."""

    def to_folder(con: Connection, scratch: Path) -> None:
        if isinstance(parquet, str):
            publish_bucket(con, parquet, scratch)
        elif parquet:
            publish_parquet(con, parquet)

    def to_postgres(con: Connection, scratch: Path) -> None:
        run = runs.latest_of(con, name)
        if run and postgres and run["postgres_target"] == json.dumps(postgres):
            publish_postgres(con, run, postgres, scratch, settings.lock_timeout)

    steps = {
        "Publish Parquet": (parquet, to_folder),
        "Publish to PostgreSQL": (postgres and postgres.url, to_postgres),
    }
    return {
        step: partial(_deliver, str(place), write, settings, again)
        for step, (place, write) in steps.items()
        if place
    }


def _deliver(
    place: str, write: Callable[[Connection, Path], None], settings: Settings, again: str
) -> None:
    """The store stays open meanwhile, so that no later run can overtake this one."""
    log.info("Writing to %s", place)
    try:
        with (
            scratch_folder(settings) as scratch,
            store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con,
        ):
            write(con, scratch)
    except StoreBusyError:
        raise
    except (OSError, duckdb.Error, BoltzdivError) as error:
        raise (type(error) if isinstance(error, BoltzdivError) else BoltzdivError)(
            f"The run is in the store, but {place} could not be written: {first_line(error)}. "
            f"Mend that and {again} again, which completes it."
        ) from None
