"""Finding the table in a JSON document, and the columns in its objects."""

import json

import pytest

from flows.reading.samples import quick_and_slow
from tiers import tiered

NAMES, ROWS = ["id", "c", "need", "top"], [["a", 1, 50, 20], ["b", 2, 60, None], ["c", 4, 75, 20]]
OBJECTS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
SHAPES = {
    "columns beside objects": {"columns": NAMES, "data": OBJECTS},
    "columns and rows": {"columns": NAMES, "rows": ROWS},
    "described columns": {"columns": [{"name": name} for name in NAMES], "data": ROWS},
    "a header given twice": {"fields": NAMES, "values": [NAMES, *ROWS]},
    "ArcGIS": {"features": [{"attributes": row} for row in OBJECTS]},
    "Airtable": {"records": [{"id": "rec", "fields": row} for row in OBJECTS]},
    "attributes of a whole row": [row | {"attributes": {"top": 1}} for row in OBJECTS],
    "Google Sheets": {"range": "A1:D5", "values": [NAMES, ROWS[0], [], ROWS[1][:3], ROWS[2]]},
}


@pytest.mark.parametrize("shape", quick_and_slow(SHAPES, "Airtable", "Google Sheets"))
def test_shapes(workspace, shape):
    assert workspace.divide(json.dumps(SHAPES[shape]), players__cap="top").warnings == []
    assert (workspace.column("player_id"), workspace.column("allocation")) == (
        ["a", "b", "c"],
        [20, 60, 20],
    )


@pytest.mark.slow
def test_a_short_array_is_a_bad_row_and_not_a_blank_cap(workspace):
    message = workspace.refusal(json.dumps([NAMES, ROWS[0], ROWS[1][:3]]), players__cap="top")
    assert "has 3 values and the header 4" in message


@pytest.mark.slow
def test_table_chooses_among_arrays_with_the_same_columns(workspace):
    table = json.dumps({"staff": {"current": OBJECTS[:1], "former": OBJECTS[1:]}})
    assert "'staff.current', 'staff.former'. Set table under [players]" in workspace.refusal(table)
    assert "Did you mean 'staff.current'?" in workspace.refusal(players__table="staff.curent")
    workspace.divide(players__table="staff.current")
    assert workspace.column("player_id") == ["a"]


def test_several_pages_of_rows_are_refused(workspace):
    assert "several arrays" in workspace.refusal(
        json.dumps([{"pages": 2}, OBJECTS[:1], OBJECTS[1:]])
    )


@pytest.mark.parametrize(
    "write", tiered(quick=[lambda rows: "\n".join(map(json.dumps, rows))], slow=[json.dumps])
)
def test_a_key_in_two_spellings_is_one_column(workspace, write):
    rows = [*OBJECTS[:2], {"id": "c", "c": 4, "need": 75, "Top": "20"}]
    assert (
        "'top' and 'Top' were read as one"
        in workspace.divide(write(rows), players__cap="top").warnings[0]
    )
    assert workspace.column("allocation") == [20, 60, 20]


@pytest.mark.slow
def test_keys_with_different_values_in_one_object_stay_separate(workspace):
    table = json.dumps([row | {"Top": 1} for row in OBJECTS])
    assert workspace.divide(table, players__cap="top").warnings == []
    assert workspace.column("allocation") == [20, 60, 20]
