"""Runs that their checks hold back, and their approval."""

from datetime import datetime
from typing import NamedTuple

from boltzdiv_errors import InputError, suggestion
from boltzdiv_sql.database import Connection, Row, records, transaction
from boltzdiv_sql.runs import latest_of
from boltzdiv_sql.schema import join_up_rows

HELD = "FROM boltzdiv_data.runs WHERE status = 'held'"


class Outcome(NamedTuple):
    name: str
    passed: bool
    value: float | None
    allowed: float | None
    """None for a query."""
    detail: str


def settle(con: Connection, run: Row, outcomes: list[Outcome]) -> None:
    """For a run that was added as held and without its fingerprint, so that a kill publishes nothing."""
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
            join_up_rows(con)


def outcomes_of(con: Connection, run_id: str) -> list[Outcome]:
    query = f"""SELECT {", ".join(Outcome._fields)} FROM boltzdiv_data.checks c
                JOIN boltzdiv_data.runs USING (run_no) WHERE run_id = ? ORDER BY c.rowid"""
    return [Outcome(*row) for row in con.execute(query, [run_id]).fetchall()]


def still_held(con: Connection, scenario: str, fingerprint: str) -> Row | None:
    """This very result, if it was held against the run that is still the latest."""
    found = records(
        con,
        f"{HELD} AND scenario = ? AND fingerprint = ? ORDER BY run_no DESC",
        [scenario, fingerprint],
    )
    latest = latest_of(con, scenario)
    since = latest["approved_at"] if latest and latest["approved_at"] else datetime.min
    current = (
        run for run in found if not _is_overtaken(run, latest) and run["finished_at"] > since
    )
    return next(current, None)


def _is_overtaken(run: Row, latest: Row | None) -> bool:
    return bool(run["superseded"] or (latest and latest["run_no"] > run["run_no"]))


def approvable(con: Connection, wanted: str) -> Row:
    """A run by its id, or a scenario's newest that is held or was approved."""
    found = records(
        con,
        """FROM boltzdiv_data.runs
           WHERE run_id = $1 OR (scenario = $1 AND (status = 'held' OR approved_by IS NOT NULL))
           ORDER BY run_no DESC LIMIT 1""",
        [wanted],
    )
    if not found:
        ids = [run["run_id"] for run in records(con, f"{HELD} ORDER BY run_no DESC")]
        raise InputError(
            f"No held run has the id or scenario {wanted!r}. {suggestion(wanted, ids)}"
        )
    run = found[0]
    if run["status"] != "held" and not run["approved_by"]:
        raise InputError(
            f"Run {wanted} {run['status']}, and is not held. `boltzdiv runs` lists those that are."
        )
    if _is_overtaken(run, latest := latest_of(con, run["scenario"])) and latest:
        raise InputError(
            f"Run {run['run_id']} is out of date: since then the scenario has given "
            f"{latest['run_id']}, which is published. "
            "To go back, run the scenario on the older input."
        )
    return run


def approve(con: Connection, wanted: str, by: str, at: datetime) -> Row:
    run = approvable(con, wanted)
    with transaction(con):
        con.execute(
            "UPDATE boltzdiv_data.runs SET status = 'succeeded', error = NULL, approved_by = ?, approved_at = ? "
            "WHERE run_id = ? AND status = 'held'",
            [by, at, run["run_id"]],
        )
        con.execute("DELETE FROM boltzdiv_data.reused")
        join_up_rows(con)
    return run
