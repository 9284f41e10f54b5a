"""Each folder in traps/ holds a small file that is easy to misread, and a scenario with a pool of 1,000."""

import shutil
from pathlib import Path

import pytest

import boltzdiv
from tiers import tiered

TRAPS = Path(__file__).parent / "traps"


ABC = [("a", 1, 500), ("b", 2, 600), ("c", 3, 700)]


# The players' (id, contribution, need), and the words of the warning, if one is due.
READ = {
    "bottom-coded-minus": (None, "line 2, column 'score': '2,500-' was read as a negative"),
    "column-number-row": (
        [("Alder", 4.1, 500), ("Birch", 3.2, 600), ("Cedar", 4.5, 700)],
        "line 2 numbers the columns",
    ),
    "formula-quoted-id": ([("007", 1, 500), ("008", 2, 600), ("009", 3, 700)], None),
    "hidden-row": (ABC, "1 hidden row, from row 3"),
    "hidden-sheet-wins": (None, "the hidden sheet 'Old' was read"),
    "hive-partition": (ABC, None),
    "init-numbering-line": ([("1", 2.5, 500), ("2", 3.5, 600), ("3", 1.5, 700)], None),
    "json-array-of-arrays": (ABC, None),
    "merged-cap": (ABC, "D2:D4 is merged"),
    "missing-code": (None, "set missing = [-666666666]"),
    "row-names-shift": ([("101", 410, 500), ("102", 320, 600), ("103", 450, 700)], "as R writes"),
    "stata": (ABC, None),
    "subtotal-with-name": (ABC, "2 bad rows left out"),
    "total-row-first": (None, "line 2 holds the sums of 3 other rows"),
    "two-row-header": (ABC, None),
    "zip": (ABC, None),
}


REFUSED = {
    "error-cell-lifts-cap": ["line 3, column 'max_pay', value '#N/A'"],
    "error-cell-ods": ["row 3, column 'max_pay', value '#DIV/0!'"],
    "fixed-width": ["aligned by spaces"],
    "flags": ['flags = ["(p)", "*"]', 'missing = ["[x]", ":"]'],
    "formula-placeholder-zero": [
        "row 3, column 'score'",
        "row 4, column 'pay'",
        "never calculated",
    ],
    "html-as-xls": ["t.xls is HTML"],
    "point-thousands-euro": ["ambiguous", "'1.200 €'"],
    "superscript-footnote": ["row 3, column 'pay', value '600²'", 'flags = ["²"]'],
}


def players(workspace):
    return workspace.rows("SELECT player_id, contribution, need FROM latest.allocations ORDER BY 1")


def run(workspace, name, **changes):
    return workspace.run(TRAPS / name / "scenario.toml", set=changes)


def test_every_trap_is_listed():
    assert {path.name for path in TRAPS.iterdir()} == READ.keys() | REFUSED.keys()


@pytest.mark.parametrize("name", READ)
def test_a_trap_is_read_correctly(workspace, name):
    expected, words = READ[name]
    warnings = [
        warning for warning in run(workspace, name).warnings if not warning.startswith("In ")
    ]
    assert [words in warning for warning in warnings] == [True] * bool(words)
    assert expected is None or players(workspace) == expected


@pytest.mark.parametrize("name", REFUSED)
def test_a_trap_is_refused(workspace, name):
    with pytest.raises(boltzdiv.InputError) as caught:
        run(workspace, name)
    assert [words for words in REFUSED[name] if words not in str(caught.value)] == []
    assert "damaged" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "key", "value", "column", "expected"),
    [
        ("bottom-coded-minus", "flags", ["-"], "contribution", [2500, 41250, 138100.5]),
        ("superscript-footnote", "flags", ["²"], "need", [500, 600, 700]),
        ("point-thousands-euro", "decimal", ",", "need", [950, 1200, 12500]),
        ("error-cell-lifts-cap", "missing", ["#N/A"], "allocation", [200, 600, 200]),
        ("column-number-row", "header_row", 1, "need", [3, 500, 600, 700]),
    ],
)
def test_the_key_that_the_message_suggests_works(workspace, name, key, value, column, expected):
    run(workspace, name, **{f"players.read.{key}": value})
    assert workspace.column(column) == expected


def test_flags_are_removed_and_a_range_stays_a_bad_row(workspace):
    read = {"flags": ["(p)", "*"], "missing": ["[x]", ":"]}
    run(workspace, "flags", **{"players.read": read, "on_bad_rows": "skip"})
    assert players(workspace) == [("a", 1, 1234), ("b", 2, 12), ("f", 6, 100.5)]


def test_a_merged_cap_applies_to_each_row(workspace):
    assert (run(workspace, "merged-cap").unallocated, workspace.column("allocation")) == (
        400,
        [200] * 3,
    )


@pytest.mark.parametrize("source", tiered(quick=["d"], slow=["d/**/*.parquet"]))
def test_partition_folders_give_the_groups(workspace, source):
    run(workspace, "hive-partition", **{"players.source": source})
    assert workspace.column("group_id") == ["01", "01", "02"]


def test_init_skips_the_column_numbers(workspace):
    table = shutil.copy(TRAPS / "init-numbering-line" / "t.csv", workspace.folder)
    draft = boltzdiv.init(table, workspace.folder / "s.toml")
    assert draft.guesses == {"id": "code", "group": "region", "contribution": "score"}
    assert '"score", "people"' in draft.path.read_text()
