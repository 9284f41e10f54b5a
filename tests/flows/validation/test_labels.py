"""A word such as "total" in a row makes it bad, or doubtful, only as far as its numbers confirm it."""

import pytest

import boltzdiv

# The columns add up to 100 and 1,250, and their means are 20 and 250.
FIVE = "id,c,need\na,5,40\nb,10,100\nc,20,240\nd,25,340\ne,40,530\n"


def alarms(workspace, content, **keys):
    warnings = boltzdiv.check(workspace.scenario(content, **keys)).warnings
    return " ".join(warning for warning in warnings if "counts as a player" in warning)


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        ("a,2,41200\nb,2,36550\nTotal Rewards,4,82380", {}),
        ("a,2,41200\nb,2,36550\nTotal Rewards,4,39000", {}),
        ("a,2,41200\nb,2,36550\nTotal Rewards,4,39000", {"players__need": 100}),
        ("a,3,400\nb,5,600\nAll Saints,2,1000", {}),
    ],
)
def test_a_short_number_that_is_a_sum_by_chance_gives_only_a_warning(workspace, rows, keys):
    summary = workspace.divide(
        f"id,c,need\n{rows}\nd,4,28710\ne,3,53500\n", on_bad_rows="skip", **keys
    )
    assert (summary.players, summary.rows_rejected) == (5, 0)
    assert "line 4 has a word such as 'total'" in summary.warnings[0]


@pytest.mark.parametrize(
    ("rows", "players"),
    [
        ("a,1,2\nb,2,3\nTotal North,3,5", 2),
        ("a,2,41200\nb,3,36550\nTotal North,2.5,77750", 2),
        ("a,2,1\nb,2,2\nc,2,1\nd,2,3\ne,7,1\nTotal North,3,8", 5),
        ("a,2,10\nb,4,20\nTotal North,3,30\nc,1,30\nd,3,40\nTotal South,2,70", 4),
    ],
    ids=["every column", "a long number", "many parts", "several subtotals"],
)
def test_evidence_that_confirms_a_label(workspace, rows, players):
    assert workspace.divide(f"id,c,need\n{rows}\n", on_bad_rows="skip").players == players


@pytest.mark.parametrize(
    "row",
    [
        "Total all districts,108,1330",
        "Total all districts,97,1200",
        "National average,21,262",
        "Avg,23,300",
        "Ø,20,250",
    ],
)
def test_a_labelled_row_near_the_sum_or_the_mean(workspace, row):
    assert "line 7 is labelled as a total or an average" in alarms(workspace, FIVE + row)


def test_a_labelled_row_near_the_sum_of_many_beside_a_rate(workspace):
    rows = "".join(f"r{at},{1 + at % 3},{100 + at}\n" for at in range(10))  # 1,045 in all
    assert "line 12 is labelled" in alarms(workspace, f"id,c,need\n{rows}All areas,2,1130")


def test_signs_for_the_sum_and_the_mean(workspace):
    summary = workspace.divide(FIVE + "Σ,100,1250\nØ,20,250\n", on_bad_rows="skip")
    assert workspace.rows("SELECT DISTINCT line FROM rejects") == [(7,)]
    assert "line 8 is labelled" in " ".join(summary.warnings)


@pytest.mark.parametrize(
    "rows",
    [
        "Total Rewards,21,262",
        "Total Rewards,104,300",
        "Aarhus Ø,21,262",
        "Ø,38,60",
        "x above average,21,262\ny above average,38,500\nz below average,6,50",
    ],
)
def test_names_that_only_have_such_a_word(workspace, rows):
    assert alarms(workspace, FIVE + rows) == ""


def test_a_near_total_among_many_names_with_such_a_word(workspace):
    names = [*"abcde", "All Saints", "All Souls", "All Hallows", *"fghij"]
    rows = "".join(f"{name},{7 + at**2},{100 + at}\n" for at, name in enumerate(names))
    told = alarms(workspace, f"id,c,need\n{rows}All schools,770,1430")  # 741 and 1,378 with all 13
    assert told.endswith("NOT IN ('All schools')")


def test_a_label_beside_numbers_too_large_to_square(workspace):
    assert alarms(workspace, FIVE + "f,1e200,3\nMean Co,1e300,7") == ""


def with_ordinary_names(count):
    """Pairs of a player and a labelled name. No name's amount is a sum of others."""
    return "".join(f"p{at},1,{1000 + at}\nAll Saints {at},2,{7 + at}\n" for at in range(count))


@pytest.mark.parametrize(("names", "rejected"), [(5, 1), (60, 0)])
def test_among_many_names_one_match_may_be_chance(workspace, names, rejected):
    rows = "a,3,21.25\nb,4,32.34\nTotal Care,5,53.59\n" + with_ordinary_names(names)
    summary = workspace.divide(f"id,c,need\n{rows}", on_bad_rows="skip")
    assert summary.rows_rejected == rejected
    assert ("line 4 " in summary.warnings[0]) == (not rejected)


def test_among_many_names_a_match_in_every_column_is_a_total(workspace):
    rows = "a,317,21.25\nb,422,32.34\nTotal North,739,53.59\n" + with_ordinary_names(60)
    workspace.divide(f"id,c,need\n{rows}", on_bad_rows="skip")
    assert workspace.rows("SELECT line FROM rejects") == [(4,)]


@pytest.mark.parametrize("keys", [{"players__group": "g"}, {"players__where": "g = 'N'"}])
def test_a_total_whose_parts_include_a_labelled_name(workspace, keys):
    rows = "a,N,11,410\nAll Saints,N,23,520\nb,N,35,637\nTotal North,N,69,1567\nc,S,5,90\n"
    workspace.divide(f"id,g,c,need\n{rows}", on_bad_rows="skip", **keys)
    assert workspace.rows("SELECT line FROM rejects") == [(5,)]
