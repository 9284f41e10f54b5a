"""JSON documents that hold the table as an array."""

import json

import pytest

from flows.reading.samples import FRAME, OBJECTS, assert_three_players, quick_and_slow

DOCUMENTS = {
    "JSON objects": lambda: json.dumps(OBJECTS, indent=1),
    "JSON arrays": lambda: json.dumps([FRAME.columns, *FRAME.rows()]),
    "wrapped JSON": lambda: json.dumps(
        {"links": [{"to": "x"}] * 9, "result": {"records": OBJECTS}}
    ),
    "JSON after its paging": lambda: json.dumps([{"page": 1}, OBJECTS]),
    "JSON split by pandas": lambda: FRAME.to_pandas().to_json(orient="split"),
}


@pytest.mark.parametrize("variant", quick_and_slow(DOCUMENTS, "wrapped JSON"))
def test_documents(workspace, variant):
    assert_three_players(workspace, DOCUMENTS[variant]())


def test_an_item_of_another_shape_is_a_bad_row(workspace):
    assert "t.csv item 3, value" in workspace.refusal('[["id","c","need"],["a",1,2],["b",1]]')
