"""Add, find and drop runs.

`run_id` is a run's public name, and `run_no` the integer that its rows carry in the private tables.
Commands that are given no run take the newest one. If an older run has been reused since, the table
`reused` names it, and they take that one.
"""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from boltzdiv_errors import InputError, printable, suggestion
from boltzdiv_sql import row_folders, row_tables, schema
from boltzdiv_sql.database import (
    Connection,
    Row,
    literal,
    parquet_files,
    records,
    scalar,
    sql_file,
    transaction,
)
from boltzdiv_sql.row_folders import PER_PLAYER_TABLES, RowFolder
from boltzdiv_sql.schema import ALL_RUNS, LATEST_RUNS

OTHER_TABLES = ("divisions", "curves", "rejects", "levels", "measures", "rival_totals", "checks")
RESULT_TABLES = PER_PLAYER_TABLES + OTHER_TABLES

# The held runs of the same scenario as run $1. They are out of date once that run is reused.
HELD_IN_SCENARIO = """status = 'held' AND NOT superseded
    AND scenario = (SELECT scenario FROM boltzdiv_data.runs WHERE run_id = $1)"""
# Each ALTER TABLE copies the table's definition, so for more columns it is cheaper to copy the table.
MANY_NEW_COLUMNS = 200


def add_run(
    con: Connection,
    run: Row,
    parts: dict[str, Sequence[Path]],
    kept: Sequence[tuple[str, str]],
    folder: RowFolder | None = None,
) -> None:
    """Add a run in one transaction. Do nothing if it is in the store already.

    `run` is its row in the table `runs`, `parts` has each result table's Parquet files, and `kept` the
    name and type of each column of `players.keep`. Tables that `folder` holds are not copied in.
    """
    if has_run(con, run["run_id"]):
        return
    # Preserving the order leaves half-filled row groups, which DuckDB then writes a second time.
    con.execute("SET preserve_insertion_order = false")
    with transaction(con):
        slots = _slots_for_kept_columns(con, kept) if kept else []
        run = run | {"kept": json.dumps(slots)}
        run_no = scalar(con, f"SELECT coalesce(max(run_no), 0) + 1 FROM {ALL_RUNS}")
        for table, paths in parts.items():
            if paths and not (folder and table in folder.files):
                statement = f"INSERT INTO boltzdiv_data.{table} BY NAME"
                if table in PER_PLAYER_TABLES and run["rows_used"] >= row_tables.OWN_TABLES_FROM:
                    statement = f"CREATE TABLE boltzdiv_data.{table}_{run_no} AS"
                columns = f"{run_no} AS run_no, {_select_list(slots, table)}"
                con.execute(f"{statement} SELECT {columns} FROM {parquet_files(paths)} part")
        con.execute(
            f"INSERT INTO {ALL_RUNS} (run_no, {', '.join(run)}) VALUES (?{', ?' * len(run)})",
            [run_no, *run.values()],
        )
        if folder:
            row_folders.attach(con, folder, run_no, partial(_select_list, slots))
        # The view `players` lists the kept columns, some of which share a name with an attribute.
        shared_names = "FROM boltzdiv_data.kept_columns WHERE lower(name) IN ? LIMIT 1"
        if slots or records(con, shared_names, [schema.NEWER_ATTRIBUTES]):
            schema.create_views(con, ["players"])
        elif parts:
            schema.refresh_row_views(con)
        if run["status"] == "succeeded" and not run["trial"] and not run.get("superseded"):
            con.execute("DELETE FROM boltzdiv_data.reused")


def relink_rows(con: Connection, parent: Path | None = None) -> None:
    """Point the store at the row folders that `row_folders.find_moves` finds."""
    if moves := row_folders.find_moves(con, parent):
        with transaction(con):
            for run_no, folder, owner in moves:
                update = (
                    f"UPDATE {row_folders.FOLDERS_TABLE} SET folder = ?, store = ? WHERE run_no = ?"
                )
                con.execute(update, [str(folder.path), owner, run_no])
                kept = scalar(con, f"SELECT kept FROM {ALL_RUNS} WHERE run_no = ?", [run_no])
                row_folders.attach(con, folder, run_no, partial(_select_list, json.loads(kept)))
            schema.refresh_row_views(con)


def _select_list(slots: list[int], table: str) -> str:
    """Select a part's columns, and rename the run's Nth kept column, `kept_N`, after its slot."""
    if table != "players" or not slots:
        return "*"
    in_part = ", ".join(f"kept_{i}" for i in range(len(slots)))
    renamed = ", ".join(f"part.kept_{i} AS kept_{slot}" for i, slot in enumerate(slots))
    return f"* EXCLUDE ({in_part}), {renamed}"


def _slots_for_kept_columns(con: Connection, kept: Sequence[tuple[str, str]]) -> list[int]:
    """For each name and type, return N such that `players.kept_N` holds it. Add the new columns."""
    registry, players = "boltzdiv_data.kept_columns", "boltzdiv_data.players"
    slots = {(name, kind): slot for slot, name, kind in con.execute(f"FROM {registry}").fetchall()}
    new = dict(enumerate((column for column in kept if column not in slots), len(slots)))
    if len(new) > MANY_NEW_COLUMNS:
        columns = ", ".join(f"NULL::{kind} AS kept_{slot}" for slot, (_, kind) in new.items())
        con.execute(f"CREATE OR REPLACE TABLE {players} AS SELECT *, {columns} FROM {players}")
    else:
        for slot, (_, kind) in new.items():
            con.execute(f"ALTER TABLE {players} ADD COLUMN kept_{slot} {kind}")
    if rows := [f"({slot}, {literal(name)}, '{kind}')" for slot, (name, kind) in new.items()]:
        con.execute(f"INSERT INTO {registry} VALUES {', '.join(rows)}")
    slots |= {column: slot for slot, column in new.items()}
    return [slots[column] for column in kept]


def has_run(con: Connection, run_id: str) -> bool:
    return bool(scalar(con, f"SELECT true FROM {ALL_RUNS} WHERE run_id = ?", [run_id]))


def find_run(con: Connection, wanted: str | None) -> Row:
    """Find a run with results: by its id, the latest of a scenario, or with None the last one shown."""
    if by_id := records(con, f"FROM {ALL_RUNS} WHERE run_id = ?", [wanted]):
        if by_id[0]["status"] == "failed":
            raise InputError(f"Run {wanted} failed and has no results. See `boltzdiv runs`.")
        return by_id[0]
    last_shown_first = "run_id IN (FROM boltzdiv_data.reused) DESC, run_no DESC"
    latest = records(con, f"FROM {LATEST_RUNS} ORDER BY {last_shown_first}")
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


def latest_of(con: Connection, scenario: str) -> Row | None:
    return next(iter(records(con, f"FROM {LATEST_RUNS} WHERE scenario = ?", [scenario])), None)


def previous_id(con: Connection, run_id: str) -> str:
    """Return the id of the scenario's last published run before this one, or "" if there is none."""
    query = f"""SELECT arg_max(earlier.run_id, earlier.run_no)
        FROM {ALL_RUNS} run JOIN {ALL_RUNS} earlier USING (scenario)
        WHERE run.run_id = ? AND earlier.run_no < run.run_no
        AND earlier.status = 'succeeded' AND earlier.trial IS NULL AND NOT earlier.superseded"""
    return scalar(con, query, [run_id]) or ""


def runs_with_ids(run_ids: list[str]) -> str:
    """Return a subquery for these runs."""
    return f"(FROM {ALL_RUNS} WHERE run_id IN ({', '.join(map(literal, run_ids))}))"


def kept_of(con: Connection, run: Row) -> dict[str, tuple[str, str]]:
    """Map each name in the run's `players.keep` to its column in the view `members`, and its type."""
    columns = con.execute("FROM boltzdiv_data.kept_columns ORDER BY slot").fetchall()
    if run["kept"]:
        slots = json.loads(run["kept"])
    else:  # a run from before format 4 does not list its slots, so look for those that it filled
        count = "SELECT count(kept_{}) FROM boltzdiv_data.players WHERE run_no = ?"
        slots = [slot for slot, *_ in columns if scalar(con, count.format(slot), [run["run_no"]])]
    return {name: (f"kept_{slot}", kind) for slot, name, kind in (columns[i] for i in slots)}


def inputs_of(con: Connection, scenario: str | None = None) -> list[tuple[list[str], Row]]:
    """Return the input files and the scenario's keys, of a scenario's latest run or of all runs.

    The first file of each list is the scenario's own.
    """
    runs = ALL_RUNS if scenario is None else f"{LATEST_RUNS} WHERE scenario = {literal(scenario)}"
    rows = con.execute(f"SELECT DISTINCT inputs, config FROM {runs}").fetchall()
    return [(json.loads(inputs), json.loads(config)) for inputs, config in rows if inputs]


def published_to(con: Connection, folder: Path | str) -> list[str]:
    """Return the ids of the latest runs whose `publish.parquet` is this folder, oldest first."""
    query = f"SELECT run_id FROM {LATEST_RUNS} WHERE parquet_folder = ? ORDER BY run_no"
    return [run_id for (run_id,) in con.execute(query, [printable(folder)]).fetchall()]


def row_folders_of(con: Connection, run_ids: list[str]) -> list[RowFolder]:
    return list(row_folders.folders_of(con, runs_with_ids(run_ids)).values())


def missing_rows(con: Connection, run_ids: list[str]) -> str:
    """Return an error message if the files of any of these runs are missing, or else ""."""
    folders = row_folders_of(con, run_ids)
    return " ".join(folder.missing_message for folder in folders if not folder.is_complete)


def is_superseded(con: Connection, run: Row) -> bool:
    """Whether another run of the scenario started, and was stored, while this one was computed."""
    latest = latest_of(con, run["scenario"])
    return latest is not None and bool(
        latest["started_at"] > run["started_at"] and latest["finished_at"] <= run["finished_at"]
    )


def needs_marking(con: Connection, run_id: str, inputs: list[str]) -> bool:
    """Whether `mark_reused` would change anything. If not, the store need not be opened for writing."""
    if scalar(con, f"SELECT true FROM {ALL_RUNS} WHERE {HELD_IN_SCENARIO}", [run_id]):
        return True
    last = find_run(con, None)
    return last["run_id"] != run_id or not set(inputs) <= set(json.loads(last["inputs"]))


def mark_reused(con: Connection, run_id: str, inputs: list[str]) -> None:
    """Make this the run that commands take by default, and record its input files' current paths."""
    recorded = json.loads(find_run(con, run_id)["inputs"])
    paths = json.dumps(list(dict.fromkeys(inputs + recorded)))
    with transaction(con):
        con.execute("DELETE FROM boltzdiv_data.reused")
        con.execute("INSERT INTO boltzdiv_data.reused VALUES (?)", [run_id])
        con.execute(f"UPDATE {ALL_RUNS} SET superseded = true WHERE {HELD_IN_SCENARIO}", [run_id])
        con.execute(f"UPDATE {ALL_RUNS} SET inputs = ? WHERE run_id = ?", [paths, run_id])


def prune(con: Connection, keep: int) -> int:
    """Drop all but each scenario's last `keep` successful runs, and return how many were dropped."""
    count = _drop_runs(con, sql_file("prune.sql"), keep)
    con.execute("CHECKPOINT")
    return count


def drop_run(con: Connection, run_id: str) -> None:
    _drop_runs(con, f"SELECT run_no FROM {ALL_RUNS} WHERE run_id = ?", run_id)


def _drop_runs(con: Connection, query: str, parameter: object) -> int:
    """Drop the runs whose run_no the query returns. Their files are deleted only after the commit."""
    with transaction(con):
        con.execute(f"CREATE OR REPLACE TEMP TABLE dropped AS {query}", [parameter])
        for table, run_no in row_tables.own_tables(con, "dropped"):
            con.execute(f"DROP TABLE boltzdiv_data.{table}_{run_no}")
        row_folders.detach(con, "dropped")
        for table in (*RESULT_TABLES, "runs"):
            con.execute(f"DELETE FROM boltzdiv_data.{table} WHERE run_no IN (FROM dropped)")
        schema.refresh_row_views(con)
    row_folders.delete_orphans(con)
    return int(scalar(con, "SELECT count(*) FROM dropped"))
