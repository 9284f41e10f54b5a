"""Finding the header below titles and comments, and the keys that override it."""

import pytest

import boltzdiv
from flows.reading.samples import (
    CLEAN,
    HEADER,
    KEYS,
    assert_read_correctly,
    csv_text,
    quick_and_slow,
)
from tiers import tiered

PREAMBLES = {
    "titles": "Needs, by region, 2024\nExported,2024-05-01\n\n" + CLEAN,
    "padded title": "Needs by region,,,\n,,,\n" + CLEAN,
    "comments": "# columns: id, région, c, need\n# it's \"raw\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "header case and space": csv_text(header=[" ID", "RÉGION ", "C", " Need"]),
}


@pytest.mark.parametrize("variant", quick_and_slow(PREAMBLES, "titles", "commented header"))
def test_the_header_is_found(workspace, variant):
    assert workspace.divide(PREAMBLES[variant], **KEYS).rows_read == 4
    assert_read_correctly(workspace)


@pytest.mark.parametrize(
    ("table", "read"),
    tiered(
        quick=[
            (
                "Title\n;;Sum;Sum\n;;EUR;EUR\n" + csv_text(";").partition("\n")[2],
                {"names": HEADER, "header_row": 3},
            ),
            (CLEAN + "x,y,1,1\n", {"last_row": 5}),
        ],
        slow=[
            (csv_text(":"), {"delimiter": ":"}),
            (CLEAN.encode("cp850"), {"encoding": "cp850"}),
            (CLEAN.partition("\n")[2], {"names": HEADER, "header_row": 0}),
            (CLEAN.partition("\n")[2], {"names": HEADER}),
            (csv_text(header="abcd"), {"names": HEADER}),
        ],
    ),
)
def test_read_keys(workspace, table, read):
    workspace.divide(
        table, **KEYS, **{f"players__read__{key}": value for key, value in read.items()}
    )
    assert_read_correctly(workspace)


@pytest.mark.slow
def test_headers_with_quotes_and_line_breaks(workspace):
    table = csv_text(header=["id", "région", '"Net\nincome"', '"the ""need"", in €"'])
    workspace.divide(
        table, players__contribution="net_income", players__need='the "need", in €', **KEYS
    )
    assert_read_correctly(workspace)


@pytest.mark.slow
def test_init_finds_the_id_and_group_by_their_headings(workspace):
    table = "State Postal Code,District ID,Name,Pupils\nAL,1,X,10\nAL,2,Y,20\nAK,1,X,35\n"
    guesses = boltzdiv.init(workspace.write(table), workspace.folder / "draft.toml").guesses
    assert guesses == {"id": "District ID", "group": "State Postal Code"}
    keys = {"players__id": "District ID", "players__contribution": 1, "players__need": "Pupils"}
    assert "add that column to players.group" in workspace.refusal(**keys)


@pytest.mark.parametrize(
    "label", tiered(quick=["Spalten-Nr."], slow=["Column no.", "N° de colonne", "Номер графы"])
)
def test_init_skips_a_labelled_line_of_column_numbers(workspace, label):
    table = f"{label};;1;2\nid;name;score;need\n1;Erle;217,1;50\n2;Birke;234,2;60\n"
    draft = boltzdiv.init(workspace.write(table), workspace.folder / "draft.toml")
    assert draft.guesses == {"id": "id", "contribution": "score", "need": "need"}


@pytest.mark.parametrize("rows", ["a,x,y,z\nb,x,z,y", "Unit,EUR,EUR,EUR\na,5,6,7\nb,8,9,4"])
def test_init_keeps_a_header_whose_headings_are_numbers(workspace, rows):
    draft = boltzdiv.init(workspace.write(f"id,1,2,3\n{rows}\n"), workspace.folder / "draft.toml")
    assert draft.guesses == {"id": "id"}
