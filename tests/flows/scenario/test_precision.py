"""Comparisons and rounding work on 15 significant digits, and whole numbers compare exactly."""

import random
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal

import duckdb
import polars as pl
import pytest

from boltzdiv_flows.scenario.column_use import BoundColumn
from boltzdiv_flows.scenario.expressions import parse
from tiers import tiered

AT_THE_LIMIT = "id,income,line\na,1495,1300\nb,900,1300\nc,1725,1500\nd,2500,1500\ne,3450,3000\n"
EQUAL_SHARES = {"players__contribution": 1, "players__need": 300, "model__beta": 0}


def evaluate(text, **columns):
    sql, _ = parse("key", text).strict_sql(lambda one: BoundColumn(one.name, "DOUBLE"), None)
    with duckdb.connect() as con:
        con.register("t", pl.DataFrame(columns).cast(pl.Float64))
        return [value for (value,) in con.execute(f"SELECT {sql} FROM t").fetchall()]


def test_a_household_exactly_at_the_limit_is_eligible(workspace):
    keys = {"players__where": "income <= 1.15 * line", "pool__amount_per_group": 1000}
    workspace.divide(AT_THE_LIMIT, **keys | EQUAL_SHARES)
    assert workspace.column("player_id") == ["a", "b", "c", "e"]
    assert workspace.column("allocation") == pytest.approx([250] * 4)


def test_a_rise_of_a_tenth_is_not_rounded_up_by_a_unit(workspace):
    keys = {"players__size": "pay", "players__fixed": "ceil(1.1 * last)", "pool__unit": 1}
    table = "id,last,pay\na,1700,1\nb,100,1\nc,,900\n"
    workspace.divide(table, pool__amount_per_group=3000, **keys | EQUAL_SHARES)
    assert workspace.column("payout") == [1870, 110, 1020]


@pytest.mark.parametrize(
    ("pool", "expected"),
    [("ceil(1.1 * sum(last))", 110), ("sum(ceil(1.1 * last)) + count(*) // 2", 110)],
)
def test_a_pool_is_rounded_in_the_same_way(workspace, pool, expected):
    keys = {"players__keep": "last", "pool__amount_per_group": pool}
    workspace.divide("id,last\na,100\n", **keys | EQUAL_SHARES)
    assert workspace.column("allocation") == pytest.approx([expected])


@pytest.mark.parametrize(
    ("text", "a", "b", "expected"),
    [
        ("a = 1.15 * b", 1495, 1300, True),
        ("a > 1.15 * b", 1495, 1300, False),
        ("-a >= -1.15 * b", 1495, 1300, True),
        ("a / b <= 1.1", 1.1 * 100, 100, True),
        ("a - 1.15 * b <= 0", 1495, 1300, True),
        ("sign(a - 1.15 * b)", 1495, 1300, 0),
        ("a BETWEEN 1.1 * b AND 200", 110, 100, True),
        ("a NOT BETWEEN 0 AND 1.15 * b", 1495, 1300, False),
        ("a IN (0, 1.15 * b)", 1495, 1300, True),
        ("a + b IN (0.1, 0.2, 0.3, 0.4)", 0.1, 0.2, True),
        ("CASE a + b WHEN 0.3 THEN 1 ELSE 0 END", 0.1, 0.2, 1),
        ("nullif(a + b, 0.3)", 0.1, 0.2, None),
        ("CASE WHEN a <= 1.15 * 1300e0 THEN 1 ELSE b END", 1495, None, 1),
        ("a BETWEEN b AND 5", 9, None, False),
        ("a < b", 1495, 1495.00000000001, True),
        ("a < b", 999_999_999_999_998, 999_999_999_999_999, True),
        ("a * b >= 115", 1.15, 100, True),
        ("a * b < -110", -1.1, 100, False),
        ("a > 1495", 1495.00000000001, 0, True),
        ("a < b", 1e-20, 2e-20, True),
        ("(a - b) / 3 = 1 / 3", 1001, 1000, True),
        ("floor(a * b)", 1.15, 100, 115),
        ("floor(a * b)", -1.1, 100, -110),
        ("floor(a)", 114.999999999999, 0, 114),
        ("floor((a + 1 / b) * b)", 1, 3, 4),
        ("floor(least(a + b, 1e300))", 1, 0.7, 1),
        ("ceil(greatest(a - b, 0) / 1250)", 131_072.2, 129_822.2, 1),
        ("ceil(CASE WHEN a > b THEN a - b ELSE 0 END)", 1024.13, 1023.13, 1),
        ("round(a, 2)", 1.005, 0, 1.01),
        ("round(a, 2)", -1.005, 0, -1.01),
        ("round(a * b, -1)", 1.15, 100, 120),
        ("round(floor(a * b) / 10)", 1.15, 100, 12),
        ("trunc(a, 2)", 1.15, 0, 1.15),
        ("(a * b)::INT", 0.575, 100, 58),
        ("a::DECIMAL(9, 2)", 1.005, 0, Decimal("1.01")),
        ("a // b", 0.3, 0.1, 3),
        ("a // b", -7, 2, -3),
        ("a % b", 0.3, 0.1, 0),
        ("a % b", 999_999_999_999_998, 7, 999_999_999_999_998 % 7),
        ("floor((DATE '2024-01-01' - DATE '2023-01-01') * a / 365 * b)", 1.15, 100, 115),
        (f"floor({' + '.join(['a'] * 70)})", 0.25, 0, 17),
        (f"ceil({' + '.join(['a'] * 30)})", 0.1, 0, 3),
        ("floor(" * 30 + "a * b" + ")" * 30, 1.15, 100, 115),
    ],
)
def test_the_value_at_a_limit(text, a, b, expected):
    assert evaluate(text, a=[a], b=[b]) == [expected]


LONG_IDS = """id,boss,pay
9007199254740992,9007199254740993,110
9007199254740993,9007199254740993,230
9007199254740995,9007199254740996,660
"""


@pytest.mark.parametrize(
    ("source", "where"),
    tiered(
        quick=[("t.csv", "id <> 9007199254740993"), ("t.parquet", "id <> boss")],
        slow=[
            ("t.parquet", "id NOT IN (1, 2, 9007199254740993, 9007199254740996)"),
            ("t.csv", "id < 9007199254740993 OR id BETWEEN 9007199254740994 AND 9007199254740995"),
            ("t.parquet", "coalesce(id, 0)::BIGINT <> 9007199254740993"),
            ("t.csv", "id % 10 <> 3"),
        ],
    ),
)
def test_excluding_a_long_id_keeps_its_neighbours(workspace, source, where):
    pl.read_csv(workspace.write(LONG_IDS)).write_parquet(workspace.folder / "t.parquet")
    keys = {"players__source": source, "players__where": where, "players__size": "pay"}
    workspace.divide(pool__amount_per_group=770, **keys | EQUAL_SHARES)
    assert workspace.column("allocation") == pytest.approx([110, 660])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["t.csv", "t.parquet"])
def test_a_pool_tells_long_ids_apart(workspace, source):
    pl.read_csv(workspace.write(LONG_IDS)).write_parquet(workspace.folder / "t.parquet")
    pool = "sum(CASE WHEN id = 9007199254740993 THEN 0 ELSE pay END)"
    keys = {"players__source": source, "players__keep": ["id", "pay"]}
    workspace.divide(pool__amount_per_group=pool, **keys | EQUAL_SHARES)
    assert sum(workspace.column("allocation")) == pytest.approx(770)


def test_equal_sort_keys_tie():
    assert evaluate("rank() OVER (ORDER BY a * b)", a=[1.1, 1], b=[100, 110]) == [1, 1]


@pytest.mark.parametrize(
    ("text", "mode", "unit"),
    [
        ("floor((a - b) * rate)", ROUND_FLOOR, "1"),
        ("ceil((a - b) * rate)", ROUND_CEILING, "1"),
        ("round((a - b) * rate, 2)", ROUND_HALF_UP, "0.01"),
    ],
)
def test_rounding_agrees_with_decimal_arithmetic(text, mode, unit):
    rng = random.Random(1)
    b = [Decimal(rng.randrange(10**8)) / 100 for _ in range(5000)]
    a = [value + Decimal(rng.randrange(-500, 500)) / rng.choice([1, 10]) for value in b]
    rate = [Decimal(rng.randrange(1, 60)) / 20 for _ in b]
    exact = [
        ((x - y) * r).quantize(Decimal(unit), mode) for x, y, r in zip(a, b, rate, strict=True)
    ]
    columns = {"a": a, "b": b, "rate": rate}
    floats = {name: list(map(float, values)) for name, values in columns.items()}
    assert evaluate(text, **floats) == list(map(float, exact))
