"""List those who are not players: filtered by `where`, rejected, or gone since the baseline.

The run's summary keeps the list, so its length is limited. Its totals cover everyone.
"""

from boltzdiv_flows.job.summary import RowCounts
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.plan import Plan, composite_key
from boltzdiv_flows.validation.row_checks import filter_checks, is_filtered, value_sql
from boltzdiv_sql.database import Row, literal, records, sql_file

MAX_LISTED = 1_000


def find_left_out(cells: Cells, plan: Plan, rows: RowCounts, repeats: str | None) -> Row:
    """Return the value of `RunSummary.left_out`. `repeats` is as for `validate`."""
    queries = _gone(cells, plan)
    if rows.filtered:
        queries.append(_filtered(cells, plan))
    if rows.rejected:
        queries.append(_rejected(repeats))
    if not queries:
        return {}
    columns = """SELECT 0 AS row, false AS is_rejected, '' AS detail, NULL::DOUBLE AS baseline,
                 NULL::DOUBLE AS fixed, NULL::DOUBLE AS weight"""
    union = " UNION ALL BY NAME ".join([columns, *queries])
    query = sql_file("left_out.sql", "boltzdiv_flows.validation")
    found = records(cells.con, query.format(rows=union, limit=MAX_LISTED))
    totals: Row = found[0]["totals"] if found else {}
    return totals | {"players": [row["player"] for row in found]}


def is_listed(cells: Cells, plan: Plan) -> str:
    """A condition on `cells` for the first filtered rows, and all that have something to lose."""
    filtered = is_filtered(cells, plan)
    first_rows = f"SELECT rowid FROM cells WHERE {filtered} ORDER BY rowid LIMIT {MAX_LISTED}"
    has_loss = "".join(f" OR {sql} > 0" for sql in _values(plan, "baseline", "fixed").values())
    return f"({filtered} AND (rowid IN ({first_rows}){has_loss}))"


def id_hash(plan: Plan) -> str:
    """SQL for a hash of a row's group and id. It is NULL if no filtered row can lose anything."""
    is_needed = plan.filters and _values(plan, "baseline", "fixed")
    return f"hash({plan.group_id}, {plan.player_id})" if is_needed else "NULL::UBIGINT"


def _values(plan: Plan, *names: str) -> dict[str, str]:
    """SQL for those of these attributes that the scenario computes from a row alone."""
    given = [name for name in names if name in plan.formulas and name not in plan.windows]
    return {name: value_sql(plan.formulas[name]) for name in given}


def _select(plan: Plan, *names: str) -> str:
    return "".join(f", {sql} AS {name}" for name, sql in _values(plan, *names).items())


def _filtered(cells: Cells, plan: Plan) -> str:
    """A filtered row is not left out if another row has its id, as in a table of several years."""
    checks = filter_checks(cells, plan)
    details = " ".join(
        f"WHEN {check.condition} THEN concat({literal(check.column)}, ' = ', {check.value})"
        for check in checks
    )
    return f"""SELECT rowid AS row, {plan.group_id} AS group_id, {plan.player_id} AS player_id,
                      {literal(checks[0].reason)} AS reason, CASE {details} END AS detail
                      {_select(plan, "baseline", "fixed", "weight")}
               FROM cells ANTI JOIN (SELECT id_hash FROM all_rows WHERE is_eligible) ON id_hash = {id_hash(plan)}
               WHERE {is_listed(cells, plan)}"""


def _rejected(repeats: str | None) -> str:
    ids = " UNION ".join(
        f"SELECT row, group_id, player_id FROM {rows}" for rows in ("eligible", repeats) if rows
    )
    return f"""SELECT row, group_id, player_id, true AS is_rejected,
                      'was rejected' AS reason, concat(column_name, ' = ' || value, ', and ', reason) AS detail
               FROM bad_cells JOIN ({ids}) USING (row)"""


def _gone(cells: Cells, plan: Plan) -> list[str]:
    """If the baseline comes from a table that is joined by id, select its rows that match nobody."""
    used = plan.formulas["baseline"].used if "baseline" in plan.formulas else {}
    queries = []
    for joined in cells.joins:
        if joined.is_by_id and any(cells.origin(alias).source is joined.source for alias in used):
            keys = dict(zip(joined.left_keys, joined.keys, strict=True))
            reason = f"is in {joined.source.spec.title}, but not in {cells.main.spec.title}"
            queries.append(  # the players' own columns are blank
                f"""SELECT {joined.row} AS row, {keys.get(plan.group_id, "NULL")} AS group_id,
                           {keys.get(plan.player_id, composite_key(joined.keys))} AS player_id,
                           {literal(reason)} AS reason {_select(plan, "baseline", "weight")}
                    FROM (FROM {joined.lookup} ANTI JOIN all_rows USING ({joined.row})
                          UNION ALL BY NAME FROM cells WHERE false)"""
            )
    return queries
