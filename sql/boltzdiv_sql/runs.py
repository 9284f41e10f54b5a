"""Add, find and drop runs."""

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from boltzdiv_errors import BoltzdivError, InputError, printable, suggestion
from boltzdiv_sql import row_folders, row_tables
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
from boltzdiv_sql.row_folders import RowFolder
from boltzdiv_sql.schema import (
    LATEST_RUNS,
    VIEWS,
    YIELDING,
    create_views,
    format_version,
    join_up_rows,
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


def has_run(con: Connection, run_id: str) -> bool:
    return bool(scalar(con, "SELECT true FROM boltzdiv_data.runs WHERE run_id = ?", [run_id]))


def add_run(
    con: Connection,
    run: Row,
    parts: dict[str, Sequence[Path]],
    kept: Sequence[tuple[str, str]],
    rows: RowFolder | None = None,
) -> None:
    """All or nothing. `parts` gives each result table's Parquet files, unless `rows` has them."""
    if has_run(con, run["run_id"]):
        return
    # Keeping the order leaves half-filled row groups, which DuckDB then writes a second time.
    con.execute("SET preserve_insertion_order = false")
    with transaction(con):
        slots = [_kept_slot(con, name, kind) for name, kind in kept]
        run = run | {"kept": json.dumps(slots)}
        number = scalar(con, "SELECT coalesce(max(run_no), 0) + 1 FROM boltzdiv_data.runs")
        for table, paths in parts.items():
            if paths and not (rows and table in rows.files):
                is_own = (
                    table in row_folders.TABLES and run["rows_used"] >= row_tables.OWN_TABLES_FROM
                )
                into = (
                    f"CREATE TABLE boltzdiv_data.{table}_{number} AS"
                    if is_own
                    else f"INSERT INTO boltzdiv_data.{table} BY NAME"
                )
                con.execute(
                    f"{into} "
                    f"SELECT {number} AS run_no, {_columns(slots, table)} FROM {parquet_files(paths)} part"
                )
        con.execute(
            f"INSERT INTO boltzdiv_data.runs (run_no, {', '.join(run)}) VALUES (?{', ?' * len(run)})",
            [number, *run.values()],
        )
        if rows:
            row_folders.attach(con, rows, number, partial(_columns, slots))
        contested = "FROM boltzdiv_data.kept_columns WHERE lower(name) IN ? LIMIT 1"
        if slots or records(con, contested, [YIELDING]):
            create_views(con, ["players"])
        elif parts:
            join_up_rows(con)
        if run["status"] == "succeeded" and not run["trial"] and not run.get("superseded"):
            con.execute("DELETE FROM boltzdiv_data.reused")


def _columns(slots: list[int], table: str) -> str:
    """A part's, under the names that the table has for them."""
    if table != "players" or not slots:
        return "*"
    own = ", ".join(f"kept_{at}" for at in range(len(slots)))
    moved = ", ".join(f"part.kept_{at} AS kept_{slot}" for at, slot in enumerate(slots))
    return f"* EXCLUDE ({own}), {moved}"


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
    _drop(con, "SELECT run_no FROM boltzdiv_data.runs WHERE run_id = ?", run_id)


def _drop(con: Connection, query: str, parameter: object) -> int:
    with transaction(con):
        con.execute(f"CREATE OR REPLACE TEMP TABLE dropped AS {query}", [parameter])
        for table, number in row_tables.own_tables(con, "dropped"):
            con.execute(f"DROP TABLE boltzdiv_data.{table}_{number}")
        row_folders.detach(con, "dropped")
        for table in (*RESULT_TABLES, "runs"):
            con.execute(f"DELETE FROM boltzdiv_data.{table} WHERE run_no IN (FROM dropped)")
        join_up_rows(con)
    row_folders.sweep(con)
    return int(scalar(con, "SELECT count(*) FROM dropped"))


def row_files(con: Connection, run_ids: list[str]) -> list[Path]:
    """Those outside the store that hold these runs' rows."""
    return [
        path
        for rows in row_folders.folders_of(con, _by_ids(run_ids)).values()
        for path in rows.paths()
    ]


def losses(con: Connection, run_ids: list[str]) -> list[str]:
    """A sentence on each of these runs whose files are missing."""
    return [
        rows.loss
        for rows in row_folders.folders_of(con, _by_ids(run_ids)).values()
        if not rows.is_whole
    ]


def _by_ids(run_ids: list[str]) -> str:
    return f"(FROM boltzdiv_data.runs WHERE run_id IN ({', '.join(map(literal, run_ids))}))"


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
    return [run_id for (run_id,) in con.execute(query, [printable(folder)]).fetchall()]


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


def focus_on_run(
    con: Connection, run_ids: list[str], prefix: str = "run_", as_paid: bool = False
) -> None:
    """Make temporary views, named with the prefix, over these runs alone.

    Besides the public ones there are `members`, with all that is stored of a player, and `baskets`.
    """
    if lost := losses(con, run_ids):
        raise BoltzdivError(" ".join(lost))
    tables = row_tables.relations(con, runs := _by_ids(run_ids))
    con.execute(f"CREATE OR REPLACE TEMP VIEW {prefix}baskets AS FROM {tables['baskets']}")
    for view in [*VIEWS, "_members"]:
        con.execute(
            f"CREATE OR REPLACE TEMP VIEW {prefix}{view.lstrip('_')} AS {view_query(con, view, runs, as_paid, tables)}"
        )


def narrow(con: Connection, run_ids: dict[str, str]) -> None:
    """For this connection, make each named schema's views hold one run alone."""
    store = identifier(scalar(con, "SELECT current_database()"))
    con.execute("ATTACH ':memory:' AS boltzdiv_one_run (READ_WRITE)")
    for schema, run_id in run_ids.items():
        con.execute(f"CREATE SCHEMA IF NOT EXISTS boltzdiv_one_run.{schema}")
        tables = row_tables.relations(con, run := _by_ids([run_id]))
        for view in VIEWS:
            query = view_query(con, view, run, tables=tables)
            query = re.sub(r"(?<=FROM |JOIN )(?=boltzdiv_data\.)", lambda _: f"{store}.", query)
            con.execute(f"CREATE VIEW boltzdiv_one_run.{schema}.{view} AS {query}")
    # The store comes last, so that the user's own tables in it are still found.
    path = [f"boltzdiv_one_run.{schema}" for schema in run_ids]
    con.execute("SET search_path = ?", [",".join([*path, f"{store}.main"])])


def overall(con: Connection, run: Row, view: str) -> list[Row]:
    """The rows of one run in the view's _overall twin, in order, going by its payouts."""
    if lost := losses(con, [run["run_id"]]):
        raise BoltzdivError(lost[0])
    # The view sorts every player by run id and scenario too; tiny stand-ins halve its time.
    alone = f"""(SELECT * REPLACE (true AS run_id, true AS scenario)
                 FROM boltzdiv_data.runs WHERE run_no = {run["run_no"]})"""
    query = view_query(con, f"{view}_overall", alone, as_paid=True)
    return records(con, f"SELECT * EXCLUDE (run_id, scenario) FROM ({query}) ORDER BY 1")


def prune(con: Connection, keep: int) -> int:
    """Drop all but each scenario's last successful runs, and return how many went."""
    count = _drop(con, sql_file("prune.sql"), keep)
    con.execute("CHECKPOINT")
    return count
