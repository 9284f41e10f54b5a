"""What the report, compare, explain and export say is true, and of the run that was meant."""

import csv
import math
import re
from pathlib import Path

import polars as pl
import pytest

from workspace import PAPER, held

DOSES = "id,c,need\n" + "".join(f"p{at},1,1\n" for at in range(10))


def page(workspace):
    assert workspace.cli("report", "--out", "r.html").code == 0
    return Path("r.html").read_text()


def test_with_a_unit_the_measures_go_by_payouts(workspace):
    six = workspace.divide(DOSES, pool__amount_per_group=6, pool__unit=1)
    said = page(workspace)
    assert ("60.0% get at least what they need" in said, "<dd>0.400</dd>" in said) == (True, True)
    seven = workspace.divide(pool__amount_per_group=7, pool__unit=1)
    said = workspace.cli("compare", six.run_id, seven.run_id).out
    for pattern in (
        "Gini after +0.4 +0.3",
        "poverty after +0.4 +0.3",
        "winners +1 +1 +1\n",
        "unchanged +9",
    ):
        assert re.search(pattern, said), said


@pytest.mark.parametrize(
    ("needy", "words"), [(4, "99.96% get"), (9996, "0.04% get"), (0, "100.0% get")]
)
def test_a_few_are_not_rounded_away(workspace, needy, words):
    table = f"id,c,need,w\na,1,5,{needy}\nb,1,1,{10_000 - needy}\n"
    workspace.divide(table, players__weight="w", pool__amount_per_group=20_000)
    assert f" {words}" in page(workspace)


def test_compare_says_when_it_matches_by_row_number(workspace):
    first, second = (workspace.divide(PAPER, players__id=None, model__beta=beta) for beta in (0, 1))
    assert "matched by row number" in workspace.cli("compare", first.run_id, second.run_id).out
    first, second = (workspace.divide(model__beta=beta) for beta in (0, 1))
    assert "row number" not in workspace.cli("compare", first.run_id, second.run_id).out


def test_the_total_changes_add_up(workspace):
    keys = {"players__weight": "w", "pool__amount_per_group": 90, "model__beta": 0}
    first = workspace.divide("id,c,need,w\na,1,9,1\nb,1,9,1\nc,1,9,1\n", **keys)
    workspace.divide("id,c,need,w\na,1,9,5\nb,1,9,1\nd,1,9,3\n", **keys)
    said = workspace.cli("compare", first.run_id, "s").out
    # a goes from 30 to 5 × 10 and b from 30 to 10; c's 30 goes, and d gets 30.
    for pattern in (
        "losers +2 +6 +0\n",
        "only in A +1 +1 +-30\n",
        "only in B +1 +3 +30\n",
        "weight differs in 1 row",
    ):
        assert re.search(pattern, said), said


def test_rounding_is_shown_as_no_change(workspace):
    keys = {"pool__amount_per_group": None, "pool__total": 1e7 / 3, "model__beta": 0.1}
    first = workspace.run(workspace.large_scenario(500, 7, **keys))
    workspace.run(
        workspace.large_scenario(
            500, 7, **keys, players__potential="c + 1000.1", pool__split_by="sum(weight / 7)"
        )
    )
    said = workspace.cli("compare", first.run_id, "s").out
    assert (bool(re.search(r"unchanged +500 +500 +0\n", said)), re.findall(r"\de-\d", said)) == (
        True,
        [],
    )


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        (["900,900", ",", ","], ["alone would give 333.3333333.", "floor equals the cap"]),
        (
            [",400", ",100", ","],
            ["alone would give 333.3333333.", "it would be 500.", "The cap binds"],
        ),
        (
            ["900,", ",", ","],
            ["alone would give 333.3333333.", "it would be 50.", "The floor binds"],
        ),
    ],
)
def test_explain_gives_the_true_figure_at_a_bound(workspace, bounds, words):
    rows = "".join(f"{name},1,500,{pair}\n" for name, pair in zip("abc", bounds, strict=True))
    workspace.divide(
        "id,c,need,lo,hi\n" + rows,
        players__floor="lo",
        players__cap="hi",
        pool__amount_per_group=1000,
    )
    said = workspace.cli("explain", "a").out
    assert [word for word in words if word not in said] == [], said


@pytest.mark.parametrize(
    ("family", "names"),
    [
        ("logistic", {"F": lambda z: 1 / (1 + math.exp(-z))}),
        ("normal", {"F": lambda z: (1 + math.erf(z / math.sqrt(2))) / 2}),
        ("gamma", {"P": lambda _, x: 1 - math.exp(-x) * (1 + x)}),
    ],
)
def test_explain_prints_a_sigmoids_formula(workspace, family, names):
    workspace.divide(PAPER, model__utility=family, model__steepness=2)
    formula, value = re.search(r"utility = (.*) = (.*)", workspace.cli("explain", "4").out).groups()
    assert eval(formula.replace("×", "*").replace("−", "-"), names) == pytest.approx(float(value))


def test_a_row_of_weight_0_pays_no_levy(workspace):
    keys = {"players__income": "c", "players__weight": "(id <> '5')::INT", "pool__levy": 0.5}
    workspace.divide(PAPER, **keys, pool__amount_per_group=None)
    query = "SELECT transfer, income_after, utility FROM allocations WHERE weight = 0"
    assert workspace.rows(query) == [(0, 40, pytest.approx(math.tanh(40 / 53)))]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"goods__x__preference": "c"}, "goods.x.preference is ignored"),
        ({"model__steepness": 9}, "model.steepness is ignored"),
        ({"players__read__sheet": 2}, "players.read.sheet is ignored"),
        ({"players__table": "staff"}, "players.table is ignored"),
        ({"players__source": "t.parquet", "players__read__last_row": 3}, "last_row is ignored"),
        (
            {"goods__x__preference": 1, "goods__x__share": 0.9, "goods__y__preference": 1}
            | {"pool__amount_per_group": None, "pool__source": "p.csv"},
            "goods.x.share is ignored",
        ),
    ],
)
def test_a_key_that_changes_nothing_is_told(workspace, keys, words):
    workspace.write("x,y\n50,50\n", "p.csv")
    pl.read_csv(workspace.write(PAPER)).write_parquet("t.parquet")
    assert [words in warning for warning in workspace.divide(**keys).warnings] == [True]


def test_two_files_of_one_name(workspace):
    workspace.write(PAPER)
    north, south = (
        workspace.scenario(
            file=f"{folder}/bonus.toml", players__source="../t.csv", model__beta=beta
        )
        for beta, folder in enumerate(["north", "south"])
    )
    assert workspace.run(north).warnings == workspace.run(north, force=True).warnings == []
    assert "north/bonus.toml in `latest`" in workspace.run(south).warnings[0]


def real_whatif_real(workspace):
    real = workspace.scenario(PAPER, file="real.toml", model__beta=0)
    workspace.run(real)
    workspace.run(workspace.scenario(file="whatif.toml", pool__amount_per_group=999))
    return real


def test_commands_take_the_run_just_shown_and_name_it(workspace):
    assert workspace.run(real_whatif_real(workspace)).reused
    for command in (["export", "--to", "pay.csv"], ["report", "--out", "r.html"], ["explain", "1"]):
        assert "real" in workspace.cli(*command).out
    paid = csv.DictReader(Path("pay.csv").read_text().splitlines())
    assert [float(row["allocation"]) for row in paid] == [20] * 5
    workspace.run(workspace.scenario(file="whatif.toml"))
    assert "whatif" in workspace.cli("explain", "1").out


def test_a_reused_run_that_cannot_become_the_default_says_so(workspace):
    real = real_whatif_real(workspace)
    with held(workspace.store):
        said = workspace.cli("run", real, "--lock-timeout", 0)
    assert (said.code, "still take 'whatif'" in said.err) == (0, True)
