"""Write a run's views to an Excel workbook, a CSV file or a Parquet file."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from boltzdiv.analysis.formatting import money
from boltzdiv.analysis.query import sorted_view_query, stream_rows
from boltzdiv.analysis.run_config import scenario_keys
from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_sql.database import Connection, Row, identifier, literal, scalar, supported_folder
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.runs import kept_of

MAX_SHEET_ROWS = 1_048_575  # Excel's limit, less one for the header.
MAX_CELL_LENGTH = 32_767
FORMULA_START = r"^[=+\-@\t\r]"
PHONE_NUMBER = r"\+\d[\d ]{6,}"  # It can do no harm as a formula, and a payment may be sent to it.


def export(con: Connection, run: Row, path: Path, views: list[str]) -> dict[str, int]:
    """Write the views, or the default ones if none is given. Return each view's row count."""
    suffix = path.suffix.lower()
    if suffix not in (".xlsx", ".csv", ".parquet"):
        raise InputError(f"{path} does not name a format. End it in .xlsx, .csv or .parquet.")
    if not views:
        views = _default_sheets(run) if suffix == ".xlsx" else ["allocations"]
    views = list(dict.fromkeys(views))
    if len(views) > 1 and suffix != ".xlsx":
        raise InputError(f"A {suffix} file holds one view. Give --view once, or export to .xlsx.")

    # Each view is created twice, as run_NAME and plain_NAME, and run_NAME is exported. To add the
    # columns of players.keep, run_NAME is redefined as a query on plain_NAME.
    for prefix in ("run_", "plain_"):
        create_run_views(con, [run["run_id"]], prefix)
    for view in views:
        sorted_view_query(con, view)  # Reports an unknown view before anything is written.
        _add_kept_columns(con, run, view)
    with atomic_write(path) as temporary:
        if suffix == ".xlsx":
            return _write_workbook(con, views, temporary)
        return {views[0]: _write_csv_or_parquet(con, views[0], temporary, suffix)}


def _default_sheets(run: Row) -> list[str]:
    measures = scenario_keys(run, "measures")
    has_content = {
        "allocations": True,
        "good_allocations": len(run["goods"]) > 1,
        "divisions": True,
        "level_allocations": scenario_keys(run, "pool").get("levels"),
        "breakdown": measures.get("by") or measures.get("count"),
        "rejects": run["rows_rejected"],
    }
    return [view for view in has_content if has_content[view]]


def _add_kept_columns(con: Connection, run: Row, view: str) -> None:
    """Append the columns of `players.keep`, such as names, to a view that lists players."""
    columns = con.sql(f"FROM run_{view}").columns
    if view == "players" or "player_id" not in columns or not (kept := kept_of(con, run)):
        return
    added = ", ".join(
        f"m.{stored_as} AS {identifier(f'source_{name}' if name.lower() in columns else name)}"
        for name, (stored_as, _) in kept.items()
    )
    con.execute(
        f"""CREATE OR REPLACE TEMP VIEW run_{view} AS SELECT v.*, {added} FROM plain_{view} v
            JOIN run_members m ON m.group_id = v.group_id AND m.player_id = v.player_id"""
    )


def _write_csv_or_parquet(con: Connection, view: str, path: Path, suffix: str) -> int:
    columns = "*"
    if suffix == ".csv":
        described = con.execute(f"DESCRIBE run_{view}").fetchall()
        columns = ", ".join(_csv_column(name, sql_type) for name, sql_type, *_ in described)
    with supported_folder(path.parent) as folder:
        target = f"{literal(folder / path.name)} (FORMAT {suffix[1:]}, USE_TMP_FILE false)"
        query = f"SELECT {columns} {sorted_view_query(con, view)}"
        return int(scalar(con, f"COPY ({query}) TO {target}"))


def _csv_column(name: str, sql_type: str) -> str:
    """Return SQL for one CSV column. A leading apostrophe stops text being run as a formula."""
    cell = identifier(name)
    if sql_type == "VARCHAR":
        escaped = rf"regexp_replace({cell}, {literal(FORMULA_START)}, '''\0')"
        cell = f"if(regexp_full_match({cell}, {literal(PHONE_NUMBER)}), {cell}, {escaped})"
    elif sql_type.startswith("DECIMAL"):  # Drop trailing zeros after the second decimal place.
        cell = rf"regexp_replace({cell}::VARCHAR, '(\.\d\d\d*?)0+$', '\1')"
    return f"{cell} AS " + identifier(f"'{name}" if name[0] in "=+-@" else name)


def _write_workbook(con: Connection, views: list[str], path: Path) -> dict[str, int]:
    import xlsxwriter
    from xlsxwriter.exceptions import XlsxFileError

    counts = {view: int(scalar(con, f"SELECT count(*) FROM run_{view}")) for view in views}
    for view, count in counts.items():
        if count > MAX_SHEET_ROWS:
            raise InputError(
                f"{view} has {count:,} rows, and a sheet holds {MAX_SHEET_ROWS:,}. Nothing was written. "
                "Export to .csv or .parquet, or choose other views with --view."
            )
    options = {"constant_memory": True, "nan_inf_to_errors": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            styles = {
                "header": book.add_format({"bold": True}),
                "text": book.add_format({"num_format": "@"}),
                "money": book.add_format({"num_format": "0.00####"}),
            }
            for view in views:
                _write_sheet(con, view, book.add_worksheet(view), styles)
    except XlsxFileError as error:
        raise BoltzdivError(
            f"The workbook could not be written: {error}. Check the disk."
        ) from None
    return counts


def _write_sheet(con: Connection, view: str, sheet: Any, styles: dict[str, Any]) -> None:
    names = [field[0] for field in con.execute(sorted_view_query(con, view)).description]
    sheet.freeze_panes(1, 0)
    for column, name in enumerate(names):
        width = 24 if name in ("run_id", "scenario") else max(len(name) + 2, 14)
        sheet.set_column(column, column, width)
        sheet.write_string(0, column, name, styles["header"])
    for line, row in enumerate(stream_rows(con), 1):
        for column, cell in enumerate(row):
            if type(cell) is float or (type(cell) is int and abs(cell) < 10**15):
                sheet.write_number(line, column, cell)
            elif isinstance(cell, Decimal) and Decimal(f"{cell:.15g}") == cell:
                sheet.write_number(line, column, float(cell), styles["money"])
            elif cell is not None:  # Text, or a number of more than the 15 digits that Excel keeps.
                text = money(cell) if isinstance(cell, Decimal) else str(cell)
                if len(text) > MAX_CELL_LENGTH:
                    raise InputError(
                        f"{view}.{names[column]} is too long for a cell. Export to .csv."
                    )
                # XlsxWriter would write such a string as raw XML, unless it comes in pieces.
                if text.startswith("<r>") and text.endswith("</r>"):
                    sheet.write_rich_string(
                        line, column, text[0], text[1], text[2:], styles["text"]
                    )
                else:
                    sheet.write_string(line, column, text, styles["text"])
