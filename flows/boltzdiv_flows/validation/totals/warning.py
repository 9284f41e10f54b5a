"""Warn of players that look like totals or averages of other players."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.column_stats import MAX_OUTLIERS, TableStats
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.remedies import filter_advice
from boltzdiv_flows.validation.totals.by_position import is_sum_or_mean
from boltzdiv_flows.validation.totals.labelled import suspected_labelled_totals
from boltzdiv_flows.validation.totals.search import (
    MAX_DISTANT_ROWS,
    MAX_LEVELS,
    find_totals,
    find_totals_by_code,
)
from boltzdiv_flows.validation.totals.significance import NumberTable, Total
from boltzdiv_sql.database import literal

HEAD_ROWS = 20_000  # the first rows, which are searched in full
MAX_UNUSED_COLUMNS = 8
SHOWN_ROWS = 3
MAX_FOOTER_ROWS = 3
BELOW_BLANK_ROW = "stands below a blank row and holds a sum or a mean of the rows above"
# Groups of countries overlap, so most of them are not a simple sum and only their names tell.
REGION = r"(^|[^\pL\d])((EU|EA|EEA)-?\d\d|_?TOT$|EFTA|OECD|World|European Union|Euro area)"


def warn_of_totals(cells: Cells, plan: Plan, players: str, stats: TableStats) -> list[str]:
    """One warning for all the rows of the relation `players` that may be totals, or none."""
    con, aliases = cells.con, list(cells.main.number_columns)
    reasons, totals = suspected_labelled_totals(cells, players), []
    if aliases:
        totals = _in_head(cells, plan, players, aliases) + _among_outliers(cells, aliases, stats)
    for total in totals:
        reasons.setdefault(total.row, _reason(cells, total))
    if aliases:
        reasons = dict.fromkeys(_below_blank_row(cells, aliases), BELOW_BLANK_ROW) | reasons
    if totals and plan.ids:
        is_region = f"row < {HEAD_ROWS} AND regexp_matches(player_id, {literal(REGION)})"
        for (row,) in con.execute(f"SELECT row FROM {players} WHERE {is_region}").fetchall():
            reasons.setdefault(row, "is named like a group of countries")
    if not reasons:
        return []
    con.register("suspected", pl.DataFrame({"row": list(reasons)}).to_arrow())
    query = f"SELECT row, player_id FROM {players} SEMI JOIN suspected USING (row) ORDER BY row"
    ids = dict(con.execute(query).fetchall())
    return [_message(cells, plan, ids, reasons)] if ids else []


def _message(cells: Cells, plan: Plan, ids: dict[int, str], reasons: dict[int, str]) -> str:
    first, *others = ids
    text = f"{cells.main.place(first)} {reasons[first]}, yet counts as a player"
    if plan.ids:
        text += f" ({ids[first]!r})"
    if others:
        places = {row: cells.main.place(row, brief=True) for row in others[:SHOWN_ROWS]}
        named = [f"{ids[row]!r} at {place}" if plan.ids else place for row, place in places.items()]
        text += f", like {counted(len(others), 'more such row')}: {', '.join(named)}"
    if len(others) > SHOWN_ROWS:
        text += " and others"
    return f"{text}. {filter_advice(cells, list(plan.ids.values()), ids)}"


def _reason(cells: Cells, total: Total) -> str:
    if total.kind == "part":
        return f"is, by its code, a part of {cells.main.place(total.parts[0], brief=True)}"
    what = "about the sums" if total.kind == "near sum" else f"the {total.kind}s"
    return f"holds {what} of {counted(len(total.parts), 'other row')}"


def _in_head(cells: Cells, plan: Plan, players: str, aliases: list[str]) -> list[Total]:
    """Search all of the first rows, and then only those of them that are players."""
    con, head = cells.con, f"FROM cells WHERE rowid < {HEAD_ROWS} ORDER BY rowid"
    frame = con.sql(f"SELECT hash({plan.group_id}) AS group_hash, {', '.join(aliases)} {head}").pl()
    query = f"SELECT row FROM {players} WHERE row < {HEAD_ROWS} ORDER BY row"
    used = con.sql(query).pl()["row"].to_numpy()
    values = np.hstack([frame.drop("group_hash").to_numpy(), _unused_columns(cells, len(frame))])
    groups = np.unique(frame["group_hash"].to_numpy(), return_inverse=True)[1]
    table = NumberTable(values, len(aliases), groups)
    totals = find_totals(table)
    if len(plan.ids) == 1 and (totals or len(frame) <= MAX_DISTANT_ROWS):
        codes = con.execute(f"SELECT {plan.player_id} {head}").fetchall()
        totals += find_totals_by_code(table, [code or "" for (code,) in codes])

    # A total whose parts are all filtered out is what the user chose to divide among.
    is_player = np.isin(np.arange(len(frame)), used)
    includes_player = is_player.copy()
    for _ in range(MAX_LEVELS):
        for total in totals:
            includes_player[total.row] |= total.is_sum and includes_player[total.parts].any()
    totals = [t for t in totals if (includes_player if t.is_sum else is_player)[t.parts].any()]
    if len(used) < len(frame):
        found = find_totals(NumberTable(values[used], len(aliases), groups[used]))
        totals += [Total(int(used[row]), kind, used[parts]) for row, kind, parts in found]
    return totals


def _unused_columns(cells: Cells, rows: int) -> Floats:
    """A small table's other numeric columns. They only confirm a match, so a rough parse will do."""
    source = cells.main
    used = {*source.number_columns.values(), *(source.column(name).name for name in source.keys)}
    columns = [column for column in source.first.columns if column.name not in used][-100:]
    if rows > MAX_DISTANT_ROWS or len(source.tables) > 1 or not columns:
        return np.zeros((rows, 0))
    thousands = "." if "decimal comma" in " ".join(source.first.facts.values()) else ","
    noise = literal(rf"[{thousands}' ]|^[$€£]|\pL+ *$")
    values = ", ".join(
        f"""coalesce({column.number or "NULL"}, TRY_CAST(replace(regexp_replace(
            {column.number_text or "NULL"}, {noise}, '', 'g'), ',', '.') AS DOUBLE)) AS c_{at}"""
        for at, column in enumerate(columns)
    )
    table: Floats = cells.con.sql(f"SELECT {values} FROM {source.styles[0].sample}").pl().to_numpy()
    filled = np.isfinite(table).mean(axis=0)
    fullest = np.argsort(-filled, kind="stable")[:MAX_UNUSED_COLUMNS]
    return table[:, fullest[filled[fullest] > 0.5]]


def _below_blank_row(cells: Cells, aliases: list[str]) -> Iterator[int]:
    """Find each file's last rows that a blank row sets apart, and that hold some sum or mean.

    A file with such a blank row is never split into chunks, so `cells` has all its rows.
    """
    source = cells.main
    for table, start, end in zip(source.tables, [0, *source.ends], source.ends, strict=False):
        last_rows = np.arange(max(start, end - MAX_FOOTER_ROWS - 2), end)
        follows_blank = np.diff(table.lines(last_rows - start)) > 1
        if follows_blank.any() and not follows_blank[0]:  # some files have one after every row
            footer = int(last_rows[follows_blank.argmax() + 1])
            query = f"SELECT {', '.join(aliases)} FROM cells WHERE rowid >= {start} AND rowid < {end} ORDER BY rowid"
            values = cells.con.sql(query).pl().to_numpy()
            for row in range(footer, end):
                if any(map(is_sum_or_mean, values[row - start], values[: footer - start].T)):
                    yield row


def _among_outliers(cells: Cells, aliases: list[str], stats: TableStats) -> list[Total]:
    """Search a long table for totals of long runs of rows.

    The table is shortened first: each outlier stays as it is, and the rows between two outliers
    are added up into one segment.
    """
    con, rows, tests = cells.con, cells.main.rows, stats.outlier_tests(aliases)
    if rows <= HEAD_ROWS or not tests:
        return []
    # Without NULLs the columns need no `to_numpy`, which imports pandas where that is installed.
    finite = [f"if(isfinite({alias}), {alias}, 0)" for alias in aliases]
    query = f"""SELECT rowid FROM cells WHERE {" OR ".join(tests)}
                ORDER BY {finite[0]} DESC, rowid LIMIT {MAX_OUTLIERS}"""
    outliers = {row for (row,) in con.execute(query).fetchall()}
    starts = np.array(sorted({0, *outliers, *(row + 1 for row in outliers)} - {rows}))
    sums = np.zeros((len(starts), len(aliases)))
    for batch in con.sql(f"SELECT row, {', '.join(finite)} FROM all_rows").to_arrow_reader():
        segments = np.searchsorted(starts, np.from_dlpack(batch[0]), "right") - 1
        for at, column in enumerate(batch.columns[1:]):
            sums[:, at] += np.bincount(segments, np.from_dlpack(column), len(starts))
    sizes = np.diff(starts, append=rows)
    table = NumberTable(sums, len(aliases), np.zeros_like(starts), sizes.astype(float))
    # The warning gives only the number of parts, so one row stands in for all of them.
    return [
        Total(int(starts[row]), kind, np.broadcast_to(starts[parts[0]], sizes[parts].sum()))
        for row, kind, parts in find_totals(table)
        if starts[row] in outliers
    ]
