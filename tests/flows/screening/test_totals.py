"""Rows that are sums or means of others are named, and clean tables raise no alarm."""

import io
import re
import zipfile

import numpy as np
import polars as pl
import pytest

import boltzdiv
from boltzdiv_flows.screening import suspects
from boltzdiv_flows.screening.sums import Numbers, find_totals
from desk import DATA


def amounts(count, seed=0):
    return np.random.default_rng(seed).lognormal(8, 1, (count, 2)).round()


def found(rows, groups=None):
    values = np.vstack(rows)
    groups = np.zeros(len(values), dtype=int) if groups is None else np.array(groups)
    return {t.row: t.kind for t in find_totals(Numbers(values, values.shape[1], groups))}


def table(rows, ids=None):
    values = np.vstack(rows)
    ids = ids or [f"r{at}" for at in range(len(values))]
    return pl.DataFrame({"id": ids, "c": values[:, 0], "need": values[:, 1]}).write_csv()


def alarms(desk, content, **keys):
    warnings = boltzdiv.check(desk.scenario(content, **keys)).warnings
    return [warning for warning in warnings if "counts as a player" in warning]


A, B, C, D = (amounts(4, seed) for seed in range(4))


@pytest.mark.parametrize("at", [0, 3, 8])
@pytest.mark.parametrize("kind", ["sum", "mean"])
def test_a_total_of_all_wherever_it_stands(at, kind):
    rows = np.vstack([A, B])
    assert found([np.insert(rows, at, getattr(rows, kind)(axis=0).round(1), axis=0)]) == {at: kind}


@pytest.mark.parametrize("order", [1, -1])
def test_three_levels_above_or_below_their_parts(order):
    def under(*blocks):
        return [sum(block[0] for block in blocks), *(row for block in blocks for row in block)]

    a, b, c, d = (under(*([row] for row in block)) for block in (A, B, C, D))
    rows = under(under(a, b), under(c, d))
    totals = [0, 1, 2, 7, 12, 13, 18]
    assert set(found(rows[::order])) == {at if order > 0 else 22 - at for at in totals}


def test_a_subtotal_over_one_row_among_others():
    rows = [A, A.sum(0), B[0], B[0], C, C.sum(0), D, D.sum(0)]
    assert set(found([*rows, A.sum(0) + B[0] + C.sum(0) + D.sum(0)])) == {4, 6, 11, 16, 17}


def test_round_subtotals_that_cover_the_table():
    assert set(found([[n] for n in (4130.0, 5270, 9400, 3610, 6490, 2950, 13050)])) == {2, 6}


def test_subtotals_together_at_the_end():
    assert set(found([A, B, C, A.sum(0), B.sum(0), C.sum(0)])) == {12, 13, 14}


@pytest.mark.parametrize("kind", ["sum", "mean"])
def test_the_total_of_a_group_whose_rows_are_scattered(kind):
    rows = [A[0], B[0], A[1], getattr(A, kind)(0), B[1], A[2], B[2], A[3], B[3]]
    assert found(rows, [0, 1, 0, 0, 1, 0, 1, 0, 1]) == {3: kind}


def test_a_total_of_rounded_parts_beside_a_rate():
    exact = np.random.default_rng(5).lognormal(12, 1, 20)
    rates = np.random.default_rng(6).uniform(1, 9, 20).round(1)
    assert found([np.c_[rates, exact.round()], [4.4, exact.sum().round() + 2]]) == {20: "sum"}


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 500], [2, 600], [3, 700]],
        [[n, 100 * n] for n in range(1, 12)],
        [[1, 1], [1, 1], [2, 2], [3, 3], [5, 5], [8, 8]],
        [[3, 41250.37], [3, 41250.37], [4, 82500.74], [2, 30000]],
        [[0, 0], [4183, 977], [4183, 977], [0, 0], [12, 5]],
    ],
)
def test_patterns_that_are_no_totals(rows):
    assert found([np.array(rows, dtype=float)]) == {}


@pytest.mark.parametrize("top", [6, 10, 100])
def test_small_tables_where_sums_match_by_chance(top):
    rng = np.random.default_rng(top)
    tables = [rng.integers(1, top, (rng.integers(3, 13), 2)) * 1.0 for _ in range(150)]
    assert [rows for rows in tables if found([rows])] == []


@pytest.mark.parametrize("path", sorted(DATA.glob("*[!9].toml")), ids=lambda path: path.stem)
def test_the_examples_raise_no_alarm(path):
    told = " ".join(boltzdiv.check(path).warnings)
    assert not re.search(r"counts as a player|was read as|unlike its column|header", told)


def test_the_advice_leaves_the_districts_of_a_table_with_nested_codes(desk):
    rows = {
        f"0{state}{at}": row
        for state, block in enumerate((A, B, C), 1)
        for at, row in enumerate(block)
    }
    districts = sorted([*rows, "04"])
    rows |= {"01": A.sum(0), "02": B.sum(0), "03": C.sum(0), "04": D[0], "0215": (B[1] / 3).round()}
    rows = {"DG": A.sum(0) + B.sum(0) + C.sum(0) + D[0]} | dict(sorted(rows.items()))
    (alarm,) = alarms(desk, table(list(rows.values()), list(rows)))
    assert desk.divide(players__where=alarm.partition("as in: ")[2]).rows_filtered == 5
    assert desk.column("player_id") == districts


def test_totals_whose_parts_are_filtered_out_are_players(desk):
    ids = ["A", "a1", "a2", "a3", "a4", "B", "b1", "b2", "b3", "b4"]
    content = table([A.sum(0), A, B.sum(0), B], ids)
    assert alarms(desk, content, players__where="length(id) = 1") == []


def test_a_total_of_the_rows_that_a_filter_leaves(desk):
    rows = [row for pair in zip([*A, A.sum(0)], [*B, D[0]], strict=True) for row in pair]
    content = table(rows, [f"{year}{at}" for at in range(5) for year in "xy"])
    assert "line 10 holds the sums of 4" in alarms(desk, content, players__where="id < 'y'")[0]


def test_totals_past_the_first_rows_of_a_long_table(desk):
    first, second = amounts(suspects.WINDOW_ROWS + 5, 1), amounts(9_000, 2)
    (alarm,) = alarms(desk, table([first, first.sum(0), second, second.sum(0)]))
    assert "line 20007 holds the sums of 20,005 other rows" in alarm
    assert "at line 29008" in alarm


def test_one_total_below_a_long_table(desk):
    rows = amounts(suspects.WINDOW_ROWS + 5, 1)
    (alarm,) = alarms(desk, table([rows, rows.sum(0)]))
    assert "line 20007 holds the sums of 20,005 other rows" in alarm


def test_a_labelled_mean_within_a_group(desk):
    content = "id,g,c,need\na,N,1,50\nb,N,2,61\nN average,N,1.5,55.5\nc,S,3,70\nMean Co,S,4,20\n"
    (alarm,) = alarms(desk, content, players__group="g")
    assert alarm.endswith("NOT IN ('N average')")


def test_an_archive_s_notes_tell_its_regions(desk):
    ids = [*"abcdefgh", "XA", "XB", "XO"]
    notes = "id,region\n" + "".join(f"{code},{'r' * code.islower()}\n" for code in ids)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", table([A, B, A.sum(0), B.sum(0), A[0] + A[2] + B[1] + 1], ids))
        archive.writestr("notes.csv", notes)
    (alarm,) = alarms(desk, file.getvalue())
    assert "notes.csv has no 'region' for these and 1 other row" in alarm
    join = {"source": "t.csv", "on": "id", "read": {"member": "notes.csv"}, "optional": True}
    desk.scheme(
        players__join=[join],
        players__contribution=1,
        players__read__member="data.csv",
        players__where=alarm.rpartition(": ")[2],
    )
    assert desk.column("player_id") == ids[:8]
