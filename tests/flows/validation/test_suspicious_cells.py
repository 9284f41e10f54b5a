"""A cell that is unlike its column is named with its line."""

import pytest
import xlsxwriter

import boltzdiv
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_flows.validation.remedies import marks_advice


def warnings(workspace, cells, **keys):
    rows = "".join(f'r{at},"{cell}",{30 + at**2}\n' for at, cell in enumerate(cells))
    return boltzdiv.check(workspace.scenario("id,c,need\n" + rows, **keys)).warnings


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["410", "12%", "380"], "'12%' is a percentage"),
        (["41%", "1", "38%"], "'1' has no % sign"),
        (["410", "(300)", "380"], "'(300)' was read as a negative"),
        (["4100", "2500-", "2500-", "3800"], "'2500-' (as in 1 other row) was read as a negative"),
        (["$410", "£300", "$380"], "'£300' is not in $"),
        (["410", "-999", "380"], "missing = [-999]"),
        (["410", "-9999.0", "-20"], "missing = [-9999]"),
        (["410", "-99", "380", "-888"], "missing = [-888, -99]"),
        (["41000", "9999999", "38000"], "missing = [9999999]"),
        (["41", "-1", "38"], "missing = [-1]"),
        (["3", "-9", "1", "6"], "missing = [-9]"),
        (["0", "-8", "10", "-9"], "missing = [-9, -8]"),
        (["3", "-999", "-1", "0"], "missing = [-999]"),
        (["4120", "2500-", "2380", "5000-"], "'2500-' (as in 1 other row) was read as a negative"),
        (["US$412", "C$655", "US$238"], "'C$655' is not in US$"),
        (["$412", "A$655", "$238"], "'A$655' is not in $"),
        (["C$412", "CHF 655", "C$238"], "'CHF 655' is not in C$"),
    ],
)
def test_a_suspicious_cell(workspace, cells, words):
    (warning,) = warnings(workspace, cells)
    assert warning.startswith("t.csv line 3, column 'c'")
    assert words in warning


@pytest.mark.parametrize(
    "cells",
    [
        ["410", "(300)", "(25)", "(7)", "380"],
        ["410", "300-", "25-", "7-", "380"],
        ["410", "-300", "380"],
        ["41%", "0", "38%"],
        ["$410", "USD 300", "380"],
        ["C$410", "$300", "C$380"],
        ["US$410", "$300", "USD 20", "US$380"],
        ["4120", "2513-", "2380", "75-"],
        ["2.4", "-9", "0.5", "3.1"],
        ["85", "-9", "2", "40"],
        ["5", "-9", "-4", "2"],
        ["2", "-1", "0", "3"],
        ["-120", "-99", "-80"],
        ["8200", "9999", "7400"],
        ["1.234", "2.5", "950"],
        ["$3.459", "$3.200", "$2.999"],
    ],
)
def test_cells_that_are_like_their_column(workspace, cells):
    assert warnings(workspace, cells) == []


def test_a_sentinel_that_is_declared_or_filtered_out(workspace):
    cells = ["410", "-999", "380"]
    assert warnings(workspace, cells, players__where="c > 0") == []
    assert warnings(workspace, cells, players__read__missing=[-999], on_bad_rows="skip")[
        0
    ].startswith("1 bad row")


def test_points_that_may_separate_thousands(workspace):
    assert "may separate thousands" in warnings(workspace, ["950", "1.234", "12.567"])[0]
    assert "may separate thousands" in warnings(workspace, ["1.459 €", "1.529 €"])[0]
    with pytest.raises(boltzdiv.InputError, match="ambiguous"):
        warnings(workspace, ["950", "1.200", "12.567"])


def test_a_suspicious_cell_in_a_pool_table(workspace):
    workspace.write("g,amount\nN,100\nS,80%\nW,90\n", "pools.csv")
    table = "id,g,c,need\na,N,1,50\nb,S,2,1\nc,W,4,75\n"
    summary = workspace.divide(
        table, players__group="g", pool__amount_per_group=None, pool__source="pools.csv"
    )
    assert "pools.csv line 3, column 'amount': '80%' is a percentage" in summary.warnings[0]


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (["339108003p", "12 bep", ": z", "1,234 [r]†"], 'flags = ["p", "bep", "z", "[r]", "†"]'),
        (["250,000+", "*12"], 'flags = ["+", "*"]'),
        (["(X)", "**", "x"], 'missing = ["(X)", "**", "x"]'),
        (["12k", "3 M", "1.2 bn", "<5", "5-9", "7o", "#DIV/0!"], ""),
    ],
)
def test_advice_never_drops_a_unit(tmp_path, values, advice):
    given = marks_advice(values, SourceSpec(tmp_path, "t.csv"))
    assert advice in given
    assert bool(given) == bool(advice)


@pytest.mark.parametrize(
    "value",
    [
        "2 mln",
        "2 mill",
        "2 tn",
        "2 thou",
        "2 lakh",
        "12 pct",
        "40 hrs",
        "2 (k)",
        "2 (000)",
        "2 [m]",
        "600 CR",
        "600 cr",
        "2b",
        "1.5 b",
        "50p",
        "3 L",
        "7 in",
        "5 m²",
    ],
)
def test_only_known_marks_are_offered_as_flags(tmp_path, value):
    assert marks_advice([value], SourceSpec(tmp_path, "t.csv")) == ""


@pytest.mark.parametrize(
    ("value", "flag"),
    [
        ("83137 b", "b"),
        ("5.2 p", "p"),
        ("12 E", "E"),
        ("12 (1)", "(1)"),
        ("12 [note 3]", "[note 3]"),
        ("12 (est)", "(est)"),
        ("12 (e, p)", "(e, p)"),
    ],
)
def test_the_flags_of_statistical_offices(tmp_path, value, flag):
    assert f'flags = ["{flag}"]' in marks_advice([value], SourceSpec(tmp_path, "t.csv"))


def test_a_placeholder_in_a_column_of_words_that_filters(workspace):
    with xlsxwriter.Workbook(workspace.folder / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(
            [["id", "c", "need", "paid", "g"], ["a", 1, 50], ["b", 2, 61], ["c", 4, 75]]
        ):
            sheet.write_row(at, 0, row)
        for at, stored in enumerate(["yes", "yes", 0], 1):
            sheet.write_formula(at, 3, '=IF(B2>0,"yes","no")', None, stored)
        sheet.merge_range("E2:E4", "North")  # a merged word is no cause for a warning
    keys = {"players__source": "t.xlsx", "players__group": "g", "players__where": "paid = 'yes'"}
    (warning,) = boltzdiv.check(workspace.scenario(**keys)).warnings
    assert "the formula in D4 is stored as 0" in warning


def test_flags_beside_decimal_commas_and_colons(workspace):
    table = "id;c;need\na;1,5 p;1.200,5 ep\nb;: z;7\nc;1e1;*80\n"
    read = {"players__read__flags": ["p", "e", "z", "*"], "players__read__missing": [":"]}
    workspace.divide(table, players__where="c IS NOT NULL", **read)
    assert (workspace.column("contribution"), workspace.column("need")) == ([1.5, 10], [1200.5, 80])
