"""Lines of units, years or column numbers under the header, and players that look like them."""

import pytest

from tiers import tiered


@pytest.mark.parametrize(
    ("lines", "players"),
    tiered(
        quick=[(",points,euros\na,1,50\nb,2,60", 2), ("Unit,3,45\na,1,50\nb,2,60", 3)],
        slow=[
            ("(1),(2),(3)\na,1,50\nb,2,60", 2),
            ("A,1,2\nAlder,1,50\nBirch,2,60", 2),
            (",,EUR\na,1,50\nb,2,60", 2),
            ("Unit,1,1000\na,1,50\nb,2,60", 2),
            ("Year,2023,2024\na,1,50\nb,2,60", 2),
            ("(text),(points),(1000 EUR)\na,1,50\nb,2,60", 2),
            ("A,1,2\nB,1,50\nC,2,60", 3),
            ("1,2,3\n2,1,50\n3,2,60", 3),
            ("x,1,2\ny,1,50\nz,2,60", 3),
        ],
    ),
)
def test_a_line_under_the_header_is_left_out_unless_it_is_a_player(workspace, lines, players):
    summary = workspace.divide("id,c,need\n" + lines)
    assert (summary.players, len(summary.warnings)) == (players, 3 - players)


@pytest.mark.parametrize(
    ("line", "ids", "players", "words"),
    tiered(
        quick=[("1,2,3", "1001 1002", 3, "may be column numbers")],
        slow=[
            ("1,2,3=1+2", "a b c", 3, "was left out"),
            ("1,2,3 (col. 1 x col. 2)", "2 3 4", 3, "was left out"),
            ("1,2,4", "a b c", 3, "was left out"),
            ("1,2,3", "1001 1002 1003", 3, "was left out"),
            ("1,2,4", "2 3 4", 4, None),
            ("1,2,3", "7 12 1003", 4, None),
            ("1,2,40", "a b c", 4, None),
            ("A,1,3", "Al Bo Cy", 4, None),
        ],
    ),
)
def test_column_numbers_with_gaps_formulas_or_numeric_ids(workspace, line, ids, players, words):
    rows = [f"{name},{at},{137 * at**3}" for at, name in enumerate(ids.split(), 2)]
    summary = workspace.divide("\n".join(["id,c,need", line, *rows]))
    matches = [words in warning for warning in summary.warnings if "line 2" in warning]
    assert (summary.players, matches) == (players, [True] * bool(words))


@pytest.mark.slow
def test_repeated_column_numbers_give_a_warning(workspace):
    summary = workspace.divide("id,c,need\n1,2,3\na,1,50\n1,2,3\nb,2,60\nc,5,75\n")
    assert "line 4 repeats the column numbers" in summary.warnings[1]


STAFF = "id,team,need,c\n{}\na,Sales,50,3\nb,Sales,60,4\n"


@pytest.mark.parametrize(
    "units",
    tiered(
        quick=[",,$,-"],
        slow=[
            "-,-,¥,–",
            ",n/a,EUR,n/a",
            ",,[EUR],[-]",
            ",,₹,1-5",
            ",,#,",
            "(text),-,(EUR),(0 to 5)",
        ],
    ),
)
def test_a_line_of_units_may_have_columns_without_a_unit(workspace, units):
    summary = workspace.divide(STAFF.format(units))
    assert workspace.column("need") == [50, 60]
    assert ["line 2 was read as part of the header" in text for text in summary.warnings] == [True]


@pytest.mark.parametrize(
    "row", tiered(quick=[",Sales,pending,-"], slow=[",,-,-", ",,55,-", "NA,,pending,-"])
)
def test_a_player_with_missing_values_is_not_a_line_of_units(workspace, row):
    assert "t.csv line 2" in workspace.refusal(STAFF.format(row))


@pytest.mark.slow
def test_labelled_column_numbers_under_the_header_are_left_out(workspace):
    summary = workspace.divide("id;c;need\nSpalten-Nr.;1;2\na;1;50\nb;2;60\n")
    assert workspace.column("player_id") == ["a", "b"]
    assert "line 2 numbers the columns" in summary.warnings[0]
