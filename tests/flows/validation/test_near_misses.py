"""A text in an expression that only nearly matches the cells gives a warning."""

import openpyxl
import pytest

from tiers import tiered

TABLE = """id,c,need,city,code,flag
a,1,1,Zu\u0308rich,007,yes
b,2,1,Geneva,8.0,Yes
c,4,1,New York,9,no
"""


def test_true_in_a_workbook(workspace):
    book = openpyxl.Workbook()
    for row in [("id", "c", "need", "lead"), ("a", 1, 1, True), ("b", 2, 1, False)]:
        book.active.append(row)
    book.save(workspace.folder / "t.xlsx")
    size = "CASE WHEN lead = 'TRUE' THEN 2 ELSE 1 END"
    summary = workspace.divide(players__source="t.xlsx", players__size=size)
    assert "players.size: 'TRUE' does not match the cells that hold 'true'" in summary.warnings[0]


@pytest.mark.parametrize("city", tiered(["Z\u00fcrich"], ["Zu\u0308rich"]))
def test_text_is_compared_in_nfc(workspace, city):
    table = TABLE + "d,9,1,Z\u00fcrich,1,no\n"
    summary = workspace.divide(table, players__where=f"city = '{city}'")
    assert "compared exactly" not in " ".join(summary.warnings)
    assert workspace.column("player_id") == ["a", "d"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "cell"),
    [
        ("city = 'Zurich'", "Zürich"),
        ("city IN ('Bern', 'geneva ')", "Geneva"),
        ("'Genvea' <> city", "Geneva"),
        ("lower(city) = 'New York'", "new york"),
        ("city LIKE 'new%'", "New York"),
        ("code = '7'", "007"),
        ("code = '8'", "8.0"),
        ("flag = 'yes'", "Yes"),
        ("flag IN ('yes', 'Yes', 'YES')", None),
        ("city = 'Bern'", None),
        ("city LIKE 'Gen%'", None),
        ("c + 1 = '2'", None),
    ],
)
def test_which_texts_nearly_match(workspace, test, cell):
    warnings = workspace.divide(TABLE, players__size=f"if({test}, 2, 1)").warnings
    found = [f"that hold {cell!r}" in text for text in warnings if "compared exactly" in text]
    assert found == ([True] if cell else [])


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["if(group_id = 'geneva', 2, 1)", "1 + count_if(city = 'geneva')"])
def test_a_near_miss_in_a_pool(workspace, pool):
    keys = {"players__group": "city", "players__keep": "city", "pool__amount_per_group": pool}
    assert "that hold 'Geneva'" in " ".join(workspace.divide(TABLE, **keys).warnings)
