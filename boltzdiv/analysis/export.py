"""A run's views as a workbook, CSV or Parquet."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from boltzdiv.analysis.formatting import money
from boltzdiv.analysis.query import ordered, stream
from boltzdiv.analysis.run_config import settings_of
from boltzdiv_errors import BoltzdivError, InputError
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_sql.database import Connection, Row, identifier, literal, scalar, supported_folder
from boltzdiv_sql.run_views import create_run_views
from boltzdiv_sql.runs import kept_of

SHEET_ROWS = 1_048_575  # below the header
CELL_CHARACTERS = 32_767
FORMULA_START = r"^[=+\-@\t\r]"


def export(con: Connection, run: Row, path: Path, views: list[str] | None) -> dict[str, int]:
    """Returns how many rows of each view were written."""
    kind = path.suffix.lower()
    if kind not in (".xlsx", ".csv", ".parquet"):
        raise InputError(f"{path} does not name a format. End it in .xlsx, .csv or .parquet.")
    usual = ["allocations"]
    if kind == ".xlsx":
        usual += ["good_allocations"] * (len(run["goods"]) > 1) + ["divisions"]
        settings = settings_of(run)
        usual += ["level_allocations"] * ("pool.levels.1.by" in settings)
        usual += ["breakdown"] * any(
            key.startswith(("measures.by.", "measures.count.")) for key in settings
        )
        usual += ["rejects"] * bool(run["rows_rejected"])
    views = list(dict.fromkeys(views or usual))
    if len(views) > 1 and kind != ".xlsx":
        raise InputError(f"A {kind} file holds one view. Give --view once, or export to .xlsx.")

    for prefix in ("run_", "plain_"):
        create_run_views(con, [run["run_id"]], prefix)
    for view in views:
        ordered(con, view)  # an unknown one is told before anything is written
        _add_kept(con, run, view)
    with atomic_write(path) as draft:
        if kind == ".xlsx":
            return dict(zip(views, _workbook(con, views, draft), strict=True))
        return {views[0]: _copy(con, views[0], draft, kind)}


def _add_kept(con: Connection, run: Row, view: str) -> None:
    """Put the columns of players.keep after those of any view of players, since payroll needs names."""
    columns = con.sql(f"FROM run_{view}").columns
    if view == "players" or "player_id" not in columns or not (kept := kept_of(con, run)):
        return
    added = ", ".join(
        f"m.{slot} AS {identifier('source_' * (name.lower() in columns) + name)}"
        for name, (slot, _) in kept.items()
    )
    con.execute(
        f"""CREATE OR REPLACE TEMP VIEW run_{view} AS SELECT v.*, {added} FROM plain_{view} v
            JOIN run_members m ON m.group_id = v.group_id AND m.player_id = v.player_id"""
    )


def _copy(con: Connection, view: str, path: Path, kind: str) -> int:
    columns = "*"
    if kind == ".csv":
        described = con.execute(f"DESCRIBE run_{view}").fetchall()
        columns = ", ".join(_csv_column(name, sql_type) for name, sql_type, *_ in described)
    with supported_folder(path.parent) as folder:
        target = f"{literal(folder / path.name)} (FORMAT {kind[1:]}, USE_TMP_FILE false)"
        return int(scalar(con, f"COPY (SELECT {columns} {ordered(con, view)}) TO {target}"))


def _csv_column(name: str, sql_type: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    cell = identifier(name)
    if sql_type == "VARCHAR":
        cell = rf"regexp_replace({cell}, {literal(FORMULA_START)}, '''\0')"
    elif sql_type.startswith("DECIMAL"):
        cell = rf"regexp_replace({cell}::VARCHAR, '(\.\d\d\d*?)0+$', '\1')"
    return f"{cell} AS " + identifier("'" * (name[0] in "=+-@") + name)


def _workbook(con: Connection, views: list[str], path: Path) -> list[int]:
    import xlsxwriter
    from xlsxwriter.exceptions import XlsxFileError

    counts = [int(scalar(con, f"SELECT count(*) FROM run_{view}")) for view in views]
    for view, count in zip(views, counts, strict=True):
        if count > SHEET_ROWS:
            raise InputError(
                f"{view} has {count:,} rows, and a sheet holds {SHEET_ROWS:,}. Nothing was written. "
                "Export to .csv or .parquet, or choose other views with --view."
            )
    options = {"constant_memory": True, "nan_inf_to_errors": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            styles = {
                "head": book.add_format({"bold": True}),
                "text": book.add_format({"num_format": "@"}),
                "money": book.add_format({"num_format": "0.00####"}),
            }
            for view in views:
                _fill(con, view, book.add_worksheet(view), styles)
    except XlsxFileError as error:
        raise BoltzdivError(
            f"The workbook could not be written: {error}. Check the disk."
        ) from None
    return counts


def _fill(con: Connection, view: str, sheet: Any, styles: dict[str, Any]) -> None:
    names = [column[0] for column in con.execute(ordered(con, view)).description]
    sheet.freeze_panes(1, 0)
    for at, name in enumerate(names):
        sheet.set_column(at, at, 24 if name in ("run_id", "scenario") else max(len(name) + 2, 14))
        sheet.write_string(0, at, name, styles["head"])
    for line, row in enumerate(stream(con), 1):
        for at, cell in enumerate(row):
            if type(cell) is float or (type(cell) is int and abs(cell) < 10**15):
                sheet.write_number(line, at, cell)
            elif isinstance(cell, Decimal) and Decimal(f"{cell:.15g}") == cell:
                sheet.write_number(line, at, float(cell), styles["money"])
            elif cell is not None:  # also a number with more digits than a spreadsheet keeps
                text = money(cell) if isinstance(cell, Decimal) else str(cell)
                if len(text) > CELL_CHARACTERS:
                    raise InputError(f"{view}.{names[at]} is too long for a cell. Export to .csv.")
                if text.startswith("<r>") and text.endswith("</r>"):  # would be taken as markup
                    sheet.write_rich_string(line, at, text[0], text[1], text[2:], styles["text"])
                else:
                    sheet.write_string(line, at, text, styles["text"])
