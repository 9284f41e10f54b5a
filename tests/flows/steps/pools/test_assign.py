"""The ways in which a scenario gives each group its pool."""

from decimal import Decimal

import pytest

from tiers import tiered

TEAMS = "id,g,c,need,w\n1,a,1,10,1\n2,a,2,30,2\n3,b,1,5,1\n4,b,3,5,0\n"
GROUPED = {"players__group": "g", "players__weight": "w"}
TABLED = GROUPED | {"pool__amount_per_group": None, "pool__source": "pools.csv"}
TWO_GOODS = {"goods__x__preference": "c", "goods__y__preference": "need"}


def pools(workspace):
    return [row[0] for row in workspace.rows("SELECT pool FROM latest.divisions ORDER BY group_id")]


@pytest.mark.parametrize(
    ("keys", "expected"),
    tiered(
        quick=[
            ({"pool__amount_per_group": "0.5 * sum(need * weight)"}, [35, 2.5]),
            ({"pool__amount_per_group": "75 * sum(need) / sum(sum(need)) OVER ()"}, [60, 15]),
            (
                {"pool__amount_per_group": None, "pool__total": 10, "pool__split_by": "sum(need)"},
                [8, 2],
            ),
        ],
        slow=[
            (
                {
                    "pool__amount_per_group": "CASE group_id WHEN 'a' THEN count(*) ELSE max(need) END"
                },
                [2, 5],
            ),
            ({"pool__amount_per_group": "sum(c)", "players__keep": ["c"]}, [3, 4]),
            ({"pool__amount_per_group": None, "pool__total": 80}, [60, 20]),
            (
                {"players__income": "need - 6", "pool__levy": 0.5, "pool__amount_per_group": 1},
                [27, 1],
            ),
        ],
    ),
)
def test_ways_to_give_the_pool(workspace, keys, expected):
    workspace.run(workspace.scenario(TEAMS, **GROUPED | keys), batch_rows=1)
    assert pools(workspace) == pytest.approx(expected)


@pytest.mark.slow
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
    tiered(
        quick=[
            (
                "g,amount\na,1\nB,2\n",
                ["'b' has players but no pool", "'B' has a pool but no players"],
            )
        ],
        slow=[
            ("g,amount\na,1\nb,-2\n", ["pools.csv line 3", "negative"]),
            ("g,amount\na,1\nb,\n", ["pools.csv line 3", "blank"]),
            ("g,amount\na,1\nb,2\nb,3\n", ["line 4", "several rows"]),
            ("g,sum\na,1\nb,2\n", ["no column 'amount'"]),
            ('g,amount\na,"1,200"\nb,2\n', ["ambiguous", "decimal", "[pool.read]"]),
        ],
    ),
)
def test_bad_pool_tables(workspace, table, words):
    workspace.write(table, "pools.csv")
    message = workspace.refusal(TEAMS, on_bad_rows="skip", **TABLED)
    assert [word for word in words if word not in message] == []


@pytest.mark.slow
@pytest.mark.parametrize("section", ["pool", "players"])
def test_a_read_section_settles_the_pool_table(workspace, section):
    workspace.write('g,amount\na,"1,200"\nb,2\n', "pools.csv")
    workspace.divide(TEAMS, **TABLED | {f"{section}__read__decimal": "."})
    assert pools(workspace) == [1200, 2]


def test_a_negative_pool_names_its_group(workspace):
    assert "Group 'b': it gives -10" in workspace.refusal(
        TEAMS, **GROUPED, pool__amount_per_group="sum(need) - 20"
    )


def test_impossible_floors_name_the_group_and_the_shortfall(workspace):
    message = workspace.refusal(TEAMS, **GROUPED, players__floor=40)
    assert "Group 'a': the floors add up to 120 but the pool is 100, a shortfall of 20" in message
    assert "'b'" not in message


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


def test_a_pool_table_may_name_a_group_that_is_filtered_out(workspace):
    workspace.write("g,amount\na,10\nb,20\n", "pools.csv")
    summary = workspace.divide(TEAMS, **TABLED, players__where="g = 'b'")
    assert summary.pool == 20
    assert "no player in 'a'" in summary.warnings[0]
