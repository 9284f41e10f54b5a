"""A PostgreSQL table or query, streamed by COPY in one snapshot."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from boltzdiv_errors import InputError, suggestion
from boltzdiv_flows.reading.formats.typed.duckdb_readers import typed_column
from boltzdiv_flows.reading.table import Column, ReadRequest, Table, normalize_name
from boltzdiv_flows.remote.postgres import connect_postgres
from boltzdiv_flows.scenario import limits
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_sql.database import file_literal, identifier

if TYPE_CHECKING:
    import psycopg

# By the type's id: how PostgreSQL is to write it, and how DuckDB is to read it. The rest is text.
TYPES = {
    16: ("{}", "BOOLEAN"),
    **dict.fromkeys([20, 21, 23], ("{}", "BIGINT")),
    **dict.fromkeys([700, 701], ("{}", "DOUBLE")),
    790: ("{}::numeric", "NUMERIC"),
    1700: ("{}", "NUMERIC"),
    1082: ("{}", "DATE"),
    1083: ("{}", "TIME"),
    1114: ("{}", "TIMESTAMP"),
    1184: ("{} AT TIME ZONE 'UTC'", "TIMESTAMP"),
}
TEXT = ("{}::text", "VARCHAR")
END = re.compile(r";[;\s]*(--[^\n']*\s*)?$")
LABELS = 6  # the first columns, where a total would be named


def read_postgres(request: ReadRequest, scratch: Path) -> Table:
    spec, copy = request.spec, scratch / f"{request.relation}.csv"
    with connect_postgres(spec.pattern, f"{spec.section}.source") as server:
        server.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        query = END.sub("", spec.query) if spec.query else f"TABLE {_table_name(server, spec)}"
        # As a binary query it can hold only one statement.
        described = (
            server.execute(f"SELECT * FROM ({query}\n) q LIMIT 0", binary=True).description or []
        )
        types = [TYPES.get(column.type_code, TEXT) for column in described]
        cells = [
            written.format(f"c{at}")
            if at < LABELS or normalize_name(column.name) in request.wanted or not request.wanted
            else "NULL"
            for at, (column, (written, _)) in enumerate(zip(described, types, strict=True))
        ]
        names = ", ".join(f"c{at}" for at in range(len(described)))
        # The first cell keeps a row of one NULL from being a blank line.
        statement = f"COPY (SELECT 0, {', '.join(cells)} FROM ({query}\n) q({names})) TO STDOUT (FORMAT csv)"
        with server.cursor().copy(statement) as rows, copy.open("wb", buffering=1 << 22) as file:
            file.writelines(rows)
    if not copy.stat().st_size:
        raise InputError(
            f"{request.label} has no rows. Fill it, or correct {spec.section}.{'query' if spec.query else 'table'}."
        )
    kinds = "".join(
        f", 'c{at}': '{kind.replace('NUMERIC', 'VARCHAR')}'" for at, (_, kind) in enumerate(types)
    )
    request.con.execute(
        f"""CREATE VIEW {request.relation} AS FROM read_csv(
            {file_literal(copy)}, columns = {{'start': 'TINYINT'{kinds}}}, header = false, delim = ',',
            quote = '"', escape = '"', new_line = '\\n', auto_detect = false, hive_partitioning = false,
            max_line_size = {4 * limits.LINE_CHARACTERS})"""
    )
    columns = [_column(column.name, f"c{at}", types[at][1]) for at, column in enumerate(described)]
    facts = {"format": "PostgreSQL", "database": "yes, so no run is reused"}
    return Table(
        request.label, request.relation, columns, partial(np.add, 1), line_word="row", facts=facts
    )


def _column(name: str, cell: str, kind: str) -> Column:
    if kind != "NUMERIC":
        return typed_column(name, cell, kind)
    # As an id or a kept account number it keeps all its digits, which a float would not.
    text, number = rf"nullif(regexp_replace({cell}, '\.0+$', ''), 'NaN')", f"{cell}::DOUBLE"
    return Column(name, text, None, number)


def _table_name(server: "psycopg.Connection[Any]", spec: SourceSpec) -> str:
    """Looked up, so that it is only ever a name. It may start with its schema."""
    rows = server.execute(
        """SELECT nspname, relname, pg_table_is_visible(c.oid)
           FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
           WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)'"""
    ).fetchall()
    known = {f"{schema}.{name}": (schema, name) for schema, name, _ in rows}
    known |= {name: (schema, name) for schema, name, is_visible in rows if is_visible}
    wanted = spec.table or ""
    alike = [name for name in known if name.casefold() == wanted.casefold()]
    if wanted not in known and len(alike) != 1:
        raise InputError(
            f"{spec.pattern} has no table {wanted!r}. Correct {spec.section}.table. {suggestion(wanted, known)}"
        )
    return ".".join(map(identifier, known.get(wanted) or known[alike[0]]))
