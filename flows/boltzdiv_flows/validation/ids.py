"""Find ids that are repeated, that look alike, or whose digits a spreadsheet has cut."""

from boltzdiv_errors import counted
from boltzdiv_flows.reading.cells import Cells
from boltzdiv_flows.reading.keys import canonical_sql
from boltzdiv_flows.validation.plan import Plan
from boltzdiv_flows.validation.rejects import Rejects
from boltzdiv_flows.validation.totals.warning import HEAD_ROWS
from boltzdiv_sql.database import literal

# Rows that share this and their group are compared here. The scan finds them by a hash.
FOLDED_ID = f"lower({canonical_sql('player_id')})"
SCIENTIFIC = literal(r"\d([.,]\d+)?[Ee]\+\d\d")
CUT_DIGITS = "seems to have lost digits in a spreadsheet. Export it again, with this column as text"


def reject_repeated_ids(cells: Cells, plan: Plan, rejects: Rejects, repeats: str) -> None:
    """Every row of a repeated id is bad, because nothing tells which of them is right."""
    key = canonical_sql("player_id") if len(cells.main.tables) > 1 else "nfc_normalize(player_id)"
    remedy = (
        "Remove the extra rows; if an id is unique only within a state, a team or the like, "
        "add that column to players.group or players.id"
    )
    rejects.add(
        f"""SELECT row, {literal(", ".join(plan.ids.values()))}, player_id,
                   'this id is repeated: ' || count(*) OVER same || ' rows of group ''' || group_id || ''' have it. '
                   || if(regexp_full_match(player_id, {SCIENTIFIC}), 'It {CUT_DIGITS}', '{remedy}')
            FROM {repeats} WINDOW same AS (PARTITION BY group_id, {key})
            QUALIFY count(*) OVER same > 1"""
    )


def similar_id_warnings(cells: Cells, repeats: str) -> list[str]:
    """Warn of players of one group whose ids differ only as 'Ann' and 'ANN', or 7 and 7.0, do."""
    found = cells.con.execute(
        f"""SELECT min_by(player_id, row, 2), min(row, 2), count(*) OVER ()
            FROM {repeats} ANTI JOIN bad_cells USING (row)
            GROUP BY group_id, {FOLDED_ID} HAVING count(*) > 1 ORDER BY min(row) LIMIT 1"""
    ).fetchall()
    return [
        f"The ids {ids[0]!r} at {cells.main.place(rows[0])} and {ids[1]!r} at {cells.main.place(rows[1])} "
        f"differ only in case or spelling, and count as two players ({counted(count, 'such pair')} in all). "
        "If they are one player, remove a row."
        for ids, rows, count in found
    ]


def has_cut_digits(alias: str) -> str:
    """A condition on `cells` for a key such as 4.11111E+17, or 411111111111111000.

    A spreadsheet keeps 15 digits. A longer key may end in zeros by chance, so that counts only if
    all long keys in the first rows do, with at least three such zeros in all.
    """
    is_long = f"rowid < {HEAD_ROWS} AND strlen({alias}) > 15"
    # A workbook stores the 15 digits as a float, whose further digits are not zeros.
    as_float = f"printf('%.14e', {alias}::DOUBLE)::DOUBLE::HUGEINT::VARCHAR"
    is_cut = rf"(regexp_full_match({alias}, '\d{{15}}0+') OR {alias} IS NOT DISTINCT FROM TRY({as_float}))"
    are_all_cut = (
        f"SELECT bool_and({is_cut}) AND sum(strlen({alias}) - 15) >= 3 FROM cells WHERE {is_long}"
    )
    return f"""CASE WHEN {alias} < ':' AND contains({alias}, '+') THEN regexp_full_match({alias}, {SCIENTIFIC})
        WHEN {is_long} THEN ({are_all_cut}) END"""
