"""Parquet files and DuckDB tables, whose columns have types."""

import re
from functools import partial
from itertools import accumulate

import duckdb
import numpy as np

from boltzdiv_errors import InputError, StoreBusyError, suggestion
from boltzdiv_flows.reading.pieces import FILE, Piece, stamp_of
from boltzdiv_flows.reading.table import Column, ReadRequest, Table
from boltzdiv_sql.database import file_literal, first_line, identifier, literal, parquet_files

WHOLE = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
FRACTIONAL = ("DOUBLE", "FLOAT", "DECIMAL")
FLOAT_DIGITS = 15
PLAIN = {"BOOLEAN", "DATE", "TIME", "TIMESTAMP"}


def read_parquet(request: ReadRequest) -> Table:
    kind = "data frame" if request.spec.is_frame else "Parquet"
    try:
        table = _table(request, parquet_files([request.path]), {"format": kind})
    except duckdb.Error as error:
        raise InputError(
            f"{request.label} is a cut-off or damaged Parquet file ({first_line(error)}). "
            "Copy or export it again."
        ) from None
    if _may_be_renamed(table.names):
        from pyarrow.parquet import read_schema

        names = read_schema(request.path).names
        table.columns = [
            c._replace(name=name) for c, name in zip(table.columns, names, strict=True)
        ]
    if "file_row_number" not in map(str.lower, table.names):
        table.pieces = partial(_row_groups, request, len(table.columns))
    return table


def _may_be_renamed(names: list[str]) -> bool:
    """DuckDB numbers a name that differs from an earlier one only in case."""
    folded = {name.lower() for name in names}
    return any(
        re.fullmatch(r".*_\d+", name) and name.rpartition("_")[0] in folded for name in folded
    )


def _row_groups(request: ReadRequest, width: int) -> list[Piece]:
    metadata = f"parquet_metadata({file_literal(request.path)})"
    found = request.con.execute(
        f"SELECT DISTINCT row_group_id, row_group_num_rows FROM {metadata} ORDER BY 1"
    ).fetchall()
    names = ", ".join(f"c{at}" for at in range(width))
    reader = f"read_parquet({FILE}, hive_partitioning = false, file_row_number = true)"
    query = f"SELECT {names} FROM {reader} file({names})"
    path, stamp, ends = (
        request.path.absolute(),
        stamp_of(request.path),
        accumulate(rows for _, rows in found),
    )
    return [
        Piece(path, stamp, query, False, end - rows, end, rows)
        for (_, rows), end in zip(found, ends, strict=True)
        if rows
    ]


def read_duckdb(request: ReadRequest) -> Table:
    con, spec, database = request.con, request.spec, f"{request.relation}_file"
    try:
        con.execute(f"ATTACH {literal(request.path)} AS {database} (READ_ONLY, TYPE duckdb)")
        found = con.execute(
            "SELECT table_schema, table_name, table_type FROM information_schema.tables "
            "WHERE table_catalog = ? ORDER BY ALL",
            [database],
        ).fetchall()
        tables = {
            name if schema == "main" else f"{schema}.{name}": (schema, name)
            for schema, name, _ in found
        }
        wanted = (spec.table or "").removeprefix("main.").casefold()
        chosen = [name for name in tables if name.casefold() == wanted or not wanted]
        if not chosen or (len(chosen) > 1 and not spec.any_table):
            problem = f"has no table {spec.table!r}" if wanted else f"holds {len(tables)} tables"
            raise InputError(
                f"{request.label} {problem}. Set table under [{spec.section}]. "
                + suggestion(wanted, tables)
            )
        source = ".".join([database, *map(identifier, tables[chosen[0]])])
        return _table(
            request,
            source,
            {"format": "DuckDB", "table": chosen[0]}
            | (
                {"view": "yes, so no run is reused"}
                if (*tables[chosen[0]], "VIEW") in found
                else {}
            ),
        )
    except duckdb.Error as error:
        if "lock" in str(error).split():
            raise StoreBusyError(
                f"{request.label} is open for writing elsewhere: {first_line(error)}. "
                "Close it there and run again."
            ) from None
        raise InputError(
            f"{request.label} cannot be read ({first_line(error)}). Export the table as Parquet."
        ) from None


def _table(request: ReadRequest, source: str, facts: dict[str, str]) -> Table:
    described = request.con.execute(f"DESCRIBE FROM {source}").fetchall()
    aliases = ", ".join(f"c{at}" for at in range(len(described)))
    request.con.execute(f"CREATE VIEW {request.relation} ({aliases}) AS FROM {source}")
    columns = [typed_column(name, f"c{at}", kind) for at, (name, kind, *_) in enumerate(described)]
    return Table(
        request.label, request.relation, columns, partial(np.add, 1), line_word="row", facts=facts
    )


def typed_column(name: str, cell: str, kind: str) -> Column:
    text, number = f"{cell}::VARCHAR", f"{cell}::DOUBLE"
    if kind in WHOLE:
        return Column(name, text, None, number, cell, "BIGINT")
    if kind in ("UBIGINT", "HUGEINT", "UHUGEINT"):
        return Column(name, text, None, number)
    if kind.startswith(FRACTIONAL) and not kind.endswith("]"):
        # An id of 7 that a data frame has turned into 7.0 is still 7, and its NaN is no id.
        text = f"CASE WHEN NOT isnan({number}) THEN regexp_replace({text}, '\\.0+$', '') END"
        if kind == "FLOAT":  # by way of its digits, or 0.1 would become 0.10000000149
            number = f"{cell}::VARCHAR::DOUBLE"
        digits = re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", kind)
        if digits and (digits[2] == "0" or int(digits[1]) - int(digits[2]) > FLOAT_DIGITS):
            return Column(name, text, None, number)  # its cells decide, as it may hold accounts
        return Column(name, text, None, number, number, "DOUBLE")
    if kind == "BOOLEAN":
        return Column(name, text, None, number, cell, kind)
    if kind in PLAIN or kind.startswith("TIMESTAMP_"):
        return Column(name, text, text, None, cell, kind if kind in PLAIN else "TIMESTAMP")
    return Column(name, text, text)
