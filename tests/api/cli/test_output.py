"""What the commands print is safe for a terminal, and valid for a program."""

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
