"""Rows that are sums or means of others are named, and clean tables raise no alarm."""

import io
import re
import zipfile

import numpy as np
import polars as pl
import pytest

import boltzdiv
from boltzdiv_flows.validation.totals.search import find_totals
from boltzdiv_flows.validation.totals.significance import NumberTable
from boltzdiv_flows.validation.totals.warning import HEAD_ROWS
from tiers import tiered
from workspace import DATA


def amounts(count, seed=0):
    return np.random.default_rng(seed).lognormal(8, 1, (count, 2)).round()


def found(rows, groups=None):
    values = np.vstack(rows)
    groups = np.zeros(len(values), dtype=int) if groups is None else np.array(groups)
    return {t.row: t.kind for t in find_totals(NumberTable(values, values.shape[1], groups))}


def table(rows, ids=None):
    values = np.vstack(rows)
    ids = ids or [f"r{at}" for at in range(len(values))]
    return pl.DataFrame({"id": ids, "c": values[:, 0], "need": values[:, 1]}).write_csv()


def alarms(workspace, content, **keys):
    warnings = boltzdiv.check(workspace.scenario(content, **keys)).warnings
    return [warning for warning in warnings if "counts as a player" in warning]


EXAMPLES = sorted(DATA.glob("*[!9].toml"))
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
def test_patterns_that_are_not_totals(rows):
    assert found([np.array(rows, dtype=float)]) == {}


@pytest.mark.parametrize("top", [6, 10, 100])
def test_small_tables_where_sums_match_by_chance(top):
    rng = np.random.default_rng(top)
    tables = [rng.integers(1, top, (rng.integers(3, 13), 2)) * 1.0 for _ in range(150)]
    assert [rows for rows in tables if found([rows])] == []


@pytest.mark.parametrize("path", tiered(EXAMPLES[:2], EXAMPLES[2:]), ids=lambda path: path.stem)
def test_the_examples_raise_no_alarm(path):
    told = " ".join(boltzdiv.check(path).warnings)
    assert not re.search(r"counts as a player|was read as|unlike its column|header", told)


def test_the_advice_leaves_the_districts_of_a_table_with_nested_codes(workspace):
    rows = {
        f"0{state}{at}": row
        for state, block in enumerate((A, B, C), 1)
        for at, row in enumerate(block)
    }
    districts = sorted([*rows, "04"])
    rows |= {"01": A.sum(0), "02": B.sum(0), "03": C.sum(0), "04": D[0], "0215": (B[1] / 3).round()}
    rows = {"DG": A.sum(0) + B.sum(0) + C.sum(0) + D[0]} | dict(sorted(rows.items()))
    (alarm,) = alarms(workspace, table(list(rows.values()), list(rows)))
    assert workspace.divide(players__where=alarm.partition("as in: ")[2]).rows_filtered == 5
    assert workspace.column("player_id") == districts


def test_totals_whose_parts_are_filtered_out_are_players(workspace):
    ids = ["A", "a1", "a2", "a3", "a4", "B", "b1", "b2", "b3", "b4"]
    content = table([A.sum(0), A, B.sum(0), B], ids)
    assert alarms(workspace, content, players__where="length(id) = 1") == []


def test_a_total_of_the_rows_that_a_filter_leaves(workspace):
    rows = [row for pair in zip([*A, A.sum(0)], [*B, D[0]], strict=True) for row in pair]
    content = table(rows, [f"{year}{at}" for at in range(5) for year in "xy"])
    assert "line 10 holds the sums of 4" in alarms(workspace, content, players__where="id < 'y'")[0]


def test_totals_past_the_first_rows_of_a_long_table(workspace):
    first, second = amounts(HEAD_ROWS + 5, 1), amounts(9_000, 2)
    (alarm,) = alarms(workspace, table([first, first.sum(0), second, second.sum(0)]))
    assert "line 20007 holds the sums of 20,005 other rows" in alarm
    assert "at line 29008" in alarm


def test_one_total_below_a_long_table(workspace):
    rows = amounts(HEAD_ROWS + 5, 1)
    (alarm,) = alarms(workspace, table([rows, rows.sum(0)]))
    assert "line 20007 holds the sums of 20,005 other rows" in alarm


def test_a_labelled_mean_within_a_group(workspace):
    content = "id,g,c,need\na,N,1,50\nb,N,2,61\nN average,N,1.5,55.5\nc,S,3,70\nMean Co,S,4,20\n"
    (alarm,) = alarms(workspace, content, players__group="g")
    assert alarm.endswith("NOT IN ('N average')")


def test_an_archive_s_metadata_identifies_its_regions(workspace):
    ids = [*"abcdefgh", "XA", "XB", "XO"]
    notes = "id,region\n" + "".join(f"{code},{'r' * code.islower()}\n" for code in ids)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", table([A, B, A.sum(0), B.sum(0), A[0] + A[2] + B[1] + 1], ids))
        archive.writestr("notes.csv", notes)
    (alarm,) = alarms(workspace, file.getvalue())
    assert "notes.csv has no 'region' for these and 1 other row" in alarm
    join = {"source": "t.csv", "on": "id", "read": {"member": "notes.csv"}, "optional": True}
    workspace.scheme(
        players__join=[join],
        players__contribution=1,
        players__read__member="data.csv",
        players__where=alarm.rpartition(": ")[2],
    )
    assert workspace.column("player_id") == ids[:8]


# Twelve rows that add up to 6,000 and 600,000.
EVEN = np.c_[
    [437, 563, 481, 519, 402, 598, 455, 545, 470, 530, 413, 587],
    [
        51_230,
        48_770,
        40_110,
        59_890,
        55_470,
        44_530,
        42_860,
        57_140,
        53_390,
        46_610,
        49_050,
        50_950,
    ],
].astype(float)


@pytest.mark.parametrize("at", [0, 11])
def test_a_total_at_an_end_with_one_part_withheld(at):
    assert found([np.insert(EVEN[1:], at, [6_000, 600_000], axis=0)]) == {at: "near sum"}


def test_a_near_total_is_reported_as_such(workspace):
    (alarm,) = alarms(workspace, table([[6_000, 600_000], EVEN[1:]]))
    assert "line 2 holds about the sums of 11 other rows" in alarm


@pytest.mark.parametrize(
    "rows",
    [
        [[n] for n in (8_710, 3_170, 1_830, 1_120, 790, 610, 470, 330, 240)],  # the rest: 8,560
        [[6_200, 50_000], *EVEN],
    ],
    ids=["a capital", "near in one column only"],
)
def test_a_large_row_that_is_not_a_total(rows):
    assert found([np.array(rows, dtype=float)]) == {}


def test_a_total_among_parts_that_are_rounded_to_tens_and_hundreds():
    parts = np.c_[EVEN[:, 0].round(-1), EVEN[:, 1].round(-2)]  # still 6,000 and 600,000
    assert found([np.insert(parts, 5, [6_020, 600_300], axis=0)]) == {5: "sum"}


def test_a_total_above_and_below_its_parts():
    rows = amounts(60)
    assert found([rows.sum(0), rows[::2], rows[1::2], rows.sum(0)]) == {0: "sum", 61: "sum"}


@pytest.mark.parametrize("order", [1, -1])
def test_means_that_close_their_runs(order):
    rows = [*EVEN[:3], [493.7, 46_703.3], *EVEN[3:8], [503.8, 51_978], *EVEN[8:11], [471, 49_683.3]]
    means = [3, 9, 13] if order > 0 else [0, 4, 10]
    assert found(rows[::order]) == dict.fromkeys(means, "mean")


@pytest.mark.parametrize("at", [0, 8])
def test_a_block_of_sums_in_one_column(at):
    men, women, persons = (
        [4_371, 5_632, 4_813, 519],
        [402, 5_984, 4_555, 5_456],
        [4_773, 11_616, 9_368, 5_975],
    )
    column = np.insert(np.array(men + women, dtype=float), at, persons)
    assert found([column[:, None]]) == dict.fromkeys(range(at, at + 4), "sum")


# The ratings have a mean of 3.4, and the pay a sum of 251,700 and a mean of 50,340.
STAFF = "c,need\n2,41200\n5,66550\n3,38750\n4,52100\n3,53100\n"


@pytest.mark.parametrize(
    ("footer", "is_total"),
    tiered(
        [("\n17,50340\n", True), ("\n3,47000\n", False)],
        [
            (",\n3.4,251700\n", True),
            ("\n3,50340\n\n", True),
            ("\n3.40,251700\n5,66550\n", True),
            ("\n3.4,251700\n\nSource: payroll\n", True),
        ],
    ),
)
def test_a_last_row_below_a_blank_row(workspace, footer, is_total):
    said = boltzdiv.check(workspace.scenario(STAFF + footer, players__id=None)).warnings
    assert any("line 8" in text and "counts as a player" in text for text in said) == is_total


@pytest.mark.slow
def test_a_last_row_below_a_blank_row_in_a_long_file_among_others(workspace):
    rows = "".join(f"{1 + at % 4},{1000 + at % 2 * 500}\n" for at in range(80_000))
    workspace.write(f"c,need\n{rows}\n10,1250\n", "m1.csv")
    workspace.write(f"c,need\n{rows}", "m2.csv")
    keys = {"players__source": "m*.csv", "players__id": None, "model__beta": 0}
    summary = workspace.run(workspace.scenario(**keys), batch_rows=20_000)
    assert "m1.csv line 80003 stands below a blank row" in summary.warnings[0]
