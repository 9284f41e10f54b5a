"""Export a scenario's latest run to PostgreSQL, with one table for each view.

One transaction deletes the scenario's old rows and copies in the new ones. That takes no lock that a
reader waits for. The tables are never dropped, so users' views and grants survive.
"""

import select
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import InputError, listing
from boltzdiv_flows.remote.postgres import connect_postgres
from boltzdiv_flows.scenario.spec import PostgresTarget
from boltzdiv_sql import runs
from boltzdiv_sql.database import Connection, Row, identifier, literal, scalar, sql_file
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.schema import KEPT_COMMENT, TOO_LARGE_FOR_FLOAT, VIEWS, comment

if TYPE_CHECKING:
    import psycopg

    Server = psycopg.Connection[Any]

KEY = "publish.postgres"
# This table records which run each scenario has there. It also marks the other tables as ours.
PUBLISHED_RUNS = "boltzdiv_published"
LEDGER_COLUMNS = "scenario text PRIMARY KEY, run_id text, published_at timestamptz"
# Every run has rows in these tables, so if one of them has none, the export must be repeated.
NEVER_EMPTY = (PUBLISHED_RUNS, "runs", "divisions", "players", "allocations")
# A table in a publication refuses deletes unless it has a primary key or this.
ADD_REPLICA_IDENTITY = "ALTER TABLE {} REPLICA IDENTITY FULL"
SYMBOLS_IN_ASCII = str.maketrans({"β": "beta", "×": "*", "−": "-"})
MAX_NAME_BYTES = 63
SYSTEM_COLUMNS = {"tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"}
POSTGRES_TYPES = {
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
"""A table's column names, each with its type in PostgreSQL."""


def publish_postgres(
    con: Connection, run: Row, target: PostgresTarget, scratch: Path, lock_timeout: float
) -> None:
    """Replace the scenario's rows, unless this run is there already. `con` is the store."""
    create_run_views(con, [run["run_id"]])
    wanted = {view: _columns_of(con, view) for view in VIEWS}
    wanted["players"] = _drop_other_runs_columns(con, run, wanted["players"])
    schema, deadline = identifier(target.schema), time.monotonic() + lock_timeout
    with connect_postgres(target.url, KEY) as server:
        # Altering tables blocks readers, so it is committed first, and the next pass copies the rows.
        while True:
            with server.transaction():
                _lock_schema(server, target.schema, lock_timeout)
                existing = _existing_tables(server, target.schema)
                if existing.keys() >= {*VIEWS, PUBLISHED_RUNS} and _has_run(server, schema, run):
                    return
                statements = _alter_statements(con, schema, existing, wanted)
                statements += _replica_identity_statements(server, target.schema)
                if not statements:
                    _create_missing_tables(server, target.schema, existing, wanted)
                    _replace_rows(con, server, schema, run, wanted, scratch / "view.csv")
                    return
                _alter_tables(server, statements, deadline)


def check_postgres(target: PostgresTarget) -> None:
    """Check that the export has the rights it needs, and would replace no table of the user's own."""
    with connect_postgres(target.url, KEY) as server:
        _existing_tables(server, target.schema)
        query = sql_file("missing_rights.sql", "boltzdiv_flows.steps.publish")
        missing = server.execute(
            query, {"schema": target.schema, "tables": [*VIEWS, PUBLISHED_RUNS]}
        )
        if rights := [right for (right,) in missing]:
            heading = f"{KEY}: the user {server.info.user!r} cannot publish without:"
            raise InputError(listing(heading, rights, remedy="Grant that, or correct the URL."))


def _lock_schema(server: "Server", schema: str, lock_timeout: float) -> None:
    """Keep other exports out until the transaction ends, and limit its wait for any lock."""
    milliseconds = int(min(max(1000 * lock_timeout, 1), 2**31 - 1))  # 0 would mean no limit
    # A stricter isolation level would hide what the previous holder of the lock has committed.
    server.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
    server.execute(f"SET LOCAL lock_timeout = {milliseconds}")
    server.execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [f"boltzdiv {schema}"])


def _has_run(server: "Server", schema: str, run: Row) -> bool:
    condition = f"WHERE run_id = {_quote(run['run_id'])} LIMIT 1"
    return all(
        server.execute(f"SELECT FROM {schema}.{table} {condition}").rowcount
        for table in NEVER_EMPTY
    )


def _quote(text: str) -> str:
    """Quote a value. With bound parameters, psycopg would take a % in a schema's name for one."""
    return "E" + literal(text.replace("\\", "\\\\"))


def _encodable(server: "Server", text: str) -> str:
    """Escape the characters that the database's encoding lacks. Different ids thus stay different."""
    encoding = server.info.parameter_status("server_encoding") or "UTF8"
    codec = encoding.replace("WIN", "cp").replace("KOI8", "koi8_")
    with suppress(LookupError):  # such as SQL_ASCII, which takes any text
        text = text.encode(codec, "backslashreplace").decode(codec)
    return text


def _postgres_name(name: str) -> str:
    """Return the name that a column has in PostgreSQL, which reserves some names and cuts long ones."""
    allowed = f"source_{name}" if name in SYSTEM_COLUMNS else name
    return allowed.encode()[:MAX_NAME_BYTES].decode(errors="ignore")


def _columns_of(con: Connection, view: str) -> Columns:
    columns = {}
    for name, kind, *_ in con.execute(f"DESCRIBE FROM run_{view}").fetchall():
        default = kind.replace("DECIMAL", "numeric") if kind.startswith("DECIMAL") else "text"
        columns[name] = POSTGRES_TYPES.get(kind, default)
    if len(set(map(_postgres_name, columns))) < len(columns):
        raise InputError(
            f"{KEY}: the names of two kept columns start with the same {MAX_NAME_BYTES} bytes, and "
            "PostgreSQL cuts names at that length. Shorten one."
        )
    return columns


def _drop_other_runs_columns(con: Connection, run: Row, columns: Columns) -> Columns:
    """The view `players` has every column that any run in the store kept. Export only this run's."""
    kept = runs.kept_of(con, run)
    own = {f"{prefix}{name}".lower() for name in kept for prefix in ("", "source_")}
    return {
        name: kind
        for name, kind in columns.items()
        if name.lower() in own or comment("players", name) != KEPT_COMMENT
    }


def _existing_tables(server: "Server", schema: str) -> dict[str, Columns]:
    """Describe the schema's tables that have our names. Refuse if boltzdiv did not make one."""
    query = """SELECT relname, attname, format_type(atttypid, atttypmod)
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
        WHERE nspname = %s AND relname = ANY(%s)"""
    tables: dict[str, Columns] = {}
    for table, column, kind in server.execute(query, [schema, [*VIEWS, PUBLISHED_RUNS]]):
        tables.setdefault(table, {})[column] = kind
    for table, columns in tables.items():
        if PUBLISHED_RUNS not in tables or not {"run_id", "scenario"} <= columns.keys():
            raise InputError(
                f"{KEY} would write to {schema}.{table}, which boltzdiv did not make. "
                "Set publish.postgres_schema to a schema of its own."
            )
    return tables


def _create_missing_tables(
    server: "Server", name: str, existing: dict[str, Columns], wanted: dict[str, Columns]
) -> None:
    schema = identifier(name)
    # CREATE SCHEMA IF NOT EXISTS would need the right to create one, even if it exists.
    if not server.execute("SELECT FROM pg_namespace WHERE nspname = %s", [name]).rowcount:
        server.execute(f"CREATE SCHEMA {schema}")
    if PUBLISHED_RUNS not in existing:
        server.execute(f"CREATE TABLE {schema}.{PUBLISHED_RUNS} ({LEDGER_COLUMNS})")
    for view, columns in wanted.items():
        if view not in existing:
            _create_table(server, f"{schema}.{view}", view, columns)


def _create_table(server: "Server", table: str, view: str, columns: Columns) -> None:
    definitions = [f"{identifier(_postgres_name(name))} {kind}" for name, kind in columns.items()]
    server.execute(f"CREATE TABLE {table} ({', '.join(definitions)})")
    server.execute(ADD_REPLICA_IDENTITY.format(table))
    server.execute(f"COMMENT ON TABLE {table} IS {_comment(view)}")
    server.execute(";".join(_comment_statement(table, view, name) for name in columns))


def _comment_statement(table: str, view: str, name: str) -> str:
    return f"COMMENT ON COLUMN {table}.{identifier(_postgres_name(name))} IS {_comment(view, name)}"


def _comment(view: str, column: str = "_") -> str:
    """Return a quoted comment in ASCII, which a database of any encoding can hold."""
    return _quote(comment(view, column).translate(SYMBOLS_IN_ASCII))


def _alter_statements(
    con: Connection, schema: str, existing: dict[str, Columns], wanted: dict[str, Columns]
) -> list[str]:
    """Return the statements that add missing columns, and widen those whose type is too narrow."""
    statements = []
    for view in wanted.keys() & existing.keys():
        for name, kind in wanted[view].items():
            table, column = f"{schema}.{view}", identifier(_postgres_name(name))
            old = existing[view].get(_postgres_name(name))
            if old is None:
                statements.append(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
                statements.append(_comment_statement(table, view, name))
            elif (wider := _wider_type(con, view, name, old, kind)) != old:
                statements.append(f"ALTER TABLE {table} ALTER COLUMN {column} TYPE {wider}")
    return statements


def _replica_identity_statements(server: "Server", schema: str) -> list[str]:
    """Return the statements for our tables that are in a publication and have no replica identity."""
    query = """SELECT c.oid::regclass::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = %s AND relname = ANY(%s) AND relreplident <> 'f'
        AND pg_get_replica_identity_index(c.oid) IS NULL
        AND (nspname, relname) IN (SELECT schemaname, tablename FROM pg_publication_tables)"""
    return [ADD_REPLICA_IDENTITY.format(*row) for row in server.execute(query, [schema, VIEWS])]


def _wider_type(con: Connection, view: str, name: str, old: str, new: str) -> str:
    """Return a type that holds both the column's old values and its new ones exactly."""
    if (old, new) == ("double precision", "bigint"):
        query = (
            f"SELECT true FROM run_{view} WHERE {identifier(name)} {TOO_LARGE_FOR_FLOAT} LIMIT 1"
        )
        return "text" if scalar(con, query) else old
    if old != new and old in ("bigint", "numeric") and new in ("bigint", "double precision"):
        return "numeric"
    return old if old == new else "text"


def _alter_tables(server: "Server", statements: list[str], deadline: float) -> None:
    """Even a waiting ALTER TABLE blocks new readers, so each attempt gives up quickly and is retried."""
    from psycopg import errors

    while True:
        try:
            with server.transaction():  # a savepoint, whose rollback frees the tables locked so far
                server.execute(";".join(["SET LOCAL lock_timeout = '200ms'", *statements]))
            return
        except errors.LockNotAvailable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        except errors.FeatureNotSupported as error:
            raise InputError(
                f"{KEY}: a kept column now needs a wider type, but {error.diag.message_detail}. "
                "Drop that view, run again, and then recreate the view."
            ) from None


def _replace_rows(
    con: Connection, server: "Server", schema: str, run: Row, wanted: dict[str, Columns], csv: Path
) -> None:
    scenario, run_id = _quote(_encodable(server, run["scenario"])), _quote(run["run_id"])
    for view, columns in wanted.items():
        server.execute(f"DELETE FROM {schema}.{view} WHERE scenario = {scenario}")
        _copy_rows(con, server, view, f"{schema}.{view}", columns, csv)
    server.execute(f"DELETE FROM {schema}.{PUBLISHED_RUNS} WHERE scenario = {scenario}")
    server.execute(f"INSERT INTO {schema}.{PUBLISHED_RUNS} VALUES ({scenario}, {run_id}, now())")


def _copy_rows(
    con: Connection, server: "Server", view: str, table: str, columns: Columns, csv: Path
) -> None:
    """Copy a view by way of a CSV file, so that memory use does not grow with the number of rows."""
    cells = ", ".join(
        # Text in PostgreSQL cannot hold a NUL character.
        f"replace({identifier(name)}::VARCHAR, chr(0), '\ufffd')"
        if kind == "text"
        else identifier(name)
        for name, kind in columns.items()
    )
    con.execute(
        f"COPY (SELECT {cells} FROM run_{view}) TO {literal(csv)} (FORMAT csv, HEADER false)"
    )
    names = ", ".join(identifier(_postgres_name(name)) for name in columns)
    with (
        server.cursor().copy(f"COPY {table} ({names}) FROM STDIN (FORMAT csv)") as copy,
        csv.open(encoding="utf-8", newline="") as file,
    ):
        while chunk := file.read(1 << 17):
            copy.write(_encodable(server, chunk))
            while server.pgconn.flush():  # or libpq would buffer all that the server has not taken
                select.select([], [server.fileno()], [], 1)
    csv.unlink()
