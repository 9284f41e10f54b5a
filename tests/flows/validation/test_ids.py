"""One person is not paid twice under two spellings of an id, nor under an id that has lost digits."""

from pathlib import Path

import openpyxl
import polars as pl
import pytest

import boltzdiv
from tiers import tiered

CASES = Path(__file__).parent / "ids"
KEYS = {"players__contribution": 1, "players__need": 50}
CUT = "seems to have lost digits in a spreadsheet"


def warnings(workspace, *ids, **keys):
    table = "id,g\n" + "".join(f"{one},{at}\n" for at, one in enumerate(ids))
    return " ".join(boltzdiv.check(workspace.scenario(table, **KEYS | keys)).warnings)


def test_ids_that_are_equal_in_nfc_are_repeats():
    with pytest.raises(boltzdiv.InputError, match=r"(?s)line 2.*is repeated.*line 4.*is repeated"):
        boltzdiv.check(CASES / "lookalike-id-paid-twice/scenario.toml")


def test_7_in_one_file_repeats_7_0_in_another(workspace):
    workspace.write("id,g\n7,a\n8,a\n", "m1.csv")
    workspace.write("id,g\n7.0,a\n9.0,a\n", "m2.csv")
    workspace.divide(players__source="m*.csv", on_bad_rows="skip", **KEYS)
    assert workspace.column("player_id") == ["8", "9.0"]


@pytest.mark.parametrize(("one", "other"), tiered([("e01", "E01")], [("É", "é"), ("7", "7.0")]))
def test_ids_that_look_alike_give_a_warning(workspace, one, other):
    said = warnings(workspace, one, "x", other)
    assert f"{one!r} at t.csv line 2 and {other!r} at t.csv line 4" in said


def test_ids_that_look_alike_in_different_groups_give_none(workspace):
    assert warnings(workspace, "e01", "E01", players__group="g") == ""


def test_ids_in_scientific_notation_give_a_warning():
    (warning,) = boltzdiv.check(CASES / "excel-damaged-id/scenario.toml").warnings
    assert f"line 2, column 'id': '4.11111E+17' (as in 2 other rows) {CUT}" in warning


def test_a_repeat_that_a_spreadsheet_caused_says_so(workspace):
    assert CUT in workspace.refusal("id,g\n4.1E+17,a\n4.1E+17,b\n", **KEYS)


@pytest.mark.parametrize(
    ("ids", "is_cut"),
    tiered(
        [(["411111111111111000", "12"], True), (["4111111111111110", "4111111111111111"], False)],
        [
            (['"4,11111E+17"', "12"], True),
            (["4111111111111110", "4222222222222220", "4333333333333330"], True),
            (["1000000000000000000", "1000000000000000001"], False),
            (["+254700000001", "1E5", "a name of over 15 letters"], False),
        ],
    ),
)
def test_which_ids_seem_cut(workspace, ids, is_cut):
    assert (CUT in warnings(workspace, *ids)) == is_cut


@pytest.mark.slow
@pytest.mark.parametrize("source", ["t.xlsx", "t.parquet"])
def test_long_ids_that_are_stored_as_floats_give_a_warning(workspace, source):
    ids, book = [4.11111111111111e17, 4.22222222222222e17], openpyxl.Workbook()
    for row in (["id", "g"], *([one, "a"] for one in ids)):
        book.active.append(row)
    book.save("t.xlsx")
    pl.DataFrame({"id": ids}).write_parquet("t.parquet")
    assert CUT in warnings(workspace, players__source=source)
