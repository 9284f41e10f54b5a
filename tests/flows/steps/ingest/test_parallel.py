"""A table that workers scan in many chunks gives the same results and messages as in one."""

import logging
import os

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import boltzdiv
from boltzdiv_flows.reading import pieces
from boltzdiv_flows.steps.ingest import load
from boltzdiv_flows.validation.totals.warning import HEAD_ROWS
from boltzdiv_sql.database import scalar
from tiers import tiered

ROWS = 60_000
KEYS = {"players__group": "g", "pool__amount_per_group": "0.8 * sum(need)", "model__beta": 0.01}


def table(**cells):
    """A table of text. Each keyword is a column, with the values to put in some of its rows."""
    rng = np.random.default_rng(5)
    columns = {
        "id": [f"p{at:06}" for at in rng.permutation(ROWS)],
        "g": [f"g{at}" for at in rng.integers(40, size=ROWS)],
        "c": [f"{value:.2f}" for value in rng.uniform(10, 90, ROWS)],
        "need": [f"{value:.2f}" for value in rng.uniform(10, 90, ROWS)],
        "age": [str(value) for value in rng.integers(18, 70, ROWS)],
        "name": ["Smith"] * ROWS,
    }
    for name, changes in cells.items():
        for row, value in changes.items():
            columns[name][row] = value(columns[name]) if callable(value) else value
    return pl.DataFrame(columns)


@pytest.fixture(params=tiered(["csv"], ["parquet"]))
def form(request):
    return request.param


@pytest.fixture
def both(workspace, caplog):
    """Run a table in several chunks and in one, check that they agree, and return the messages.

    `fallback` is the reason that the log must give for not using workers.
    """
    caplog.set_level(logging.INFO, "boltzdiv")

    def outcome(name, keys, batch_rows):
        try:
            summary = workspace.scheme(
                options={"force": True, "batch_rows": batch_rows},
                players__source=name,
                **KEYS | keys,
            )
        except boltzdiv.InputError as error:
            return [str(error)], None, []
        views = [
            workspace.frame(f"SELECT * EXCLUDE (run_id) FROM latest.{view} ORDER BY ALL")
            for view in ("players", "allocations", "rejects")
        ]
        return summary.warnings, (summary.rows_filtered, summary.rows_rejected), views

    def run(frame, form, fallback=None, **keys):
        if form == "csv":
            frame.write_csv(workspace.folder / "t.csv")
        elif form == "parquet":
            frame.write_parquet(workspace.folder / "t.parquet", row_group_size=5_000)
        caplog.clear()
        in_chunks = outcome(f"t.{form}", keys, 15_000)
        assert "Read: " in caplog.text or fallback
        assert fallback in caplog.text if fallback else "in one process" not in caplog.text
        caplog.clear()
        whole = outcome(f"t.{form}", keys, ROWS)
        assert "Read: " not in caplog.text
        assert in_chunks[0] == whole[0]
        assert in_chunks[1] == whole[1]
        for ours, theirs in zip(in_chunks[2], whole[2], strict=True):
            assert_frame_equal(ours, theirs, check_exact=True)
        return " ".join(whole[0])

    return run


def test_one_late_date_settles_the_order_for_all_chunks(both, workspace, form):
    hired = pl.Series("hired", ["04/03/19"] * (ROWS - 1) + ["04/25/19"])
    both(table().with_columns(hired), form, players__size="month(hired::DATE)")
    assert workspace.rows("SELECT DISTINCT size FROM latest.players") == [(4,)]


@pytest.mark.slow
def test_a_text_is_a_near_miss_only_if_no_chunk_matches_it(both, form):
    frame = table(name={30_000: "Smyth", 50_000: "jones"})
    messages = both(frame, form, players__where="name NOT IN ('Smyth', 'Jones')")
    assert "'Jones' does not match the cells that hold 'jones'" in messages
    assert "Smyth" not in messages


def test_a_clean_table_without_ids(both, workspace, form):
    assert (
        both(
            table(), form, players__id=None, players__where="age > 20", players__keep=["age", "id"]
        )
        == ""
    )
    expected = (
        table().with_row_index(offset=1).filter(pl.col("age").cast(int) > 20).row(-1, named=True)
    )
    assert workspace.rows(
        "SELECT id, age FROM latest.players WHERE player_id = ?", str(expected["index"])
    ) == [(expected["id"], int(expected["age"]))]


BAD = {
    "id": {59_000: lambda ids: ids[100], 45_000: lambda ids: ids[30_000], 50_001: None},
    "g": {59_000: "g1", 100: "g1", 45_000: "g2", 30_000: "g2", 41_000: None, 42_000: "lone"},
    "need": {30_000: "-4", 42_000: "abc", 21_000: None},
}


def test_bad_rows_are_skipped_and_placed(both, workspace, form):
    assert "8 bad rows left out" in both(table(**BAD), form, on_bad_rows="skip")
    lines = [
        line - (form == "csv") - 1
        for (line,) in workspace.rows("SELECT DISTINCT line FROM latest.rejects ORDER BY 1")
    ]
    assert lines == [100, 21_000, 30_000, 41_000, 42_000, 45_000, 50_001, 59_000]


@pytest.mark.slow
def test_bad_rows_are_refused(both, form):
    assert "in 8 bad rows" in both(table(**BAD), form)


def test_suspicious_cells_and_sentinels_far_down(both):
    odd = table(
        c={33_000: "-999", 58_000: "-999", 44_000: "15%"},
        need={25_000: "9999999"},
        age={52_000: "2.5"},
    )
    said = both(odd, "csv", players__keep="age", measures__count={"years": "age - 19"})
    for words in (
        "line 33002, column 'c': -999 (as in 1 other row)",
        "line 44002",
        "line 25002",
        "is blank, negative",
    ):
        assert words in said.replace(",0", "0")


@pytest.mark.slow
def test_a_small_sentinel_and_two_trailing_dashes_far_down(both):
    odd = table(age={41_000: "-9"}, c={33_000: "2500-", 58_000: "5000-"})
    ratings = pl.when(pl.col("age") == "-9").then("age").otherwise(pl.col("age").str.head(1))
    said = both(odd.with_columns(ratings), "csv", players__potential="age + c")
    assert "line 41002, column 'age': -9 was read" in said
    assert "'2500-' (as in 1 other row)" in said


def test_an_unlabelled_total_at_the_end(both, form):
    def total(cells):
        return f"{sum(map(float, cells[:-1])):.2f}"

    assert "holds the sums of 59,999 other rows" in both(
        table(c={-1: total}, need={-1: total}), form
    )


@pytest.mark.slow
def test_a_first_row_near_the_sum_of_all(both):
    def total(cells):
        return f"{1.04 * sum(map(float, cells[1:])):.2f}"

    assert "holds about the sums of 59,999" in both(table(c={0: total}, need={0: total}), "csv")


@pytest.fixture
def gathered(monkeypatch):
    """For each run, how many rows the main process had to validate with all their cells."""
    counts, validate = [], load.validate

    def counting(scenario, cells, *arguments):
        counts.append(scalar(cells.con, "SELECT count(*) FROM cells"))
        return validate(scenario, cells, *arguments)

    monkeypatch.setattr(load, "validate", counting)
    return counts


@pytest.mark.parametrize(
    ("column", "every"),
    tiered([("id", 100)], [("id", ROWS), ("g", 100), ("name", 100), ("name", ROWS)]),
)
def test_names_with_a_word_such_as_total_are_read_by_workers(both, gathered, column, every):
    rows = range(ROWS - 1, 0, -every)
    frame = table(**{column: {row: f"All Saints School {row}" for row in rows}})
    assert "bad row" not in both(frame, "csv", players__keep="name")
    assert gathered == [HEAD_ROWS + sum(row >= HEAD_ROWS for row in rows), ROWS]


@pytest.mark.parametrize("form", tiered(["parquet"], ["csv"]))
def test_real_totals_among_such_names_are_found_across_chunks(both, workspace, form):
    def total(rows):
        return lambda cells: f"{sum(float(cells[row]) for row in rows):.2f}"

    group = [5, 25_000, 40_000, 58_000]
    parts = {45_000: group, 33_000: range(27_001, 33_000)}  # a scattered group, and a section
    frame = table(
        id={row: f"All Saints {row}" for row in (27_000, 40_000, *range(50_000, 57_000, 100))}
        | {45_000: "Total North", 33_000: "Subtotal"},
        g=dict.fromkeys([*group, 45_000], "North"),
        c={row: total(rows) for row, rows in parts.items()},
        need={row: total(rows) for row, rows in parts.items()},
    )
    assert both(frame, form, on_bad_rows="skip").startswith("2 bad rows left out")
    first_line = 2 if form == "csv" else 1
    assert workspace.rows("SELECT line FROM latest.rejects ORDER BY 1") == [
        (33_000 + first_line,),
        (45_000 + first_line,),
    ]


@pytest.mark.slow
def test_a_labelled_mean_of_a_group_with_a_bad_row(both):
    rows = dict.fromkeys([10, 30_000, 31_000, 50_000], "North")
    frame = table(
        id={50_000: "North average"},
        g=rows,
        c=dict(zip(rows, ["20", "40", "900", "30"], strict=True)),
        need=dict(zip(rows, ["50", "70", "-1", "60"], strict=True)),
    )
    assert "line 50002 is labelled as a total or an average" in both(
        frame, "csv", on_bad_rows="skip"
    )


@pytest.mark.slow
def test_a_window_needs_the_whole_table(both):
    both(table(), "parquet", fallback="has a window", players__potential="rank() OVER (ORDER BY c)")


@pytest.mark.slow
def test_a_blank_row_far_down_is_read_line_by_line(both, workspace):
    both(
        table(**{name: {35_000: None} for name in table().columns}),
        "csv",
        fallback="not plain rows",
    )
    assert workspace.one("SELECT count(*) FROM latest.players") == ROWS - 1


@pytest.mark.slow
def test_a_decimal_comma_that_only_shows_far_down(both, workspace):
    frame = table(age={55_000: "20,5"})
    frame.with_columns(pl.col("c", "need").str.replace(r"\..*", "")).write_csv(
        workspace.folder / "t.txt", separator=";"
    )
    both(frame, "txt", players__saturation="age")
    assert (
        workspace.one(
            "SELECT saturation FROM latest.players WHERE player_id = ?", frame["id"][55_000]
        )
        == 20.5
    )


def test_a_join_and_a_pool_table(both, workspace, form):
    workspace.write(
        "g,cost\n" + "".join(f"g{at},{1 + at / 10}\n" for at in range(1, 42)), "costs.csv"
    )
    workspace.write("g,amount\n" + "".join(f"g{at},1000\n" for at in range(1, 40)), "pools.csv")
    said = both(
        table(),
        form,
        on_bad_rows="skip",
        players__join=[{"source": "costs.csv", "on": "g"}],
        players__need="need * cost",
        players__where="g <> 'g7' AND (g <> 'g8' OR id < 'p000300')",
        pool__amount_per_group=None,
        pool__source="pools.csv",
    )
    assert "no player matches 2 rows" in said
    assert "leaves no player in 'g7', so" in said


@pytest.mark.slow
def test_many_small_files(both, workspace):
    for at, part in enumerate(table(need={47_000: "x"}).iter_slices(6_000)):
        (workspace.folder / "t.d").mkdir(exist_ok=True)
        part.write_parquet(workspace.folder / "t.d" / f"{at}.parquet")
    assert "7.parquet row 5001" in both(None, "d").replace(",", "")


@pytest.mark.slow
def test_a_worker_with_another_file_at_that_path(both, workspace, monkeypatch):
    opened = pieces.Piece.open

    def touched(piece, *arguments):
        copy = workspace.write(b"PAR1", "other.parquet")
        os.utime(copy, ns=(1, piece.stamp[1]))
        return opened(pieces.Piece(**vars(piece) | {"path": copy}), *arguments)

    monkeypatch.setattr(pieces.Piece, "open", touched)
    both(table(), "parquet", fallback="does not have the same file")


@pytest.mark.parametrize("encoding", tiered(["cp1252"], ["utf-8-sig", "utf-16"]))
def test_a_title_notes_and_decimal_commas_around_many_rows(both, workspace, encoding, monkeypatch):
    frame = table(g={0: "Köln", 59_999: "Köln"}, need={50_000: "viel"})
    rows = frame.write_csv(separator=";", line_terminator="\r\n").replace(".", ",")
    workspace.write(
        f'Größe "2024\r\n\r\n{rows}\r\nQuelle: Amt für Statistik\r\n'.encode(encoding), "t.txt"
    )
    assert "1 line below the table, from line 60,005" in both(None, "txt", on_bad_rows="skip")
    assert workspace.rows("SELECT line, value FROM latest.rejects") == [(50_004, "viel")]
    assert workspace.rows(
        "SELECT need FROM latest.players WHERE group_id = 'Köln' ORDER BY 1"
    ) == sorted((float(frame["need"][at]),) for at in (0, -1))


@pytest.mark.parametrize("start", tiered(slow=["\x1ag1", "\ufeffg1", '  "g1"']))
def test_a_group_keeps_a_player_whose_line_starts_oddly(workspace, start):
    lines = table().select("g", "id", "c", "need").write_csv().splitlines()
    workspace.write(
        "\n".join(["Title", *lines[:30_000], f"{start},odd,1,1", *lines[30_000:]]), "t.txt"
    )
    workspace.divide(players__source="t.txt", **KEYS)
    assert workspace.rows("SELECT group_id FROM players WHERE player_id = 'odd'") == [("g1",)]


@pytest.mark.slow
def test_a_pool_whose_players_are_all_repeats_or_filtered(both, workspace):
    workspace.write("g,amount\nz,5\n" + "".join(f"g{at},1000\n" for at in range(40)), "pools.csv")
    rows = table(
        g=dict.fromkeys([25_000, 25_001, 50_000], "z"),
        id={25_000: "x", 25_001: "x"},
        age={50_000: "1"},
    )
    keys = {
        "pool__amount_per_group": None,
        "pool__source": "pools.csv",
        "players__where": "age > 5",
    }
    assert "'z' has a pool but no players" in both(rows, "csv", on_bad_rows="skip", **keys)


def test_a_skipped_repeat_does_not_make_a_kept_column_text(both, workspace):
    rows = table(id={25_000: "x", 50_000: "x"}, g={25_000: "g1", 50_000: "g1"}, age={50_000: "old"})
    both(rows, "csv", on_bad_rows="skip", players__keep="age")
    assert workspace.one("SELECT typeof(age) FROM players") == "BIGINT"


@pytest.mark.slow
@pytest.mark.parametrize("optional", [True, False])
def test_other_spellings_of_a_joins_key_far_down(both, workspace, optional):
    workspace.write("age,cost\n" + "".join(f"{age},2\n" for age in range(18, 70)), "costs.csv")
    said = both(
        table(age={40_000: "30.0", 50_000: "031"}),
        "csv",
        players__join=[{"source": "costs.csv", "on": "age", "optional": optional}],
        players__need="need * coalesce(cost, 1)",
    )
    assert ("1 key, such as '31' for '031'" if optional else "but one has '31'") in said
    assert "30.0" not in said


@pytest.mark.slow
def test_other_spellings_of_ids_and_groups_far_down(both):
    ids = {5: "René", 50_000: "Rene\u0301", 6: "ann", 51_000: "ANN", 52_000: "4.11111E+17"}
    groups = {5: "g1", 50_000: " g1 ", 6: "g2", 51_000: "g2"}
    said = both(table(id=ids, g=groups), "csv", on_bad_rows="skip")
    assert "2 bad rows left out" in said
    assert "'ann' at t.csv line 8 and 'ANN' at t.csv line 51002" in said
    assert "line 52002, column 'id': '4.11111E+17' seems to have lost digits" in said


@pytest.mark.slow
def test_kept_codes_in_different_chunks_stay_text(both, workspace):
    both(table(age={30_000: "1.1", 55_000: "1.10"}), "csv", players__keep="age")
    query = "SELECT age FROM latest.players WHERE age LIKE '1.%' ORDER BY age"
    assert workspace.rows(query) == [("1.1",), ("1.10",)]


@pytest.mark.slow
def test_another_currency_far_down(both, form):
    frame = table(name={50_000: "JPY"}).with_columns(
        currency=pl.col("name").replace("Smith", "USD")
    )
    assert "'USD' in 59,999 rows, 'JPY' in 1 row" in both(frame, form)
