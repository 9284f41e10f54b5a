"""Bad rows: collect them in a table, place each in its file, and word them as one message."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_errors import SHOWN_PROBLEMS, InputError, counted, listing
from boltzdiv_flows.reading.source import Source
from boltzdiv_sql.database import literal, scalar

LONGEST_VALUE = 200


class Check(NamedTuple):
    """A way for a row to be bad. The condition and the value are SQL."""

    condition: str
    column: str
    value: str
    reason: str


def blank_check(slot: str, column: str, remedy: str, matters: str = "true") -> Check:
    return Check(
        f"{slot} IS NULL AND {matters}", column, "NULL", f"the value is blank or missing. {remedy}"
    )


def number_check(source: Source, slot: str) -> Check:
    slots, spec = source.number_slots, source.spec
    return Check(
        f"NOT isfinite({slot})",
        slots[slot],
        f"unread[{list(slots).index(slot) + 1}]",
        "this is not a finite number written as the rest of its column is. "
        f"Correct it, or set {spec.setting('decimal or missing')}",
    )


def any_of(checks: list[Check]) -> str:
    return f"coalesce({' OR '.join(f'({check.condition})' for check in checks) or 'false'}, false)"


def shown(number: str) -> str:
    """SQL for a float as a user would have typed it."""
    return rf"regexp_replace(({number})::VARCHAR, '\.0$', '')"


class Rejects:
    """The table `faults`, with one row per bad cell, and the source's broken lines."""

    def __init__(self, source: Source) -> None:
        self.source, self.con = source, source.con
        self.con.execute(
            "CREATE OR REPLACE TABLE faults "
            "(row BIGINT, column_name VARCHAR, value VARCHAR, reason VARCHAR)"
        )

    def find(self, relation: str, checks: list[Check]) -> int:
        """Record what the checks find among a relation's rows, and return how many cells."""
        if not checks or not scalar(
            self.con, f"SELECT true FROM {relation} WHERE {any_of(checks)} LIMIT 1"
        ):
            return 0
        self.con.execute(f"CREATE OR REPLACE TABLE bad AS FROM {relation} WHERE {any_of(checks)}")
        return sum(
            self.add(
                f"SELECT row, {literal(check.column)}, {check.value}, {literal(check.reason)} "
                f"FROM bad WHERE {check.condition}"
            )
            for check in checks
        )

    def add(self, query: str) -> int:
        """Record the (row, column, value, reason) of a query. A cell is reported once."""
        count: int = scalar(
            self.con,
            f"""INSERT INTO faults SELECT row, column_name, left(value::VARCHAR, {LONGEST_VALUE}), reason
                FROM ({query}) found(row, column_name, value, reason)
                ANTI JOIN faults USING (row, column_name)""",
        )
        return count

    @property
    def rows(self) -> int:
        broken = sum(len(table.broken) for table in self.source.tables)
        return broken + int(scalar(self.con, "SELECT count(DISTINCT row) FROM faults"))

    def frame(self, limit: int | None = None) -> pl.DataFrame:
        """As the `rejects` view has them, in file order."""
        query = "FROM faults ORDER BY row, rowid" + (f" LIMIT {limit}" if limit else "")
        faults = self.con.sql(query).pl()
        files, lines = self.source.locate(np.array(faults["row"], dtype=np.int64))
        placed = faults.select(
            pl.Series("file", files), pl.Series("line", lines), pl.exclude("row")
        )
        broken = [
            (at, row.line, None, row.text[:LONGEST_VALUE], row.reason)
            for at, table in enumerate(self.source.tables)
            for row in table.broken[:limit]
        ]
        both = pl.concat([placed, pl.DataFrame(broken, placed.schema, orient="row")])
        both = both.sort("file", "line", maintain_order=True)[:limit]
        labels = pl.Series("source", [table.label for table in self.source.tables])
        return both.select(labels.gather(both["file"]), pl.exclude("file"))

    def error(self, remedy: str) -> InputError:
        tables = {table.label: table for table in self.source.tables}
        problems = [
            tables[label].place(line)
            + (f", column {column!r}" if column else "")
            + ("" if value is None else f", value {value[:60]!r}")
            + f": {reason}."
            for label, line, column, value, reason in self.frame(SHOWN_PROBLEMS).iter_rows()
        ]
        total = sum(len(table.broken) for table in self.source.tables)
        total += scalar(self.con, "SELECT count(*) FROM faults")
        heading = f"{counted(total, 'problem')} in {counted(self.rows, 'bad row')}:"
        return InputError(listing(heading, problems, total, remedy))
