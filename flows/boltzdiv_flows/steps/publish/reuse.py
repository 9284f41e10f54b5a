"""A run whose input, scenario and version are unchanged is not computed again."""

import json
from dataclasses import replace
from pathlib import Path

from boltzdiv_errors import StoreBusyError, printable
from boltzdiv_flows.job.settings import Job
from boltzdiv_flows.job.summary import RunSummary
from boltzdiv_sql import approvals, runs, store
from boltzdiv_sql.database import Connection
from boltzdiv_sql.schema import format_version

# A reused run has no results to lose, so it does not wait long for a dashboard to let go.
PATIENCE_SECONDS = 5


def reusable(job: Job) -> RunSummary | None:
    """The scenario's last result, if nothing has changed since. Does not wait to read the store."""
    settings = job.settings
    if settings.force or not store.exists(settings.store):
        return None
    with store.reading(settings.store, lock_timeout=0, or_new=True) as con:
        if (summary := unchanged(con, job)) is None:
            return _still_held(con, job)
        is_stale = runs.needs_marking(con, summary.run_id, job.input_names)
        default = runs.find_run(con, None)["scenario"]
    store.merge_log(settings.store, job.folder)  # this run may not write, and so would not tidy up
    try:
        if is_stale:
            timeout = min(settings.lock_timeout, PATIENCE_SECONDS)
            with store.writing(settings.store, timeout, job.folder) as con:
                runs.mark_reused(con, summary.run_id, job.input_names)
    except (StoreBusyError, PermissionError):
        warning = (
            f"The store cannot be written just now, so commands without a RUN still take {default!r}. "
            f"Name {summary.scenario!r} in them."
        )
        return replace(
            summary, warnings=summary.warnings + [warning] * (default != summary.scenario)
        )
    return summary


def unchanged(con: Connection, job: Job) -> RunSummary | None:
    stored = runs.unchanged_summary(con, job.scenario.name, job.fingerprint)
    if stored is None:
        return None
    return _if_whole(con, RunSummary.from_json(stored, store=str(job.settings.store), reused=True))


def _if_whole(con: Connection, summary: RunSummary) -> RunSummary | None:
    """A run whose rows were in files that are gone has to be computed again."""
    return None if runs.losses(con, [summary.run_id]) else summary


def _still_held(con: Connection, job: Job) -> RunSummary | None:
    if not format_version(con) or not (
        run := approvals.still_held(con, job.scenario.name, job.fingerprint)
    ):
        return None
    failed = [
        outcome for outcome in approvals.outcomes_of(con, run["run_id"]) if not outcome.passed
    ]
    return _if_whole(
        con,
        RunSummary.from_json(run["summary"], store=str(job.settings.store), failed_checks=failed),
    )


def namesakes(con: Connection, job: Job) -> list[str]:
    """A warning if this run replaces that of another file, which only happens to share its name."""
    if job.trial or "name" in json.loads(job.scenario.config):
        return []
    return [
        f"This run replaces that of {printable(files[0])} in `latest`, as both are called "
        f"{job.scenario.name!r}. To keep both, give each its own `name`."
        for files, _ in runs.inputs_of(con, job.scenario.name)
        if files[0] != job.input_names[0] and Path(files[0]).is_file()
    ]
