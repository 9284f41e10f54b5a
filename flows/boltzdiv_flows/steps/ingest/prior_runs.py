"""Find the stored runs that a scenario joins, and copy their allocations out of the store."""

from pathlib import Path

from boltzdiv_errors import InputError
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.scenario.spec import Join, SourceSpec
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import literal
from boltzdiv_sql.run_views import create_run_views


def find_runs(job: Job) -> dict[str, str]:
    """The id of the run that each join's `run` names. A result is reused only if these are unchanged."""
    found, settings = {}, job.settings
    for join in job.scenario.joins:
        if join.run == job.scenario.name:
            raise InputError(
                f"{join.key}.run names this scenario itself, so each run would build on the last "
                "and push its floors up. Give a run id, or give last year's scenario a name of its own."
            )
        if join.run is None:
            continue
        if not store.exists(settings.store):
            raise InputError(
                f"{join.key}.run = {join.run!r}: there is no store at {settings.store}. "
                "Run that scenario first, or give --store."
            )
        try:
            with store.reading(settings.store, settings.lock_timeout) as con:
                run = runs.find_run(con, join.run)
        except store.ForeignStoreError:
            raise
        except InputError as error:
            raise InputError(
                f"{join.key}.run = {join.run!r} must have been run into this store first. {error}"
            ) from None
        if run["status"] == "held":
            raise InputError(f"{join.key}.run = {join.run!r} is held. Approve it, or join another.")
        found[join.run] = run["run_id"]
    return found


def joined_tables(job: Job, scratch: Path) -> list[tuple[Join, SourceSpec]]:
    """Each join with its table. A run is copied to `scratch`, so that the store is not kept locked."""
    return [(join, join.source or _copy_run(job, join, scratch)) for join in job.scenario.joins]


def _copy_run(job: Job, join: Join, scratch: Path) -> SourceSpec:
    settings, run_id = job.settings, job.joined_runs[str(join.run)]
    path = scratch / f"{join.key}.parquet"
    with store.reading(settings.store, settings.lock_timeout, settings.memory_limit) as con:
        create_run_views(con, [runs.find_run(con, run_id)["run_id"]])
        con.execute(f"COPY (FROM run_allocations ORDER BY group_id, player_id) TO {literal(path)}")
    return SourceSpec(scratch, path.name, join.key, run=run_id)
