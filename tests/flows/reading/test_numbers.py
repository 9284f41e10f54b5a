"""Numbers written as text: separators, currencies, signs, percentages and missing values."""

import pytest

from flows.reading.samples import COMMA_NEEDS, KEYS, assert_read_correctly, csv_text, quick_and_slow
from tiers import tiered

NUMBER_STYLES = {
    "thousands": csv_text(c=['"1,234.50"', -5, 0.12, '"1,000"']),
    "decimal commas": csv_text(";", c=["1.234,50", "-5", "0,12", "1.000"], need=COMMA_NEEDS),
    "quoted decimal commas": csv_text(
        c=['"1234,5"', "-5", '"0,12"', "1000"], need=[40, '"25,25"', 70, 12]
    ),
    "spaced thousands": csv_text(";", c=["1 234,5", "-5", "0,12", "1\u202f000"], need=COMMA_NEEDS),
    "apostrophes": csv_text(c=["1'234.5", -5, ".12", "1’000"]),
    "currency": csv_text(";", c=["$1,234.50", "-$5", "$ 0.12", "$1,000"]),
    "euros": csv_text(
        ";", c=["1.234,5 €", "-5 €", "0,12\u00a0€", "1.000 €"], need=COMMA_NEEDS
    ).encode("cp1252"),
    "per cent": csv_text(c=["123450%", "-500 %", "12%", "100000%"]),
    "brackets": csv_text(c=[1234.5, "(5)", 0.12, 1000]),
    "true minus": csv_text(c=["+1234.5", "−5", 0.12, 1000]),
    "full-width digits": csv_text(c=["１，２３４．５", -5, 0.12, "１０００"]),
    "exponents": csv_text(c=["1.2345E+3", "-5e0", "12e-2", "1e3"]),
}


@pytest.mark.parametrize("variant", quick_and_slow(NUMBER_STYLES, "euros", "currency", "per cent"))
def test_number_styles(workspace, variant):
    assert workspace.divide(NUMBER_STYLES[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    tiered(
        quick=[("id;c;need\na;1,234;0,5\n", {}, 1.234), ("id,c,need\na,1.234,1\n", {}, 1.234)],
        slow=[
            ('id,c,need\na,"1,234",0.5\n', {}, 1234),
            ("id;c;need;other\na;1.234;1;2,5\n", {}, 1234),
            ("id;c;need\na;1.200,-;1\n", {}, 1200),
            ("id;c;need\na;950.– CHF;1\n", {}, 950),
            ("id;c;need\na;950.5-;1\n", {}, -950.5),
            ('id,c,need\na,"$1,200",1\n', {}, 1200),
            ("id;c;need\na;0,234;1\n", {}, 0.234),
            ("id;c;need\na;1,234,567;1\n", {}, 1234567),
            ("id;c;need\na;12,34,567;1\n", {}, 1234567),
            ("id;c;need\na;1,234;1\n", {"players__read__decimal": ","}, 1.234),
            ("id;c;need\na;1,234;1\n", {"players__read__decimal": "."}, 1234),
            ("id;c;need\na;($1,200.00);1\n", {}, -1200),
        ],
    ),
)
def test_the_decimal_mark_is_detected(workspace, table, keys, expected):
    workspace.divide(table, **keys)
    assert workspace.column("contribution") == [expected]


@pytest.mark.parametrize(
    "table",
    tiered(
        quick=['id,c,need\na,"1,234",1\n'],
        slow=[
            "id;c;need\na;1.234;1\n",
            "id;c;need\n1.5;1,234;1\n",
            "id;c;need\na;1,5;1\nb;2.5;1\n",
        ],
    ),
)
def test_an_ambiguous_decimal_mark_is_refused(workspace, table):
    message = workspace.refusal(table, on_bad_rows="skip")
    assert all(word in message for word in ("column 'c'", "decimal = ", "[players.read]"))


def test_missing_values(workspace):
    marks = ["", "NA", "n/a", "-", ".", " N/A ", "?", "-999", "-999.0"]
    table = "id,c,need\n" + "".join(f"p{at},{mark},1\n" for at, mark in enumerate(marks))
    workspace.divide(
        table, players__contribution="coalesce(c, 3)", players__read__missing=["?", -999]
    )
    assert workspace.column("contribution") == [3] * len(marks)


@pytest.mark.slow
def test_a_single_column_with_decimal_commas(workspace):
    workspace.divide("need\n1,5\n2,25\n", players__id=None, players__contribution=1)
    assert workspace.column("need") == [1.5, 2.25]
