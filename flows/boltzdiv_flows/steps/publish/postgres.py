"""The latest views as PostgreSQL tables.

One transaction deletes a scenario's rows and copies the new ones in. That takes no lock that a
reader waits for, and keeps the tables, so users' views and grants survive.
"""

import re
import select
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import InputError
from boltzdiv_flows.remote.postgres import connected
from boltzdiv_flows.scenario.spec import PostgresTarget
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection, Row, identifier, literal, scalar
from boltzdiv_sql.schema import BEYOND_FLOATS, KEPT_COMMENT, VIEWS, comment

if TYPE_CHECKING:
    import psycopg

    Server = psycopg.Connection[Any]

KEY = "publish.postgres"
LEDGER = "boltzdiv_published"  # which run each scenario has there; it also marks the tables as ours
NEVER_EMPTY = (LEDGER, "runs", "divisions", "players", "allocations")
NAME_BYTES = 63
SYSTEM_COLUMNS = {"tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"}
TYPES = {
    "DOUBLE": "double precision",
    "BIGINT": "bigint",
    "INTEGER": "bigint",
    "HUGEINT": "numeric",
    "BOOLEAN": "boolean",
    "DATE": "date",
    "TIME": "time without time zone",
    "TIMESTAMP": "timestamp without time zone",
}
Columns = dict[str, str]


def check_postgres(target: PostgresTarget) -> None:
    with connected(target.url, KEY) as server:
        _our_tables(server, target.schema)


def publish_postgres(
    con: Connection, run: Row, target: PostgresTarget, scratch: Path, patience: float
) -> None:
    schema = identifier(target.schema)
    runs.focus_on_run(con, [run["run_id"]])
    wanted = {view: _columns(con, view) for view in VIEWS}
    wanted["players"] = _without_others_kept(con, run, wanted["players"])
    long = {
        name
        for name, kind in wanted["players"].items()
        if kind == "bigint"
        and scalar(
            con, f"SELECT true FROM run_players WHERE {identifier(name)} {BEYOND_FLOATS} LIMIT 1"
        )
    }
    with connected(target.url, KEY) as server:
        # Held until the connection ends, also by a kill.
        server.execute("SELECT pg_advisory_lock(hashtext(%s))", [f"boltzdiv {target.schema}"])
        present = _our_tables(server, target.schema)
        ledger = f"{schema}.{LEDGER}"
        if present.keys() >= {*VIEWS, LEDGER} and all(
            server.execute(
                f"SELECT FROM {schema}.{table} WHERE run_id = {_text(run['run_id'])} LIMIT 1"
            ).rowcount
            for table in NEVER_EMPTY
        ):
            return
        _widen(server, _changes(schema, present, wanted, long), patience)
        with server.transaction():
            if not server.execute(
                "SELECT FROM pg_namespace WHERE nspname = %s", [target.schema]
            ).rowcount:
                server.execute(f"CREATE SCHEMA {schema}")
            if LEDGER not in present:
                server.execute(
                    f"CREATE TABLE {ledger} (scenario text PRIMARY KEY, run_id text, published_at timestamptz)"
                )
            for view, columns in wanted.items():
                if view not in present:
                    _create(server, f"{schema}.{view}", view, columns)
                server.execute(
                    f"DELETE FROM {schema}.{view} WHERE scenario = {_text(run['scenario'])}"
                )
                _copy(con, server, view, f"{schema}.{view}", columns, scratch / "view.csv")
            server.execute(f"DELETE FROM {ledger} WHERE scenario = {_text(run['scenario'])}")
            server.execute(
                f"INSERT INTO {ledger} VALUES ({_text(run['scenario'])}, {_text(run['run_id'])}, now())"
            )


def _text(text: str) -> str:
    """Bound values would make a % in a name a placeholder."""
    return "E" + literal(text.replace("\\", "\\\\"))


def _short(name: str) -> str:
    name = "source_" * (name in SYSTEM_COLUMNS) + name
    return name.encode()[:NAME_BYTES].decode(errors="ignore")


def _columns(con: Connection, view: str) -> Columns:
    """Each one's type in PostgreSQL."""
    described = con.execute(f"DESCRIBE FROM run_{view}").fetchall()
    columns = {
        name: re.sub("^DECIMAL", "numeric", kind)
        if kind.startswith("DECIMAL")
        else TYPES.get(kind, "text")
        for name, kind, *_ in described
    }
    if len(set(map(_short, columns))) < len(columns):
        raise InputError(
            f"{KEY}: two kept columns start with the same {NAME_BYTES} bytes, which is all of a name "
            "that PostgreSQL keeps. Shorten one."
        )
    return columns


def _without_others_kept(con: Connection, run: Row, columns: Columns) -> Columns:
    """The view has every name that any run of the store has kept."""
    own = {
        f"{prefix}{name}".lower() for name in runs.kept_of(con, run) for prefix in ("", "source_")
    }
    return {
        name: kind
        for name, kind in columns.items()
        if name.lower() in own or comment("players", name) != KEPT_COMMENT
    }


def _our_tables(server: "Server", schema: str) -> dict[str, Columns]:
    rows = server.execute(
        """SELECT relname, attname, format_type(atttypid, atttypmod)
           FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
           JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
           WHERE nspname = %s AND relname = ANY(%s)""",
        [schema, [*VIEWS, LEDGER]],
    )
    tables: dict[str, Columns] = {}
    for table, column, kind in rows:
        tables.setdefault(table, {})[column] = kind
    for table, columns in tables.items():
        if LEDGER not in tables or not {"run_id", "scenario"} <= columns.keys():
            raise InputError(
                f"{KEY} would write to {schema}.{table}, which boltzdiv did not make. "
                "Set publish.postgres_schema to a schema of its own."
            )
    return tables


def _create(server: "Server", table: str, view: str, columns: Columns) -> None:
    listed = ", ".join(f"{identifier(_short(name))} {kind}" for name, kind in columns.items())
    statements = [
        f"CREATE TABLE {table} ({listed})",
        f"COMMENT ON TABLE {table} IS {_text(comment(view, '_'))}",
    ]
    server.execute(";".join(statements + [_comment(table, view, name) for name in columns]))


def _comment(table: str, view: str, name: str) -> str:
    return f"COMMENT ON COLUMN {table}.{identifier(_short(name))} IS {_text(comment(view, name))}"


def _changes(
    schema: str, present: dict[str, Columns], wanted: dict[str, Columns], long: set[str]
) -> list[str]:
    """For new or wider columns. `long` names those with whole numbers that no float holds."""
    changes = []
    for view in wanted.keys() & present.keys():
        for name, kind in wanted[view].items():
            table, column = f"{schema}.{view}", identifier(_short(name))
            if (old := present[view].get(_short(name))) is None:
                changes += [
                    f"ALTER TABLE {table} ADD COLUMN {column} {kind}",
                    _comment(table, view, name),
                ]
            elif (wider := _wider(old, kind, name in long)) != old:
                changes.append(f"ALTER TABLE {table} ALTER COLUMN {column} TYPE {wider}")
    return changes


def _wider(old: str, new: str, is_long: bool) -> str:
    """A type that loses nothing of either."""
    if old == new or ((old, new) == ("double precision", "bigint") and not is_long):
        return old
    return (
        "numeric"
        if old in ("bigint", "numeric") and new in ("bigint", "double precision")
        else "text"
    )


def _widen(server: "Server", changes: list[str], patience: float) -> None:
    """That does lock readers out, so it is done apart and never queues long."""
    from psycopg import errors

    deadline = time.monotonic() + patience
    while changes:
        try:
            with server.transaction():
                server.execute(";".join(["SET LOCAL lock_timeout = '200ms'", *changes]))
            return
        except errors.LockNotAvailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        except errors.FeatureNotSupported as error:
            raise InputError(
                f"{KEY}: a kept column now needs a wider type, but {error.diag.message_detail}. "
                "Drop that view, run again, and make it anew."
            ) from None


def _copy(
    con: Connection, server: "Server", view: str, table: str, columns: Columns, spare: Path
) -> None:
    """By way of a file, so that memory does not grow with the rows."""
    cells = ", ".join(
        # PostgreSQL's text cannot hold a NUL.
        f"replace({identifier(name)}::VARCHAR, chr(0), '\ufffd')"
        if kind == "text"
        else identifier(name)
        for name, kind in columns.items()
    )
    con.execute(
        f"COPY (SELECT {cells} FROM run_{view}) TO {literal(spare)} (FORMAT csv, HEADER false)"
    )
    names = ", ".join(identifier(_short(name)) for name in columns)
    with (
        server.cursor().copy(f"COPY {table} ({names}) FROM STDIN (FORMAT csv)") as rows,
        spare.open("rb") as file,
    ):
        while chunk := file.read(1 << 17):
            rows.write(chunk)
            _drain(server)
    spare.unlink()


def _drain(server: "Server") -> None:
    """libpq would otherwise buffer all that the server has not yet taken."""
    while server.pgconn.flush():
        select.select([], [server.fileno()], [], 1)
