"""Rows that are sums of other rows, which would take a large share as if they were players."""

import numpy as np

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.screening.rejects import Rejects, shown
from boltzdiv_sql.database import literal, scalar, sql_file


def reject_totals(cells: Cells, group_id: str, rejects: Rejects) -> int:
    """Those that are labelled so and do add up."""
    if not scalar(cells.con, "SELECT true FROM wanted WHERE labelled IS NOT NULL LIMIT 1"):
        return 0
    query = sql_file("totals.sql", "boltzdiv_flows.screening")
    reason = "the row is labelled a total and is the sum of others. Remove it, or filter it out"
    return sum(
        rejects.add(
            f"SELECT row, {literal(name)}, {shown('amount')}, {literal(reason)} "
            f"FROM ({query.format(slot=slot, group_id=group_id)}) ANTI JOIN faults USING (row)"
        )
        for slot, name in cells.number_slots.items()
    )


def suspect_totals(cells: Cells, players: str) -> list[str]:
    """Warnings for used rows that have the label or the sum, but not both."""
    con, slots, last = cells.con, list(cells.number_slots), cells.main.rows - 1
    first, count = con.execute(
        f"SELECT min(row), count(*) FROM {players} WHERE labelled"
    ).fetchall()[0]
    suspects = {}
    if count:
        others = f" (and {counted(count - 1, 'other row')})" if count > 1 else ""
        suspects[first] = f"{others} is labelled as a total or an average"
    if len(slots) > 1 and last >= 2:
        halves = " AND ".join(
            f"abs(2 * max({slot}) FILTER (rowid = {last}) / sum({slot}) - 1) < 1e-6"
            for slot in slots
        )
        if scalar(con, f"SELECT {halves} FROM cells") and scalar(
            con, f"SELECT true FROM {players} WHERE row = {last}"
        ):
            suspects.setdefault(last, " holds the sums of the rows above it")
    files, lines = cells.main.locate(np.array(list(suspects), dtype=np.int64))
    return [
        f"{cells.main.tables[at].place(line)}{what}, yet counts as a "
        "player. If it is none, remove it or filter it out with players.where."
        for at, line, what in zip(files, lines, suspects.values(), strict=True)
    ]
