"""SQL that marks the rows in which some cell has a word such as "total" or "average"."""

from boltzdiv_flows.reading.numbers import NumberStyles
from boltzdiv_flows.reading.table import Column, Table
from boltzdiv_sql.database import literal

LEADING_COLUMNS = 6
MEAN_WORDS = "average|mean|median|durchschnitt|mittelwert|moyenne"
TOTAL_WORDS = (
    r"(sub|grand)?[- ]?tot(al[eist]?|aal|aux)|sum(me|a|ma)?|(ins)?gesamt(summe|ergebnis)?|zusammen"
    rf"|ensemble|razem|overall|итого|всего|合計|合计|{MEAN_WORDS}"
)
# For a row's cells, joined by tabs. Σ and Ø are also letters, so they count only as a whole cell.
WORD_OR_SIGN = r"(?i:(^|[^\pL])({})($|[^\pL]))|(^|\t) *[{}] *($|\t)"
ANY_LABEL = WORD_OR_SIGN.format(f"{TOTAL_WORDS}|all|avg", "Σ∑Ø⌀")
MEAN_LABEL = WORD_OR_SIGN.format(f"{MEAN_WORDS}|avg", "Ø⌀")
BARE_LABEL = rf"(?i)[^\pL\d]*({TOTAL_WORDS})[^\pL\d]*"
LABEL_TYPE = "ENUM('total', 'mean', 'bare')"


def label_sql(table: Table, styles: NumberStyles, keys: list[Column]) -> str:
    """Classify a row by its key columns and the text in its leading columns.

    The value is 'bare' if a cell is nothing but such a word, 'mean' or 'total' if a cell contains
    one, and otherwise NULL.
    """
    leading = [column for column in table.columns[:LEADING_COLUMNS] if column.number_text]
    texts = [one for one in leading if one is table.columns[0] or not styles.is_numeric(one)]
    cells = [column.text for column in dict.fromkeys(keys + texts) if column.number_text]
    if not cells:
        return f"NULL::{LABEL_TYPE}"
    # One match on the joined cells is faster than one on each.
    row = f"concat_ws('\t', {', '.join(cells)})" if len(cells) > 1 else cells[0]
    is_bare = " OR ".join(f"regexp_full_match({cell}, {literal(BARE_LABEL)})" for cell in cells)
    return f"""CASE WHEN regexp_matches({row}, {literal(ANY_LABEL)}) THEN CASE
        WHEN {is_bare} THEN 'bare'
        WHEN regexp_matches({row}, {literal(MEAN_LABEL)}) THEN 'mean'
        ELSE 'total' END END::{LABEL_TYPE}"""
