"""`explain` finds the player, and its steps can be checked with a calculator."""

import math
import re

import pytest

from tiers import tiered
from workspace import PAPER, Workspace


def arithmetic_steps(text):
    """Yield the computed and the printed value of each line `name = arithmetic = number`."""
    for line in re.sub(r"\n {4}(?=\S)(?!\w[\w ×]* =)", " ", text).splitlines():
        sides = (
            line.replace(",", "")
            .replace("×", "*")
            .replace("−", "-")
            .replace("²", "**2")
            .replace(" levy", "")
            .split(" = ")
        )
        if len(sides) == 3 and re.fullmatch(r"([\d.e+*/() -]|exp|tanh)+", sides[1]):
            yield eval(sides[1], {"exp": math.exp, "tanh": math.tanh}), float(sides[2])


@pytest.mark.parametrize(
    ("scenario", "player", "expected", "step_count"),
    [
        (
            "paper-homogeneous",
            "1",
            ["gets 12.1796", "total utility is highest", "by need +3.2 "],
            4,
        ),
        (
            "paper-heterogeneous",
            "4",
            ["vanilla: 25", "broccoli: 25", "chocolate.*preference = 0"],
            8,
        ),
        ("team-bonus", "E002", ["held at a floor or cap", "payout = "], 4),
        ("team-bonus", "E001", ["The floor binds", "payout = 6660.00"], 1),
        ("us-means-tested", "100", ["for each member", "levy"], 6),
        ("us-revenue", "13", ["bears", "responsibility = ", "ability = "], 6),
    ],
)
def test_explain_can_be_checked_with_a_calculator(examples, scenario, player, expected, step_count):
    text = examples.cli("explain", player, "--run", scenario).out
    assert [word for word in expected if not re.search(word, text)] == [], text
    steps = list(arithmetic_steps(text))
    assert len(steps) == step_count, text
    for computed, printed in steps:
        assert computed == pytest.approx(printed, rel=1e-8)


def test_explain_asks_which_group(workspace):
    workspace.divide("id,g,c,need\n1,a,0,0\n2,a,1,90\n1,b,1,1\n", players__group="g")
    assert "'a', 'b'. Choose one of these with --group" in workspace.cli("explain", "1").err
    assert "β = infinite" in workspace.cli("explain", "1", "--group", "a").out


@pytest.mark.parametrize(
    ("bounds", "expected"),
    tiered(
        [
            (
                [",400", ",100", ","],
                ["alone would give 333.3333333.", "it would be 500.", "The cap binds"],
            )
        ],
        slow=[
            (["900,900", ",", ","], ["alone would give 333.3333333.", "floor equals the cap"]),
            (
                ["900,", ",", ","],
                ["alone would give 333.3333333.", "it would be 50.", "The floor binds"],
            ),
        ],
    ),
)
def test_explain_gives_the_true_figure_at_a_bound(workspace, bounds, expected):
    rows = "".join(f"{name},1,500,{pair}\n" for name, pair in zip("abc", bounds, strict=True))
    workspace.divide(
        "id,c,need,lo,hi\n" + rows,
        players__floor="lo",
        players__cap="hi",
        pool__amount_per_group=1000,
    )
    text = workspace.cli("explain", "a").out
    assert [word for word in expected if word not in text] == [], text


@pytest.mark.parametrize(
    ("family", "names"),
    tiered(
        [("logistic", {"F": lambda z: 1 / (1 + math.exp(-z))})],
        slow=[
            ("normal", {"F": lambda z: (1 + math.erf(z / math.sqrt(2))) / 2}),
            ("gamma", {"P": lambda _, x: 1 - math.exp(-x) * (1 + x)}),
        ],
    ),
)
def test_explain_prints_a_sigmoids_formula(workspace, family, names):
    workspace.divide(PAPER, model__utility=family, model__steepness=2)
    formula, value = re.search(r"utility = (.*) = (.*)", workspace.cli("explain", "4").out).groups()
    assert eval(formula.replace("×", "*").replace("−", "-"), names) == pytest.approx(float(value))


@pytest.fixture(scope="module")
def named_staff(tmp_path_factory, empty_store):
    workspace = Workspace(tmp_path_factory.mktemp("named"), empty_store)
    table = (
        'id,c,need,name,iban\n007,1,9,"Müller, Jörg",=A1\n2,1,9,Ann Lee,0012\n3,1,9,Ann Lee,0013\n'
    )
    workspace.divide(table, players__keep=["name", "iban"])
    return workspace


@pytest.mark.parametrize(
    ("wanted", "code", "expected"),
    [
        ("jorg muller", 0, "Player '007'"),
        ("0013", 0, "Player '3'"),
        ("Ann Lee", 2, "names several players: '2' in 'all', '3' in 'all'"),
        ("Jorg Miller", 2, "Did you mean 'Müller, Jörg' (player '007')?"),
        ("Müller", 2, "Did you mean 'Müller, Jörg'"),
        ("7", 2, "Did you mean '007'?"),
        ("Zed", 2, "Ids must match exactly"),
    ],
)
def test_explain_finds_a_player_by_name(named_staff, wanted, code, expected):
    result = named_staff.cli("explain", wanted)
    assert result.code == code, result
    assert expected in result.out + result.err, result
