"""Pools, payouts, bounds, burdens and edge cases, from a scenario to the views."""

from decimal import Decimal
from math import log, tanh

import polars as pl
import pytest

from workspace import PAPER

TEAMS = "id,g,c,need,w\n1,a,1,10,1\n2,a,2,30,2\n3,b,1,5,1\n4,b,3,5,0\n"
GROUPED = {"players__group": "g", "players__weight": "w"}
TABLED = GROUPED | {"pool__amount_per_group": None, "pool__source": "pools.csv"}
TWO_GOODS = {"goods__x__preference": "c", "goods__y__preference": "need"}


def pools(workspace):
    return [row[0] for row in workspace.rows("SELECT pool FROM latest.divisions ORDER BY group_id")]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"pool__amount_per_group": "0.5 * sum(need * weight)"}, [35, 2.5]),
        (
            {"pool__amount_per_group": "CASE group_id WHEN 'a' THEN count(*) ELSE max(need) END"},
            [2, 5],
        ),
        ({"pool__amount_per_group": "75 * sum(need) / sum(sum(need)) OVER ()"}, [60, 15]),
        ({"pool__amount_per_group": "sum(c)", "players__keep": ["c"]}, [3, 4]),
        ({"pool__amount_per_group": None, "pool__total": 80}, [60, 20]),
        (
            {"pool__amount_per_group": None, "pool__total": 10, "pool__split_by": "sum(need)"},
            [8, 2],
        ),
        ({"players__income": "need - 6", "pool__levy": 0.5, "pool__amount_per_group": 1}, [27, 1]),
    ],
)
def test_ways_to_give_the_pool(workspace, keys, expected):
    workspace.run(workspace.scenario(TEAMS, **GROUPED | keys), batch_rows=1)
    assert pools(workspace) == pytest.approx(expected)


def test_a_pool_table_is_read_like_any_other(workspace):
    workspace.write('Budget\nG;Amount\nb;"1.200,50 €"\na;7\n'.encode("cp1252"), "pools.csv")
    workspace.divide(TEAMS, **TABLED)
    assert pools(workspace) == [7, 1200.5]


def test_a_pool_table_with_goods(workspace):
    workspace.write("g,y,x\na,1,2\nb,3,4\n", "pools.csv")
    workspace.divide(TEAMS, **TABLED | TWO_GOODS)
    query = "SELECT sum(allocation_total) FROM good_allocations GROUP BY group_id, good ORDER BY group_id, good"
    assert [total for (total,) in workspace.rows(query)] == pytest.approx([2, 1, 4, 3])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("g,amount\na,1\nB,2\n", ["'b' has players but no pool", "'B' has a pool but no players"]),
        ("g,amount\na,1\nb,-2\n", ["pools.csv line 3", "negative"]),
        ("g,amount\na,1\nb,\n", ["pools.csv line 3", "blank"]),
        ("g,amount\na,1\nb,2\nb,3\n", ["line 4", "several rows"]),
        ("g,sum\na,1\nb,2\n", ["no column 'amount'"]),
        ('g,amount\na,"1,200"\nb,2\n', ["ambiguous", "decimal", "[pool.read]"]),
    ],
)
def test_bad_pool_tables(workspace, table, words):
    workspace.write(table, "pools.csv")
    message = workspace.refusal(TEAMS, on_bad_rows="skip", **TABLED)
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize("section", ["pool", "players"])
def test_a_read_section_settles_the_pool_table(workspace, section):
    workspace.write('g,amount\na,"1,200"\nb,2\n', "pools.csv")
    workspace.divide(TEAMS, **TABLED | {f"{section}__read__decimal": "."})
    assert pools(workspace) == [1200, 2]


def test_a_negative_pool_names_its_group(workspace):
    assert "Group 'b': it gives -10" in workspace.refusal(
        TEAMS, **GROUPED, pool__amount_per_group="sum(need) - 20"
    )


def test_levy_endowment_and_transfer_by_hand(workspace):
    workspace.divide(
        "id,c,need\na,100,50\nb,20,50\nc,-30,50\n",
        players__income="c",
        pool__levy=0.25,
        pool__amount_per_group=None,
        model__beta=0,
    )
    assert workspace.column("income_after") == [85, 25, -20]
    assert workspace.column("transfer") == [-15, 5, 10]
    assert workspace.column("deficiency") == [35, -25, -70]
    assert workspace.column("relative_change") == [-0.15, 0.25, None]
    assert workspace.column("utility") == pytest.approx([tanh(1.7), tanh(0.5), tanh(-0.4)])
    assert workspace.column("allocation", "rule_allocations WHERE rule = 'contribution'") == [
        25,
        5,
        0,
    ]


def test_a_burden_by_hand(workspace):
    summary = workspace.divide(
        "id,c,need\na,0,1\nb,1,3\n", kind="burden", players__income=50, pool__amount_per_group=8
    )
    assert workspace.column("income_after") == pytest.approx([48, 44])
    assert workspace.column("utility") == pytest.approx([-4, -12])
    assert workspace.rows("SELECT poverty_before, poverty_after FROM distribution") == [
        (None, None)
    ]
    assert workspace.one("SELECT count(need_met_share) FROM rule_summary") == 0
    assert all(word in str(summary) for word in ("Burden", "by responsibility", "by ability"))


def test_saturation_and_utility_reach_the_engine(workspace):
    workspace.divide(
        "id,c,need\na,0,50\nb,0,100\n",
        players__saturation="need / 25",
        model__utility="gamma",
        model__steepness=1,
    )
    assert workspace.column("utility") == pytest.approx(
        [2 * (1 - 2.718281828**-1), 4 * (1 - 2.718281828**-0.5)]
    )
    assert workspace.one("SELECT ceiling_utility FROM divisions") is None


def test_rules_without_a_basis_are_null(workspace):
    summary = workspace.divide(
        PAPER, players__contribution=None, players__potential="c", players__need=0
    )
    query = """SELECT rule FROM rule_summary
               WHERE coalesce(total_utility, gini, need_met_share) IS NULL ORDER BY 1"""
    assert workspace.rows(query) == [("contribution",), ("need",)]
    assert workspace.one("SELECT count(allocation) + count(utility) FROM rule_allocations") == 20
    assert summary.utility == {"boltzmann": 5, "egalitarian": 5, "contribution": None, "need": None}


def test_a_blank_bound_is_no_bound(workspace):
    table = "id,c,need,last,most\na,0,1,10,\nb,1,1,,\nc,2,1,,4\n"
    workspace.divide(
        table,
        players__floor="0.9 * last",
        players__cap="most",
        pool__amount_per_group=20,
        model__beta=log(2),
    )
    assert workspace.column("allocation") == pytest.approx([9, 7, 4])


def test_impossible_floors_name_the_group_and_the_shortfall(workspace):
    message = workspace.refusal(TEAMS, **GROUPED, players__floor=40)
    assert "Group 'a': the floors add up to 120 but the pool is 100, a shortfall of 20" in message
    assert "'b'" not in message


@pytest.mark.parametrize("ids", ["b,B,a", "a,b,B", "B,a,b"])
def test_equal_remainders_go_by_id_bytewise(workspace, ids):
    table = "id,c,need\n" + "".join(f"{name},1,1\n" for name in ids.split(","))
    workspace.divide(table, pool__amount_per_group=1.15, pool__unit=0.01)
    assert workspace.rows("SELECT player_id, payout FROM allocations ORDER BY 1") == [
        ("B", Decimal("0.39")),
        ("a", Decimal("0.38")),
        ("b", Decimal("0.38")),
    ]


def test_payouts_are_for_the_whole_row_and_round_down(workspace):
    workspace.divide(TEAMS, **GROUPED, pool__amount_per_group=10.9, pool__unit=1, model__beta=0)
    assert workspace.column("payout") == [3, 7, 10, 0]


def test_bounds_survive_rounding(workspace):
    table = "id,c,need,low,high\na,0,1,1.15,\nb,9,1,,0.07\nc,1,1,,\nd,1,1,,\ne,1,1,,\n"
    workspace.divide(
        table,
        players__floor="low",
        players__cap="high",
        pool__amount_per_group=2.22,
        pool__unit=0.01,
        model__beta=1,
    )
    assert workspace.column("(100 * payout)::INT") == [115, 7, 34, 33, 33]


def test_no_cent_is_lost_between_groups_or_goods(workspace):
    workspace.run(
        workspace.large_scenario(
            500,
            7,
            pool__amount_per_group=None,
            pool__total=1000.01,
            pool__unit=0.01,
            goods__z__preference=1,
            **TWO_GOODS,
        )
    )
    assert workspace.one("SELECT sum(payout) FROM allocations") == Decimal("1000.01")
    assert workspace.one("SELECT max(abs(payout - allocation_total)) FROM good_allocations") < 0.01
    gaps = "SELECT abs(sum(payout) - sum(allocation_total)) AS gap FROM good_allocations GROUP BY group_id, good"
    assert workspace.one(f"SELECT max(gap) FROM ({gaps})") < 1e-9


def test_row_order_batch_size_and_threads_change_no_bit(workspace):
    scenario = workspace.large_scenario(
        6_000, 40, pool__unit=0.01, players__potential="c / avg(c) OVER (PARTITION BY g)"
    )
    workspace.run(scenario)
    expected = workspace.results()
    path = workspace.folder / "t.parquet"
    pl.read_parquet(path).sample(fraction=1, shuffle=True, seed=1).write_parquet(path)
    for options in ({"threads": 1}, {"batch_rows": 500, "threads": 3}):
        workspace.run(scenario, force=True, **options)
        assert workspace.results() == expected


@pytest.mark.parametrize(
    ("keys", "words", "unallocated"),
    [
        ({"pool__amount_per_group": 1}, "under 1/100 of the total need", 0),
        ({"pool__amount_per_group": 2600}, "over 20 times the total need", 0),
        ({"pool__amount_per_group": 2600, "kind": "burden"}, "the total ability", 0),
        ({"players__cap": 12}, "reached their cap", 40),
        ({"players__weight": 0}, "every weight is 0", 100),
        (
            {"goods__x__preference": 1, "goods__y__preference": 0, "goods__y__share": 0.3},
            "nobody wants 'y'",
            30,
        ),
    ],
)
def test_warnings(workspace, keys, words, unallocated):
    summary = workspace.divide(PAPER, **keys)
    assert words in " ".join(summary.warnings)
    assert (
        summary.unallocated
        == workspace.one("SELECT unallocated FROM divisions")
        == pytest.approx(unallocated)
    )


@pytest.mark.parametrize(
    ("keys", "regime", "beta", "words"),
    [
        ({"players__need": 20}, "zero", 0, "the best β is 0"),
        ({"pool__amount_per_group": 0}, "zero", 0, "nothing to divide"),
        (
            {"players__need": "CASE WHEN c = 40 THEN 99 ELSE 0 END"},
            "infinite",
            None,
            "take the whole pool",
        ),
    ],
)
def test_an_extreme_beta_is_explained(workspace, keys, regime, beta, words):
    assert words in workspace.divide(PAPER, **keys).notes[0]
    assert workspace.rows("SELECT regime, beta FROM divisions") == [(regime, beta)]


def test_preferences_are_scaled_and_a_blank_is_zero(workspace):
    table = "id,c,need,x,y\na,0,1,75%,25%\nb,0,1,0.4,\n"
    workspace.divide(
        table, goods__x__preference="x", goods__y__preference="y", pool__amount_per_group=14
    )
    assert workspace.column("allocation") == pytest.approx([10, 4])


def test_curves_are_kept_for_the_1000_largest_groups(workspace):
    workspace.run(workspace.large_scenario(5_000, 1_200), batch_rows=2_000)
    query = """SELECT count(*), min(players), max(players) FROM divisions
               GROUP BY group_id IN (SELECT group_id FROM utility_curves) ORDER BY 1"""
    rest, traced = workspace.rows(query)
    assert traced[0] == workspace.one("SELECT count(DISTINCT group_id) FROM lorenz") == 1000
    assert traced[1] >= rest[2]


@pytest.mark.parametrize(
    ("rows", "keys", "cents"),
    [
        ("a,11600.01,11670", {"players__cap": "need - c"}, [6999]),
        ("a,1000.10,1000", {"pool__amount_per_group": "sum(contribution - need)"}, [10]),
        (
            "a,11600.30,11670\nb,15700.30,15730",
            {"players__floor": "need - c", "pool__amount_per_group": 99.4},
            [6970, 2970],
        ),
    ],
)
def test_a_subtraction_loses_no_cent(workspace, rows, keys, cents):
    summary = workspace.divide(f"id,c,need\n{rows}\n", pool__unit=0.01, **keys)
    assert workspace.column("(100 * payout)::INT") == cents
    assert summary.paid == Decimal(sum(cents)) / 100
    assert "Rounding" not in str(summary.warnings)


def test_a_pool_table_may_name_a_group_that_is_filtered_out(workspace):
    workspace.write("g,amount\na,10\nb,20\n", "pools.csv")
    summary = workspace.divide(TEAMS, **TABLED, players__where="g = 'b'")
    assert (summary.pool, "no player in 'a'" in summary.warnings[0]) == (20, True)
