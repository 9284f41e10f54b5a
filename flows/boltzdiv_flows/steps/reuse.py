"""A run whose input, scenario and version are unchanged is not computed again."""

from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_sql import runs, store
from boltzdiv_sql.database import Connection


def reusable(job: Job) -> RunSummary | None:
    """The scenario's last result, if nothing has changed since. Does not wait for the store."""
    if job.settings.force or not store.exists(job.settings.store):
        return None
    with store.reading(job.settings.store, lock_timeout=0, or_new=True) as con:
        summary = unchanged(con, job)
    if summary:  # this run will not write, and so would not tidy up otherwise
        store.merge_log(job.settings.store, job.folder)
    return summary


def unchanged(con: Connection, job: Job) -> RunSummary | None:
    stored = runs.unchanged_summary(con, job.scenario.name, job.fingerprint)
    store_path = str(job.settings.store)
    return RunSummary.from_json(stored, store=store_path, reused=True) if stored else None
