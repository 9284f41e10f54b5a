"""Who gains, against what: the report's queries of a run that `create_run_views` has chosen."""

import json
from typing import NamedTuple

from boltzdiv_sql.database import Connection, Row, records, sql_file
from boltzdiv_sql.runs import kept_of

SHOWN_CATEGORIES = 100  # of each dimension: the largest
SHOWN_MOVES = 10


class Moves(NamedTuple):
    """Against the baseline."""

    totals: Row
    gains: list[Row]
    losses: list[Row]


def breakdown(con: Connection, run: Row) -> list[Row]:
    """In the scenario's order, and a dimension's categories in that of their numbers."""
    measures = json.loads(run["config"]).get("measures", {})
    return records(
        con,
        f"""SELECT *, count(*) OVER (PARTITION BY dimension, counted) AS categories FROM run_breakdown
            QUALIFY {SHOWN_CATEGORIES} >= row_number() OVER (
                PARTITION BY dimension, counted ORDER BY population DESC, category)
            ORDER BY list_position(?, dimension), list_position(?, counted), TRY_CAST(category AS DOUBLE), category""",
        [["all", *measures.get("by", {})], ["members", *measures.get("count", {})]],
    )


def moves(con: Connection, run: Row) -> Moves | None:
    if "baseline" not in json.loads(run["config"])["players"]:
        return None
    kept = kept_of(con, run).items()
    names = [slot for name, (slot, kind) in kept if kind == "VARCHAR" and "name" in name.lower()]
    con.execute(
        f"""CREATE TEMP VIEW moves AS
            SELECT group_id, player_id, concat_ws(' ', {", ".join(names) or "''"}) AS name,
                   weight, baseline, allocation,
                   allocation - baseline AS difference, difference / nullif(abs(baseline), 0) AS relative,
                   {-1 if run["kind"] == "burden" else 1} * difference
                       * (abs(difference) > 1e-12 * abs(baseline))::INT AS gain
            FROM run_members WHERE weight > 0"""
    )
    (totals,) = records(
        con,
        """SELECT count(*) FILTER (gain > 0) AS winners, count(*) FILTER (gain < 0) AS losers,
                  count(*) FILTER (baseline IS NULL) AS unknown, coalesce(sum(weight * baseline), 0) AS baseline,
                  arg_min(relative, sign(gain) * abs(relative)) FILTER (gain < 0) AS worst FROM moves""",
    )
    largest = f"FROM moves WHERE {{}} * gain > 0 ORDER BY abs(gain) DESC, group_id, player_id LIMIT {SHOWN_MOVES}"
    return Moves(totals, records(con, largest.format(1)), records(con, largest.format(-1)))


def incomes(con: Connection, group_id: str) -> list[Row]:
    return records(con, sql_file("incomes.sql", "boltzdiv.report"), {"group": group_id})


def rivals(con: Connection, run: Row) -> dict[str, Row]:
    """Boltzmann and each rival, over all groups."""
    if not json.loads(run["config"]).get("measures", {}).get("rivals"):
        return {}
    return {row["rule"]: row for row in records(con, sql_file("rivals.sql", "boltzdiv.report"))}


def whole_curve(con: Connection, run: Row) -> list[Row]:
    if not json.loads(run["config"]).get("model", {}).get("shared_beta"):
        return []
    points = records(
        con,
        """SELECT beta, sum(total_utility) AS total_utility FROM run_utility_curves GROUP BY beta
           HAVING count(*) = (SELECT count(*) FROM run_divisions) ORDER BY beta""",
    )
    return points if len(points) > 1 else []
