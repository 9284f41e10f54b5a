"""JSON Lines."""

import json

from flows.reading.samples import HEADER, KEYS, ROWS, assert_read_correctly


def test_one_object_on_each_line(workspace):
    lines = [json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS]
    assert workspace.divide("\n".join(lines), **KEYS).rows_read == 4
    assert_read_correctly(workspace)
