"""Warn where an expression compares cells with a text that they only nearly match, such as 'TRUE'."""

from typing import NamedTuple

from boltzdiv_sql.database import Connection, literal

# Cells that differ only in case, accents, spaces or leading zeros have the same simplified form.
SIMPLIFIED = "ltrim(replace(lower(strip_accents({})), ' ', ''), '0')"
# A typing error is looked for only in a longer word, and in a short list of them.
MIN_LETTERS, MAX_WORDS = 5, 10


class TextTest(NamedTuple):
    """A value that a scenario key compares with constants."""

    key: str
    sql: str
    constants: dict[str, str]
    """Each text, with its operator: = or LIKE."""

    @property
    def query(self) -> str:
        """The first row of `cells` for each combination of constants that a cell (nearly) matches."""
        matches = [f"cell {sign} {literal(text)}" for text, sign in self.constants.items()]
        nears = list(map(self._is_near, self.constants))
        return f"""
            SELECT min(first) AS first, arg_min(cell, first), [{", ".join(matches)}], [{", ".join(nears)}]
            FROM (SELECT nfc_normalize(TRY({self.sql})::VARCHAR) AS cell,
                         {SIMPLIFIED.format("cell")} AS simple, min(rowid) AS first
                  FROM cells WHERE typeof({self.sql}) = 'VARCHAR' GROUP BY cell)
            WHERE {" OR ".join(nears)} GROUP BY 3, 4 ORDER BY 1"""

    def warnings(self, con: Connection) -> list[str]:
        """Warn of a constant that matches no cell, or that misses some only by their case."""
        rows, warnings = con.execute(self.query).fetchall(), []
        for at, text in enumerate(self.constants):
            missed = [cell for _, cell, matches, nears in rows if nears[at] and not any(matches)]
            if any(matches[at] for _, _, matches, _ in rows):
                missed = [cell for cell in missed if cell.lower() == text.lower()]
            if missed:
                warnings.append(
                    f"{self.key}: {text!r} does not match the cells that hold {missed[0]!r}, because "
                    "text is compared exactly. If it should, spell them the same way."
                )
        return warnings

    def _is_near(self, text: str) -> str:
        simple = SIMPLIFIED.format(literal(text))
        if self.constants[text] == "LIKE":
            return f"(simple LIKE {simple} OR cell LIKE {literal(text)})"
        if text.isalpha() and len(text) >= MIN_LETTERS and len(self.constants) <= MAX_WORDS:
            return f"""CASE WHEN abs(length(simple) - {len(text)}) <= 1
                THEN damerau_levenshtein(simple, {simple}) <= 1 END"""
        return f"simple IN ({simple}, {simple} || '.0', {simple} || '.00')"
