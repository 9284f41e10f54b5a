"""Rows that are labelled as totals or averages, which would take a share as if they were players."""

from typing import NamedTuple

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.source import BARE, WITH_MEAN
from boltzdiv_flows.validation.rejects import Rejects, shown
from boltzdiv_sql.database import literal, scalar, sql_file

REASON = "the row is labelled a total and is the sum of others. Remove it, or filter it out"
# A rating of 4 under 2 and 2 is chance. A sum of so many digits, or of so many parts, is not.
SURE_DIGITS, SURE_PARTS = 4, 5
MANY = 10  # rows, whose sum a player seldom comes near even in one column
DIGITS = r"length(rtrim(regexp_replace(printf('%.11e', abs(amount)), '\.|e.*', '', 'g'), '0'))"


class Summed(NamedTuple):
    faults: int
    doubtful: list[int]
    """The rows that stay, since they may be sums by chance."""


def reject_totals(cells: Cells, group_id: str, rejects: Rejects) -> Summed:
    """Those that are labelled so and do add up."""
    con, aliases = cells.con, cells.number_columns
    if not aliases or not scalar(
        con, "SELECT true FROM eligible WHERE labelled IS NOT NULL LIMIT 1"
    ):
        return Summed(0, [])
    query = sql_file("totals.sql", "boltzdiv_flows.validation")

    def sums(parts: int) -> str:
        return " UNION ALL ".join(
            f"SELECT *, {at} AS place, {literal(name)} AS name "
            f"FROM ({query.format(alias=alias, group_id=group_id, parts=parts)})"
            for at, (alias, name) in enumerate(aliases.items())
        )

    def reject(rows: str, least: int) -> int:
        return rejects.add(
            f"""SELECT row, arg_min(name, place), {shown("arg_min(amount, place)")}, {literal(REASON)}
                FROM ({rows}) ANTI JOIN bad_cells USING (row)
                GROUP BY row HAVING count(*) >= {least}"""
        )

    con.execute(f"CREATE OR REPLACE TABLE summed AS {sums(2)}")
    count = reject(f"FROM summed WHERE row IN ({_borne_out(list(aliases))})", 1)
    if count:  # where the table has totals, one may stand over a single row, which it repeats
        count += reject(sums(1), min(len(aliases), 2))
    left = con.execute("SELECT DISTINCT row FROM summed ANTI JOIN bad_cells USING (row)").fetchall()
    return Summed(count, [row for (row,) in left])


def _borne_out(aliases: list[str]) -> str:
    """Of `summed`. "Total North" may be a name, so its numbers must tell more than those of "Total"."""
    given = " + ".join(f"coalesce({alias} <> 0, false)::INT" for alias in aliases)
    return f"""
        WITH labels AS (SELECT row, labelled, {given} AS given FROM eligible WHERE labelled IS NOT NULL),
        matches AS (FROM summed JOIN labels USING (row))
        SELECT row FROM matches GROUP BY row, labelled, given
        HAVING labelled = {BARE} OR max({DIGITS}) >= {SURE_DIGITS} OR max(parts) >= {SURE_PARTS}
            OR (count(*) = given AND (count(DISTINCT amount) > 1 OR max({DIGITS}) > 2))
        UNION -- subtotals vouch for each other, if most such names are sums in one column
        SELECT unnest(list(row)) FROM matches WHERE labelled <> {BARE} GROUP BY place
        HAVING count(DISTINCT amount) > 1
            AND 2 * count(*) > (SELECT count(*) FROM labels WHERE labelled <> {BARE})"""


def labelled_players(cells: Cells, players: str) -> list[int]:
    """Rows that say "Total" and no more, or say it beside about the sum or the mean of others."""
    con, aliases = cells.con, list(cells.main.number_columns)
    if not scalar(con, "SELECT true FROM cells WHERE labelled IS NOT NULL LIMIT 1"):
        return []

    def each(test: str, joint: str = "AND") -> str:
        """A blank tells nothing either way."""
        tests = (f"coalesce({test.replace('@', alias)}, {joint == 'AND'})" for alias in aliases)
        return f"({f' {joint} '.join(tests) or 'false'})"

    # Parts may be withheld, so a total lies further above their sum than below it.
    near_sum = "l.@ / nullif(p.n * p.@, 0) BETWEEN 0.9 AND if(is_grand, 2, 1.25)"
    measures = "".join(
        f", avg({alias}) AS {alias}, avg({alias} * {alias}) - avg({alias}) ** 2 AS {alias}_variance"
        for alias in aliases
    )
    query = f"""
        WITH numbered AS (
            SELECT *, count(labelled) OVER (ORDER BY row) AS section FROM {players}),
        parts AS (
            SELECT section, group_id, count(*) AS n {measures}
            FROM numbered WHERE labelled IS NULL GROUP BY GROUPING SETS ((section), (group_id), ())),
        names AS (FROM numbered WHERE labelled <> {BARE}),
        pairs AS (
            SELECT l, p, false AS is_whole FROM names l JOIN parts p USING (group_id)
            UNION ALL SELECT l, p, false FROM names l, unnest([0, 1]) AS side(back)
                JOIN parts p ON p.section = l.section - back
            UNION ALL SELECT l, p, true FROM names l, parts p
                WHERE p.section IS NULL AND p.group_id IS NULL),
        judged AS (
            SELECT l.row, l.labelled, is_whole AND p.n >= {MANY} AS is_grand,
                NOT is_whole AND {each("abs(l.@ - p.@) <= if(p.n = 1, 0, least(0.5, 0.01 * abs(p.@)))")} AS is_mean,
                p.n > 2 AND {each(near_sum, "OR")} AND (p.n >= {MANY} OR {each(near_sum)}) AS near_sum,
                -- An average may be weighted.
                p.n > 2 AND l.labelled = {WITH_MEAN}
                    AND {each("(l.@ - p.@) ** 2 <= p.@_variance / 4 + 1e-9 * p.@ ** 2")} AS near_mean
            FROM pairs WHERE {each("l.@ * p.@ > 0", "OR")})
        SELECT row FROM numbered WHERE labelled = {BARE}
        UNION SELECT row FROM judged WHERE is_mean OR (near_sum AND is_grand)
        UNION SELECT unnest(list(DISTINCT row)) FROM judged j WHERE near_sum OR near_mean
            -- Where many rows have such a word, as in a grade "above average", some come near.
            GROUP BY labelled HAVING 2 * count(DISTINCT row)
                >= (SELECT count(*) FROM names WHERE labelled = j.labelled)"""
    return [row for (row,) in con.execute(query).fetchall()]
