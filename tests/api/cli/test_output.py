"""What the commands print is safe for a terminal, and valid for a program."""

import json

import pytest

from workspace import PAPER

CLEAR_SCREEN = "\x1b[2J"


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"checks__queries__any": "SELECT player_id FROM allocations"}, 4),
        ({'checks__queries__"\\u001b[2J"': "SELECT 1"}, 4),
        ({"players__need": f"error('{CLEAR_SCREEN}')"}, 2),
    ],
    ids=["the rows of a failed check", "the name of a check", "an error"],
)
def test_escape_codes_in_users_text_are_shown_and_not_sent(workspace, keys, code):
    table = PAPER.replace("\n1,", f"\na{CLEAR_SCREEN},")
    result = workspace.cli("run", workspace.scenario(table, **keys))
    assert result.code == code
    assert "\x1b" not in result.out + result.err
    assert "\\x1b[2J" in result.out + result.err


def strict_json(text):
    def without_repeats(pairs):
        assert len(dict(pairs)) == len(pairs)
        return dict(pairs)

    return json.loads(text, parse_constant=pytest.fail, object_pairs_hook=without_repeats)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("[1, 'nan'::DOUBLE] AS a", {"a": [1, "nan"]}),
        ("{'x': [['-inf'::DOUBLE]], 'y': 1.50} AS a", {"a": {"x": [["-inf"]], "y": 1.5}}),
        ("MAP {DATE '2020-01-02': 'inf'::DOUBLE} AS a", {"a": {"2020-01-02": "inf"}}),
        ("1 AS a, 2 AS a, 3 AS a_1", {"a": 1, "a_1_1": 2, "a_1": 3}),
        ("1 AS a_2, 2 AS a, 3 AS a", {"a_2": 1, "a": 2, "a_2_2": 3}),
    ],
)
def test_json_is_valid(workspace, columns, expected):
    workspace.divide(PAPER)
    result = workspace.cli("sql", f"SELECT {columns}", "--format", "json")
    assert strict_json(result.out) == [expected]
