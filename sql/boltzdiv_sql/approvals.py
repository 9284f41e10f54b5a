"""Record the outcomes of a run's checks, and approve a run that they hold back."""

from datetime import datetime
from typing import NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_sql.database import Connection, Row, records, transaction
from boltzdiv_sql.runs import latest_of
from boltzdiv_sql.schema import refresh_row_views

HELD_RUNS = "FROM boltzdiv_data.runs WHERE status = 'held'"


class Outcome(NamedTuple):
    """The result of one check, as in the view `checks`."""

    name: str
    passed: bool
    value: float | None
    allowed: float | None
    """The limit, or None if the check is a query."""
    detail: str


def record_outcomes(con: Connection, run: Row, outcomes: list[Outcome]) -> None:
    """Store the outcomes, and release the run if it passed every check.

    A run with checks is first added as held and without its fingerprint. If the process is killed
    before this point, the run is therefore neither published nor reused.
    """
    status = "succeeded" if all(outcome.passed for outcome in outcomes) else "held"
    with transaction(con):
        con.executemany(
            "INSERT INTO boltzdiv_data.checks SELECT run_no, ?, ?, ?, ?, ? FROM boltzdiv_data.runs WHERE run_id = ?",
            [[*outcome, run["run_id"]] for outcome in outcomes],
        )
        con.execute(
            "UPDATE boltzdiv_data.runs SET status = ?, fingerprint = ?, error = NULL WHERE run_id = ?",
            [status, run["fingerprint"], run["run_id"]],
        )
        if status == "succeeded" and not run.get("superseded"):
            con.execute("DELETE FROM boltzdiv_data.reused")
            refresh_row_views(con)


def outcomes_of(con: Connection, run_id: str) -> list[Outcome]:
    query = f"""SELECT {", ".join(Outcome._fields)} FROM boltzdiv_data.checks c
                JOIN boltzdiv_data.runs USING (run_no) WHERE run_id = ? ORDER BY c.rowid"""
    return [Outcome(*row) for row in con.execute(query, [run_id]).fetchall()]


def find_held(con: Connection, scenario: str, fingerprint: str) -> Row | None:
    """Find a held run with this fingerprint, whose checks compared it with today's latest run."""
    query = f"{HELD_RUNS} AND scenario = ? AND fingerprint = ? ORDER BY run_no DESC"
    latest = latest_of(con, scenario)
    approved_at = latest["approved_at"] if latest and latest["approved_at"] else datetime.min
    for run in records(con, query, [scenario, fingerprint]):
        if not _is_out_of_date(run, latest) and run["finished_at"] > approved_at:
            return run
    return None


def approve(con: Connection, wanted: str, by: str, at: datetime) -> Row:
    """Make a held run the latest of its scenario, and return it. A second approval changes nothing."""
    run = find_approvable(con, wanted)
    with transaction(con):
        con.execute(
            "UPDATE boltzdiv_data.runs SET status = 'succeeded', error = NULL, approved_by = ?, approved_at = ? "
            "WHERE run_id = ? AND status = 'held'",
            [by, at, run["run_id"]],
        )
        con.execute("DELETE FROM boltzdiv_data.reused")
        refresh_row_views(con)
    return run


def find_approvable(con: Connection, wanted: str) -> Row:
    """Find the run with this id, or this scenario's newest held or approved run.

    Raise an InputError if there is none, or if it cannot be approved.
    """
    query = """FROM boltzdiv_data.runs
        WHERE run_id = $1 OR (scenario = $1 AND (status = 'held' OR approved_by IS NOT NULL))
        ORDER BY run_no DESC LIMIT 1"""
    if not (found := records(con, query, [wanted])):
        ids = [run["run_id"] for run in records(con, f"{HELD_RUNS} ORDER BY run_no DESC")]
        raise InputError(
            f"No held run has the id or scenario {wanted!r}. {suggestion(wanted, ids)}"
        )
    run, latest = found[0], latest_of(con, found[0]["scenario"])
    if run["status"] != "held" and not run["approved_by"]:
        raise InputError(
            f"Run {wanted} {run['status']}, and is not held. `boltzdiv runs` lists the held runs."
        )
    if latest and _is_out_of_date(run, latest):
        raise InputError(
            f"Run {run['run_id']} is out of date, because run {latest['run_id']} of the same scenario "
            "has been published since. To go back, run the scenario on the older input."
        )
    return run


def _is_out_of_date(run: Row, latest: Row | None) -> bool:
    return bool(run["superseded"] or (latest and latest["run_no"] > run["run_no"]))
