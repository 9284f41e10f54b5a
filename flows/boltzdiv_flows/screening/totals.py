"""Rows that are sums of other rows, which would take a large share as if they were players."""

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.screening.rejects import Rejects, shown
from boltzdiv_sql.database import literal, scalar, sql_file


def reject_totals(cells: Cells, group_id: str, rejects: Rejects) -> int:
    """Those that are labelled so and do add up."""
    if not scalar(cells.con, "SELECT true FROM wanted WHERE labelled IS NOT NULL LIMIT 1"):
        return 0
    query = sql_file("totals.sql", "boltzdiv_flows.screening")
    reason = "the row is labelled a total and is the sum of others. Remove it, or filter it out"

    def sums(parts: int) -> list[str]:
        return [
            f"SELECT row, {literal(name)} AS name, {shown('amount')} AS amount "
            f"FROM ({query.format(slot=slot, group_id=group_id, parts=parts)})"
            for slot, name in cells.number_slots.items()
        ]

    def reject(found: str) -> int:
        return rejects.add(
            f"SELECT *, {literal(reason)} FROM ({found}) ANTI JOIN faults USING (row)"
        )

    if not (count := sum(map(reject, sums(2)))):
        return 0
    # Where the table has totals, one may stand over a single row, which it repeats.
    return count + reject(
        f"""SELECT row, min(name), arg_min(amount, name) FROM ({" UNION ALL ".join(sums(1))})
            GROUP BY row HAVING count(*) >= {min(len(cells.number_slots), 2)}"""
    )
