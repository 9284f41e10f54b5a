"""Read a PostgreSQL table or query: COPY it to a scratch CSV file, from one consistent snapshot."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.formats.typed.duckdb_readers import typed_column
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, is_currency_name
from boltzdiv_flows.reading.total_labels import LEADING_COLUMNS
from boltzdiv_flows.remote.postgres import connect_postgres
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import file_literal, identifier

if TYPE_CHECKING:
    import psycopg

# By PostgreSQL's type OID: the expression that exports a column, and the type to read it as.
# NUMERIC is read as VARCHAR, so that it keeps all its digits.
TYPES = {
    16: ("{}", "BOOLEAN"),
    **dict.fromkeys([20, 21, 23], ("{}", "BIGINT")),
    **dict.fromkeys([700, 701], ("{}", "DOUBLE")),
    790: ("{}::numeric", "NUMERIC"),  # money
    1700: ("{}", "NUMERIC"),
    1082: ("{}", "DATE"),
    1083: ("{}", "TIME"),
    1114: ("{}", "TIMESTAMP"),
    1184: ("{} AT TIME ZONE 'UTC'", "TIMESTAMP"),
}
OTHER_TYPE = ("{}::text", "VARCHAR")
BYTEA = 17
START_OF_TEXT = "left({}::text, 200)"
# Values are copied as text, whose form must not depend on the server's settings.
BEGIN = """BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = UTC; SET LOCAL extra_float_digits = 3"""
# If this process is killed, the server should stop the query. It can from version 14, on Linux.
STOP_WITHOUT_CLIENT = """SELECT set_config(name, '1s', true) FROM pg_settings
    WHERE name = 'client_connection_check_interval' AND version() ~ 'linux'"""
ENUM_LABELS = """SELECT enumtypid, array_agg(enumlabel::text ORDER BY enumsortorder)
    FROM pg_enum GROUP BY enumtypid"""
TRAILING_SEMICOLON = re.compile(r";[;\s]*(--[^\n']*\s*)?$")


def read_postgres(request: ReadRequest, scratch: Path) -> Table:
    spec, csv_path = request.spec, scratch / f"{request.relation}.csv"
    schema, enums, warnings = _copy_to_csv(request, csv_path)
    if not csv_path.stat().st_size:
        key = f"{spec.section}.{'query' if spec.query else 'table'}"
        problem = f"{request.label} has no rows. Fill it, or correct {key}."
        raise InputError(" ".join([problem, *warnings]))
    csv_types = ", ".join(
        f"'c{index}': '{sql_type.replace('NUMERIC', 'VARCHAR')}'"
        for index, (_, sql_type) in enumerate(schema)
    )
    request.con.execute(
        f"""CREATE VIEW {request.relation} AS FROM read_csv(
            {file_literal(csv_path)}, columns = {{'filler': 'TINYINT', {csv_types}}}, header = false, delim = ',',
            quote = '"', escape = '"', new_line = '\\n', auto_detect = false, hive_partitioning = false,
            max_line_size = {4 * limits.LINE_CHARACTERS})"""
    )
    columns = [_column(name, f"c{i}", sql_type) for i, (name, sql_type) in enumerate(schema)]
    facts = {"format": "PostgreSQL", "database": "yes, so no run is reused"}
    table = Table(request.label, request.relation, columns, facts, warnings=warnings)
    table.categories = lambda column: enums[column.name]
    return table


def _copy_to_csv(
    request: ReadRequest, path: Path
) -> tuple[list[tuple[str, str]], dict[str, list[str]], list[str]]:
    """Return each column's name and type, its values if it is an enum, and the warnings.

    Unneeded columns are written as NULL.
    """
    spec = request.spec
    with connect_postgres(spec.pattern, f"{spec.section}.source") as server:
        server.execute(f"{BEGIN}; {STOP_WITHOUT_CLIENT}")
        query = TRAILING_SEMICOLON.sub("", spec.query or "") or _table_query(server, request)
        # The binary protocol allows only one statement, so the query cannot smuggle in a second.
        no_rows = server.execute(f"SELECT * FROM ({query}\n) q LIMIT 0", binary=True)
        schema, exports = [], []
        for index, column in enumerate(no_rows.description or []):
            export, sql_type = TYPES.get(column.type_code, OTHER_TYPE)
            if request.wants(column.name) or is_currency_name(column.name):
                exports.append(export.format(f"c{index}"))
            elif column.type_code == BYTEA or (request.wanted and index >= LEADING_COLUMNS):
                exports.append("NULL")
            else:  # it may label the row as a total, or `init` may suggest it
                exports.append(
                    (export if sql_type != "VARCHAR" else START_OF_TEXT).format(f"c{index}")
                )
            schema.append((column.name, sql_type))
        aliases = ", ".join(f"c{index}" for index in range(len(schema)))
        # Without the filler 0, a row with a single NULL would be a blank line.
        statement = f"COPY (SELECT 0, {', '.join(exports)} FROM ({query}\n) q({aliases})) TO STDOUT (FORMAT csv)"
        with server.cursor().copy(statement) as rows, path.open("wb", buffering=1 << 22) as file:
            file.writelines(rows)
        labels = dict(server.execute(ENUM_LABELS).fetchall())
        enums = {one.name: labels.get(one.type_code, []) for one in no_rows.description or []}
        warnings = _row_security_warnings(server, query, request.label)
        server.commit()  # or a pooler would have to discard the session
    return schema, enums, warnings


def _row_security_warnings(server: "psycopg.Connection[Any]", query: str, label: str) -> list[str]:
    """With row_security off, the server refuses a query that a policy would filter.

    Unlike the function row_security_active, this covers all tables behind a query or a view.
    """
    from psycopg.errors import InsufficientPrivilege

    try:
        with server.transaction(force_rollback=True):
            server.execute(f"SET LOCAL row_security = off; SELECT FROM ({query}\n) q LIMIT 0")
    except InsufficientPrivilege as error:
        return [
            f"{label}: row-level security may hide rows from this user ({error.diag.message_primary}). "
            "Only the visible rows are used. Check their number, or connect as a user who sees all rows."
        ]
    return []


def _column(name: str, cell: str, sql_type: str) -> Column:
    if sql_type != "NUMERIC":
        return typed_column(name, cell, sql_type)
    # As text it keeps all its digits, which matters for an id or an account number.
    text = rf"nullif(regexp_replace({cell}, '\.0+$', ''), 'NaN')"
    return Column(name, text, None, f"{cell}::DOUBLE")


def _table_query(server: "psycopg.Connection[Any]", request: ReadRequest) -> str:
    """Select the columns that the user may read. A needed one stays in, for the server to refuse."""
    table = _quoted_table(server, request.spec)
    columns = server.execute(
        """SELECT attname, has_column_privilege(attrelid, attnum, 'SELECT') FROM pg_attribute
           WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum""",
        [table],
    )
    names = [name for name, is_readable in columns if is_readable or request.wants(name)]
    return f"SELECT {', '.join(map(identifier, names))} FROM {table}"


def _quoted_table(server: "psycopg.Connection[Any]", spec: SourceSpec) -> str:
    """Look up `table` or `schema.table` in the catalog, so that it can never be run as SQL."""
    catalog = server.execute(
        """SELECT nspname, relname, pg_table_is_visible(c.oid)
           FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
           WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)'"""
    ).fetchall()
    tables = {f"{schema}.{name}": (schema, name) for schema, name, _ in catalog}
    tables |= {name: (schema, name) for schema, name, is_visible in catalog if is_visible}
    wanted = spec.table or ""
    matches = [name for name in tables if name.casefold() == wanted.casefold()]
    if wanted not in tables and len(matches) != 1:
        remedy = f"Correct {spec.section}.table. {suggestion(wanted, tables)}"
        raise InputError(f"{spec.pattern} has no table {wanted!r}. {remedy}")
    return ".".join(map(identifier, tables.get(wanted) or tables[matches[0]]))
