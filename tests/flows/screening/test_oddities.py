"""A cell that is unlike its column is named with its line."""

import pytest

import boltzdiv
from boltzdiv_flows.scenario.spec import SourceSpec
from boltzdiv_flows.screening.advice import marks_advice


def warnings(desk, cells, **keys):
    rows = "".join(f'r{at},"{cell}",{30 + at**2}\n' for at, cell in enumerate(cells))
    return boltzdiv.check(desk.scenario("id,c,need\n" + rows, **keys)).warnings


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
    ],
)
def test_an_odd_cell(desk, cells, words):
    (warning,) = warnings(desk, cells)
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
        ["2", "-1", "0", "3"],
        ["-120", "-99", "-80"],
        ["8200", "9999", "7400"],
        ["1.234", "2.5", "950"],
        ["$3.459", "$3.200", "$2.999"],
    ],
)
def test_cells_that_are_like_their_column(desk, cells):
    assert warnings(desk, cells) == []


def test_a_code_that_is_declared_or_filtered_out(desk):
    cells = ["410", "-999", "380"]
    assert warnings(desk, cells, players__where="c > 0") == []
    assert warnings(desk, cells, players__read__missing=[-999], on_bad_rows="skip")[0].startswith(
        "1 bad row"
    )


def test_points_that_may_separate_thousands(desk):
    assert "may separate thousands" in warnings(desk, ["950", "1.234", "12.567"])[0]
    assert "may separate thousands" in warnings(desk, ["1.459 €", "1.529 €"])[0]
    with pytest.raises(boltzdiv.InputError, match="ambiguous"):
        warnings(desk, ["950", "1.200", "12.567"])


def test_an_odd_cell_in_a_pool_table(desk):
    desk.write("g,amount\nN,100\nS,80%\nW,90\n", "pools.csv")
    table = "id,g,c,need\na,N,1,50\nb,S,2,1\nc,W,4,75\n"
    summary = desk.divide(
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


def test_flags_beside_decimal_commas_and_colons(desk):
    table = "id;c;need\na;1,5 p;1.200,5 ep\nb;: z;7\nc;1e1;*80\n"
    read = {"players__read__flags": ["p", "e", "z", "*"], "players__read__missing": [":"]}
    desk.divide(table, players__where="c IS NOT NULL", **read)
    assert (desk.column("contribution"), desk.column("need")) == ([1.5, 10], [1200.5, 80])
