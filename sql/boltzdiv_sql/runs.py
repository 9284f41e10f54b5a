"""Add, find and drop runs."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from boltzdiv_errors import InputError, legible, suggestion
from boltzdiv_sql.database import (
    Connection,
    Row,
    identifier,
    literal,
    parquet_files,
    records,
    scalar,
    sql_file,
    transaction,
)
from boltzdiv_sql.schema import (
    LATEST_RUNS,
    VIEWS,
    YIELDING,
    create_views,
    format_version,
    view_query,
)

RESULT_TABLES = (
    "players",
    "baskets",
    "divisions",
    "curves",
    "rejects",
    "levels",
    "measures",
    "labels",
    "rivals",
    "rival_totals",
    "checks",
)

# When a run's input is back, what was held in between is out of date.
HELD_SINCE = """status = 'held' AND NOT superseded
    AND scenario = (SELECT scenario FROM boltzdiv_data.runs WHERE run_id = $1)"""


def add_run(
    con: Connection, run: Row, parts: dict[str, Sequence[Path]], kept: Sequence[tuple[str, str]]
) -> None:
    """All or nothing. `parts` gives each result table's Parquet files."""
    if scalar(con, "SELECT true FROM boltzdiv_data.runs WHERE run_id = ?", [run["run_id"]]):
        return  # an earlier attempt did commit
    # Keeping the order leaves half-filled row groups, which DuckDB then writes a second time.
    con.execute("SET preserve_insertion_order = false")
    with transaction(con):
        slots = [_kept_slot(con, name, kind) for name, kind in kept]
        run = run | {"kept": json.dumps(slots)}
        number = scalar(con, "SELECT coalesce(max(run_no), 0) + 1 FROM boltzdiv_data.runs")
        for table, paths in parts.items():
            columns = "*"
            if table == "players" and slots:
                own = ", ".join(f"kept_{at}" for at in range(len(slots)))
                moved = ", ".join(f"part.kept_{at} AS kept_{slot}" for at, slot in enumerate(slots))
                columns = f"* EXCLUDE ({own}), {moved}"
            if paths:
                con.execute(
                    f"INSERT INTO boltzdiv_data.{table} BY NAME "
                    f"SELECT {number} AS run_no, {columns} FROM {parquet_files(paths)} part"
                )
        contested = "FROM boltzdiv_data.kept_columns WHERE lower(name) IN ? LIMIT 1"
        if slots or records(con, contested, [YIELDING]):
            create_views(con, ["players"])
        con.execute(
            f"INSERT INTO boltzdiv_data.runs (run_no, {', '.join(run)}) VALUES (?{', ?' * len(run)})",
            [number, *run.values()],
        )
        if run["status"] == "succeeded" and not run["trial"] and not run.get("superseded"):
            con.execute("DELETE FROM boltzdiv_data.reused")


def _kept_slot(con: Connection, name: str, kind: str) -> int:
    """The physical column for a kept name and type, added if it is new."""
    table = "boltzdiv_data.kept_columns"
    slot: int | None = scalar(
        con, f"SELECT slot FROM {table} WHERE name = ? AND type = ?", [name, kind]
    )
    if slot is None:
        slot = int(scalar(con, f"SELECT count(*) FROM {table}"))
        con.execute(f"INSERT INTO {table} VALUES (?, ?, ?)", [slot, name, kind])
        con.execute(f"ALTER TABLE boltzdiv_data.players ADD COLUMN kept_{slot} {kind}")
    return slot


def kept_of(con: Connection, run: Row) -> dict[str, tuple[str, str]]:
    """For each column that the run kept: its place in the view `members`, and its type."""
    columns = con.execute("FROM boltzdiv_data.kept_columns ORDER BY slot").fetchall()
    filled = "SELECT count(kept_{}) FROM boltzdiv_data.players WHERE run_no = ?"
    slots = (
        json.loads(run["kept"])
        if run["kept"]
        else [slot for slot, *_ in columns if scalar(con, filled.format(slot), [run["run_no"]])]
    )
    return {columns[slot][1]: (f"kept_{slot}", columns[slot][2]) for slot in slots}


def drop_run(con: Connection, run_id: str) -> None:
    number = scalar(con, "SELECT run_no FROM boltzdiv_data.runs WHERE run_id = ?", [run_id])
    with transaction(con):
        for table in (*RESULT_TABLES, "runs"):
            con.execute(f"DELETE FROM boltzdiv_data.{table} WHERE run_no = ?", [number])


def latest_of(con: Connection, scenario: str) -> Row | None:
    return next(iter(records(con, f"FROM {LATEST_RUNS} WHERE scenario = ?", [scenario])), None)


def unchanged_summary(con: Connection, scenario: str, fingerprint: str) -> str | None:
    """The stored summary of the scenario's latest run, if it has this fingerprint."""
    query = f"SELECT summary FROM {LATEST_RUNS} WHERE scenario = ? AND fingerprint = ?"
    summary: str | None = (
        scalar(con, query, [scenario, fingerprint]) if format_version(con) else None
    )
    return summary


def overtaken(con: Connection, run: Row) -> bool:
    """Whether another run of the scenario began and was stored while this one was under way."""
    query = (
        f"SELECT true FROM {LATEST_RUNS} WHERE scenario = ? AND started_at > ? AND finished_at <= ?"
    )
    return bool(scalar(con, query, [run["scenario"], run["started_at"], run["finished_at"]]))


def needs_marking(con: Connection, run_id: str, inputs: list[str]) -> bool:
    """Whether `mark_reused` would change anything."""
    if scalar(con, f"SELECT true FROM boltzdiv_data.runs WHERE {HELD_SINCE}", [run_id]):
        return True
    last = find_run(con, None)
    return last["run_id"] != run_id or not set(inputs) <= set(json.loads(last["inputs"]))


def mark_reused(con: Connection, run_id: str, inputs: list[str]) -> None:
    """Make this the run that commands take by default, and note where its files are now."""
    known = json.loads(find_run(con, run_id)["inputs"])
    both = json.dumps(list(dict.fromkeys(inputs + known)))
    with transaction(con):
        con.execute("DELETE FROM boltzdiv_data.reused")
        con.execute("INSERT INTO boltzdiv_data.reused VALUES (?)", [run_id])
        con.execute(f"UPDATE boltzdiv_data.runs SET superseded = true WHERE {HELD_SINCE}", [run_id])
        con.execute("UPDATE boltzdiv_data.runs SET inputs = ? WHERE run_id = ?", [both, run_id])


def inputs_of(con: Connection, scenario: str | None = None) -> list[tuple[list[str], Row]]:
    """The files and the keys of a scenario's latest run, or of all runs. The scenario's file is first."""
    runs = (
        "boltzdiv_data.runs"
        if scenario is None
        else f"{LATEST_RUNS} WHERE scenario = {literal(scenario)}"
    )
    rows = con.execute(f"SELECT DISTINCT inputs, config FROM {runs}").fetchall()
    return [(json.loads(inputs), json.loads(config)) for inputs, config in rows if inputs]


def published_to(con: Connection, folder: Path | str) -> list[str]:
    """The latest runs that belong in a Parquet folder, oldest first."""
    query = f"SELECT run_id FROM {LATEST_RUNS} WHERE parquet_folder = ? ORDER BY run_no"
    return [run_id for (run_id,) in con.execute(query, [legible(folder)]).fetchall()]


def find_run(con: Connection, wanted: str | None) -> Row:
    """A run with results: by its id, the latest of a scenario, or else the last one shown."""
    if by_id := records(con, "FROM boltzdiv_data.runs WHERE run_id = ?", [wanted]):
        if by_id[0]["status"] == "failed":
            raise InputError(
                f"Run {wanted} failed and has no results. `boltzdiv runs` lists others."
            )
        return by_id[0]
    latest = records(
        con, f"FROM {LATEST_RUNS} ORDER BY run_id IN (FROM boltzdiv_data.reused) DESC, run_no DESC"
    )
    if found := [run for run in latest if wanted in (None, run["scenario"])]:
        return found[0]
    if wanted is None:
        raise InputError(
            "The store has no latest run. `boltzdiv runs` lists failures, trials and held runs."
        )
    raise InputError(
        f"No successful run has the id or scenario {wanted!r}; `boltzdiv runs` lists all. "
        + suggestion(wanted, [run["scenario"] for run in latest])
    )


def focus(con: Connection, run_ids: list[str], prefix: str = "run_", as_paid: bool = False) -> None:
    """Make temporary views, named with the prefix, over these runs alone.

    Besides the public ones there is `members`, with all that is stored of a player.
    """
    runs = f"(FROM boltzdiv_data.runs WHERE run_id IN ({', '.join(map(literal, run_ids))}))"
    for view in [*VIEWS, "_members"]:
        con.execute(
            f"CREATE OR REPLACE TEMP VIEW {prefix}{view.lstrip('_')} AS {view_query(con, view, runs, as_paid)}"
        )


def narrow(con: Connection, run_ids: dict[str, str]) -> None:
    """For this connection, make each named schema's views hold one run alone."""
    store = identifier(scalar(con, "SELECT current_database()"))
    con.execute("ATTACH ':memory:' AS boltzdiv_one_run (READ_WRITE)")
    for schema, run_id in run_ids.items():
        con.execute(f"CREATE SCHEMA IF NOT EXISTS boltzdiv_one_run.{schema}")
        run = f"(FROM boltzdiv_data.runs WHERE run_id = {literal(run_id)})"
        for view in VIEWS:
            query = view_query(con, view, run)
            query = re.sub(r"(?<=FROM |JOIN )(?=boltzdiv_data\.)", lambda _: f"{store}.", query)
            con.execute(f"CREATE VIEW boltzdiv_one_run.{schema}.{view} AS {query}")
    # The store comes last, so that the user's own tables in it are still found.
    path = [f"boltzdiv_one_run.{schema}" for schema in run_ids]
    con.execute("SET search_path = ?", [",".join([*path, f"{store}.main"])])


def overall(con: Connection, run: Row, view: str) -> list[Row]:
    """The rows of one run in the view's _overall twin, in order, going by its payouts."""
    # The view sorts every player by run id and scenario too; tiny stand-ins halve its time.
    alone = f"""(SELECT * REPLACE (true AS run_id, true AS scenario)
                 FROM boltzdiv_data.runs WHERE run_no = {run["run_no"]})"""
    query = view_query(con, f"{view}_overall", alone, as_paid=True)
    return records(con, f"SELECT * EXCLUDE (run_id, scenario) FROM ({query}) ORDER BY 1")


def prune(con: Connection, keep: int) -> int:
    """Drop all but each scenario's last successful runs, and return how many went."""
    with transaction(con):
        con.execute(f"CREATE TEMP TABLE dropped AS {sql_file('prune.sql')}", [keep])
        for table in (*RESULT_TABLES, "runs"):
            con.execute(f"DELETE FROM boltzdiv_data.{table} WHERE run_no IN (FROM dropped)")
    con.execute("CHECKPOINT")
    return int(scalar(con, "SELECT count(*) FROM dropped"))
