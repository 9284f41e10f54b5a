"""Find totals and averages among the rows that are labelled with a word such as "total".

Such a row would take a share as if it were a player. But the word may be part of a name, as in
"All Saints School", so the row's numbers decide: they are compared with the sums of the whole
table, of its group, and of the sections just above and below it. One pass over `all_rows` gives
all those sums.
"""

from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import Rejects, as_typed
from boltzdiv_sql.database import literal, scalar, sql_file

REASON = "the row is labelled a total and is the sum of others. Remove it, or filter it out"
NEAR_SUM = "is labelled as a total or an average"
CHANCE_SUM = "has a word such as 'total' and a number that is the sum of others"
# Among more labelled rows than this that match no sum, some other will match one by chance.
FEW_NAMES = 50


def reject_labelled_totals(cells: Cells, plan: Plan, rejects: Rejects) -> None:
    """Reject the labelled rows that are sums of other rows by more than chance."""
    if not _has_labels(cells):
        return
    amounts = ", ".join(_numbers(cells))
    cells.con.execute(_sql("labels").format(group_id=plan.group_id, amounts=amounts))
    _sum_parts(cells, "all_rows")
    cells.con.execute(_sql("sum_matches"))
    columns = ", ".join(map(literal, cells.number_columns.values()))

    def reject(rows: str, min_columns: int) -> int:
        return rejects.add(
            f"""SELECT row, [{columns}][min(place)], {as_typed("arg_min(amount, place)")}, {literal(REASON)}
                FROM sum_matches ANTI JOIN bad_cells USING (row) WHERE {rows}
                GROUP BY row HAVING count(*) >= {min_columns}"""
        )

    unmatched = "label_cells ANTI JOIN sum_matches USING (row) WHERE label <> 'bare'"
    names = scalar(cells.con, f"SELECT count(DISTINCT row) FROM {unmatched}")
    proven = _sql("proven_totals").format(names=names, few_names=FEW_NAMES)
    if columns and reject(f"parts IS NOT NULL AND row IN ({proven})", 1):
        # In a table that has totals, one may stand over a single row, which it then repeats.
        is_bare = "row IN (SELECT row FROM labels WHERE label = 'bare')"
        reject("true" if names <= FEW_NAMES else is_bare, min(len(cells.number_columns), 2))


def suspected_labelled_totals(cells: Cells, players: str) -> dict[int, str]:
    """The labelled rows that may be totals but were not rejected as such, each with the reason."""
    if not _has_labels(cells):
        return {}
    con = cells.con
    if scalar(con, "SELECT true FROM bad_cells ANTI JOIN labels USING (row) LIMIT 1"):
        _sum_parts(cells, "(FROM all_rows ANTI JOIN bad_cells USING (row))")
    by_chance = con.execute("SELECT row FROM sum_matches WHERE parts IS NOT NULL").fetchall()
    own_columns = len(cells.main.number_columns)
    query = _sql("likely_totals").format(players=players, own_columns=own_columns)
    likely = con.execute(query).fetchall()
    return {row: CHANCE_SUM for (row,) in by_chance} | {row: NEAR_SUM for (row,) in likely}


def _has_labels(cells: Cells) -> bool:
    return bool(scalar(cells.con, "SELECT true FROM eligible WHERE label IS NOT NULL LIMIT 1"))


def _numbers(cells: Cells) -> list[str]:
    """The number columns, or one blank column so that the queries have a list to unnest."""
    return list(cells.number_columns) or ["NULL::DOUBLE"]


def _sum_parts(cells: Cells, rows: str) -> None:
    """Create `part_sums` from a relation with the columns of `all_rows`."""
    sums = """{'place': #, 'total': sum(@), 'squares': sum(@ * @), 'numbers': count(@),
               'nonzero': count(nullif(@, 0)), 'are_whole': bool_and(@ = round(@))}"""
    each = ", ".join(
        sums.replace("#", str(place)).replace("@", f"if(isfinite({alias}), {alias}, NULL)")
        for place, alias in enumerate(_numbers(cells), 1)
    )
    cells.con.execute(_sql("part_sums").format(rows=rows, sums=f"[{each}]"))


def _sql(name: str) -> str:
    return sql_file(f"{name}.sql", "boltzdiv_flows.validation.totals")
