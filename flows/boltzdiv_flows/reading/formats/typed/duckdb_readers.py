"""Read the formats that DuckDB opens by itself: Parquet files and DuckDB databases."""

import re
from functools import partial
from pathlib import Path

import duckdb

from boltzdiv_errors import InputError, StoreBusyError, suggestion
from boltzdiv_flows.reading.pieces import FILE, Piece, stamp_of
from boltzdiv_flows.reading.table import Column, ReadRequest, Table
from boltzdiv_sql.database import (
    file_literal,
    first_line,
    identifier,
    literal,
    parquet_files,
    scalar,
)

FITS_BIGINT = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}
DOUBLE_DIGITS = 15  # a DOUBLE holds every whole number with this many digits exactly


def read_parquet(request: ReadRequest) -> Table:
    format_name = "data frame" if request.spec.is_frame else "Parquet"
    try:
        table = _create_view(request, parquet_files([request.path]), {"format": format_name})
    except duckdb.Error as error:
        raise InputError(
            f"{request.label} is a truncated or damaged Parquet file ({first_line(error)}). "
            "Copy or export it again."
        ) from None
    table.categories = partial(_parquet_categories, request.path)
    # DuckDB renames a column to name_1 if an earlier name differs only in case. Undo that.
    names = {name.lower() for name in table.names}
    if any(re.fullmatch(r".*_\d+", name) and name.rpartition("_")[0] in names for name in names):
        from pyarrow.parquet import read_schema

        pairs = zip(table.columns, read_schema(request.path).names, strict=True)
        table.columns = [column._replace(name=name) for column, name in pairs]
    if "file_row_number" not in map(str.lower, table.names):  # pieces need DuckDB's own one
        table.pieces = partial(_row_group_pieces, request, len(table.columns))
    return table


def read_duckdb(request: ReadRequest) -> Table:
    con, spec, database = request.con, request.spec, f"{request.relation}_file"
    try:
        con.execute(f"ATTACH {literal(request.path)} AS {database} (READ_ONLY, TYPE duckdb)")
        catalog = con.execute(
            "SELECT table_schema, table_name, table_type FROM information_schema.tables "
            "WHERE table_catalog = ? ORDER BY ALL",
            [database],
        ).fetchall()
        tables = {
            name if schema == "main" else f"{schema}.{name}": (schema, name, table_type)
            for schema, name, table_type in catalog
        }
        wanted = (spec.table or "").removeprefix("main.").casefold()
        matches = [name for name in tables if name.casefold() == wanted or not wanted]
        if not matches or (len(matches) > 1 and not spec.any_table):
            problem = f"has no table {spec.table!r}" if wanted else f"holds {len(tables)} tables"
            remedy = f"Set table under [{spec.section}]. {suggestion(wanted, tables)}"
            raise InputError(f"{request.label} {problem}. {remedy}")
        schema, name, table_type = tables[matches[0]]
        facts = {"format": "DuckDB", "table": matches[0]}
        if table_type == "VIEW":  # it may read other files, which the input hash does not cover
            facts["view"] = "yes, so no run is reused"
        return _create_view(request, f"{database}.{identifier(schema)}.{identifier(name)}", facts)
    except duckdb.Error as error:
        if "lock" in str(error).split():
            raise StoreBusyError(
                f"{request.label} is open for writing elsewhere: {first_line(error)}. "
                "Close it there and run again."
            ) from None
        raise InputError(
            f"{request.label} cannot be read ({first_line(error)}). Export the table as Parquet."
        ) from None


def typed_column(name: str, cell: str, sql_type: str) -> Column:
    """The `Column` for the SQL expression `cell`, which has the DuckDB type `sql_type`."""
    text, number = f"{cell}::VARCHAR", f"{cell}::DOUBLE"
    if sql_type in FITS_BIGINT:
        return Column(name, text, None, number, cell, "BIGINT")
    if sql_type in ("UBIGINT", "HUGEINT", "UHUGEINT"):
        return Column(name, text, None, number)
    if sql_type.startswith(("DOUBLE", "FLOAT", "DECIMAL")) and not sql_type.endswith("]"):
        # Data frames turn whole numbers into floats, so the id 7.0 is "7" and NaN is a blank.
        text = f"CASE WHEN NOT isnan({number}) THEN regexp_replace({text}, '\\.0+$', '') END"
        if sql_type == "FLOAT":  # a direct cast would turn 0.1 into 0.10000000149
            number = f"{cell}::VARCHAR::DOUBLE"
        if decimal := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql_type):
            precision, scale = map(int, decimal.groups())
            # It may hold long account numbers, so its values decide whether it is kept as text.
            if scale == 0 or precision - scale > DOUBLE_DIGITS:
                return Column(name, text, None, number)
        return Column(name, text, None, number, number, "DOUBLE")
    if sql_type == "BOOLEAN":
        return Column(name, text, None, number, cell, sql_type)
    if sql_type in ("DATE", "TIME", "TIMESTAMP") or sql_type.startswith("TIMESTAMP_"):
        return Column(name, text, text, None, cell, sql_type.partition("_")[0])
    return Column(name, text, text)


def _create_view(request: ReadRequest, source: str, facts: dict[str, str]) -> Table:
    schema = request.con.execute(f"DESCRIBE FROM {source}").fetchall()
    aliases = ", ".join(f"c{index}" for index in range(len(schema)))
    request.con.execute(f"CREATE VIEW {request.relation} ({aliases}) AS FROM {source}")
    columns = [typed_column(name, f"c{i}", kind) for i, (name, kind, *_) in enumerate(schema)]
    enums = {
        one: kind for one, (_, kind, *_) in zip(columns, schema, strict=True) if kind[:5] == "ENUM("
    }

    def categories(column: Column) -> list[str]:
        query = f"SELECT enum_range(NULL::{enums.get(column)})"
        return scalar(request.con, query) if column in enums else []

    return Table(request.label, request.relation, columns, facts, categories=categories)


def _parquet_categories(path: Path, column: Column) -> list[str]:
    """pandas and Arrow mark a dictionary as ordered. polars lists an Enum's values in the schema."""
    import polars as pl
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        field = next((one for one in file.schema_arrow if one.name == column.name), None)
        if field is None or not hasattr(field.type, "ordered"):
            return []
        dtype = pl.DataFrame(pa.schema([field]).empty_table()).dtypes[0]
        if isinstance(dtype, pl.Enum):
            return dtype.categories.to_list()
        if not field.type.ordered or not file.metadata.num_rows:
            return []
        values = file.read_row_group(0, [column.name]).column(0).chunk(0).dictionary
        return list(map(str, values.to_pylist()))


def _row_group_pieces(request: ReadRequest, width: int) -> list[Piece]:
    metadata = f"parquet_metadata({file_literal(request.path)})"
    row_groups = f"SELECT DISTINCT row_group_id, row_group_num_rows FROM {metadata} ORDER BY 1"
    aliases = ", ".join(f"c{index}" for index in range(width))
    reader = f"read_parquet({FILE}, hive_partitioning = false, file_row_number = true)"
    query = f"SELECT {aliases} FROM {reader} file({aliases})"
    path, stamp, start, pieces = request.path.absolute(), stamp_of(request.path), 0, []
    for _, rows in request.con.execute(row_groups).fetchall():
        if rows:
            pieces.append(Piece(path, stamp, query, False, start, start + rows, rows))
        start += rows
    return pieces
