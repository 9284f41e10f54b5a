"""Warn of players that look like totals or averages of other players."""

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats
from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.column_stats import MAX_OUTLIERS, TableStats
from boltzdiv_flows.validation.false_match_probability import Numbers, Total
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.remedies import filter_advice
from boltzdiv_flows.validation.total_search import FAR_ROWS, LEVELS, find_nested, find_totals
from boltzdiv_flows.validation.totals.labelled import suspected_labelled_totals
from boltzdiv_sql.database import literal

HEAD_ROWS = 20_000
OTHER_COLUMNS = 8
SHOWN = 3
# Groups of countries overlap, so that most of them are no simple sum.
REGION = r"(^|[^\pL\d])((EU|EA|EEA)-?\d\d|_?TOT$|EFTA|OECD|World|European Union|Euro area)"


def warn_of_totals(cells: Cells, plan: Plan, players: str, stats: TableStats) -> list[str]:
    con, aliases = cells.con, list(cells.main.number_columns)
    reasons = suspected_labelled_totals(cells, players)
    totals = (
        _in_window(cells, plan, players, aliases) + _among_outliers(cells, aliases, stats)
        if aliases
        else []
    )
    for total in totals:
        reasons.setdefault(total.row, _reason(cells, total))
    if not reasons:
        return []
    if totals and plan.ids:
        is_region = f"row < {HEAD_ROWS} AND regexp_matches(player_id, {literal(REGION)})"
        for (row,) in con.execute(f"SELECT row FROM {players} WHERE {is_region}").fetchall():
            reasons.setdefault(row, "is named like a group of countries")
    con.register("suspects", pl.DataFrame({"row": list(reasons)}).to_arrow())
    found = con.execute(
        f"SELECT row, player_id FROM {players} SEMI JOIN suspects USING (row) ORDER BY row"
    ).fetchall()
    if not found:
        return []
    (row, player), others = found[0], found[1:]
    text = (
        f"{cells.main.place(row)} {reasons[row]}, yet counts as a player"
        + f" ({player!r})" * bool(plan.ids)
    )
    if others:
        named = [
            f"{player!r} at " * bool(plan.ids) + cells.main.place(row, brief=True)
            for row, player in others[:SHOWN]
        ]
        text += f", like {counted(len(others), 'more such row')}: {', '.join(named)}"
        text += " and others" * (len(others) > SHOWN)
    return [f"{text}. {filter_advice(cells, list(plan.ids.values()), dict(found))}"]


def _reason(cells: Cells, total: Total) -> str:
    if total.kind == "part":
        return f"is, by its code, a part of {cells.main.place(total.parts[0], brief=True)}"
    what = "about the sums" if total.kind == "near sum" else f"the {total.kind}s"
    return f"holds {what} of {counted(len(total.parts), 'other row')}"


def _in_window(cells: Cells, plan: Plan, players: str, aliases: list[str]) -> list[Total]:
    """Among all the first rows, and again among those that are players."""
    con = cells.con
    frame = con.sql(
        f"SELECT hash({plan.group_id}) AS own, {', '.join(aliases)} FROM cells "
        f"WHERE rowid < {HEAD_ROWS} ORDER BY rowid"
    ).pl()
    used = (
        con.sql(f"SELECT row FROM {players} WHERE row < {HEAD_ROWS} ORDER BY row")
        .pl()["row"]
        .to_numpy()
    )
    values = np.hstack([frame.drop("own").to_numpy(), _other_columns(cells, len(frame))])
    groups = np.unique(frame["own"].to_numpy(), return_inverse=True)[1]
    is_used = np.isin(np.arange(len(frame)), used)
    totals = find_totals(numbers := Numbers(values, len(aliases), groups))
    if len(plan.ids) == 1 and (totals or len(frame) <= FAR_ROWS):
        codes = con.execute(
            f"SELECT {plan.player_id} FROM cells WHERE rowid < {HEAD_ROWS} ORDER BY rowid"
        )
        totals += find_nested(numbers, [code or "" for (code,) in codes.fetchall()])
    # A total whose parts are all filtered out is what the user chose to divide among.
    covered = is_used.copy()
    for _ in range(LEVELS):
        for total in totals:
            covered[total.row] |= total.is_sum and covered[total.parts].any()
    totals = [t for t in totals if (covered if t.is_sum else is_used)[t.parts].any()]
    if len(used) < len(frame):
        totals += [
            Total(int(used[total.row]), total.kind, used[total.parts])
            for total in find_totals(Numbers(values[used], len(aliases), groups[used]))
        ]
    return totals


def _other_columns(cells: Cells, rows: int) -> Floats:
    """Numbers that the scenario does not use, roughly read: they can only confirm a match."""
    source = cells.main
    taken = {*source.number_columns.values(), *(source.column(name).name for name in source.keys)}
    columns = [column for column in source.first.columns if column.name not in taken][-100:]
    if rows > FAR_ROWS or len(source.tables) > 1 or not columns:
        return np.zeros((rows, 0))
    comma = "decimal comma" in " ".join(source.first.facts.values())
    digits = r"TRY_CAST(replace(regexp_replace({}, '[{}'' ]|^[$€£]|\pL+ *$', '', 'g'), ',', '.') AS DOUBLE)"
    values = ", ".join(
        f"coalesce({c.number or 'NULL'}, {digits.format(c.number_text or 'NULL', '.' if comma else ',')}) AS c_{at}"
        for at, c in enumerate(columns)
    )
    table = cells.con.sql(f"SELECT {values} FROM {source.styles[0].sample}").pl().to_numpy()
    filled = np.isfinite(table).mean(axis=0)
    best = np.argsort(-filled, kind="stable")[:OTHER_COLUMNS]
    chosen: Floats = table[:, best[filled[best] > 0.5]]
    return chosen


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
    numbers = Numbers(sums, len(aliases), np.zeros_like(starts), sizes.astype(float))
    # The warning gives only the number of parts, so one row stands in for all of them.
    return [
        Total(int(starts[row]), kind, np.broadcast_to(starts[parts[0]], sizes[parts].sum()))
        for row, kind, parts in find_totals(numbers)
        if starts[row] in outliers
    ]
