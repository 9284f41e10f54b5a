"""The HTML report."""

import base64
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tiers import tiered
from workspace import PAPER


def report(workspace, folder, *arguments):
    """Write a report. Return its HTML without the images, and the text in each chart."""
    assert workspace.cli("report", *arguments, "--out", folder / "r.html").code == 0
    page = (folder / "r.html").read_text()
    charts = [
        ElementTree.fromstring(base64.b64decode(svg)) for svg in re.findall(r'base64,(.*?)"', page)
    ]
    assert not any(chart.findall(".//{*}script") for chart in charts)
    return re.sub(r'base64,.*?"', '"', page), [" ".join(chart.itertext()) for chart in charts]


def test_the_papers_report(examples, tmp_path):
    page, charts = report(examples, tmp_path, "paper-heterogeneous")
    assert "A pool of 100 is divided among 5 players" in page
    assert "Total utility is 3.585373, above that of three simple rules" in page
    expected = ["best β = 0.02857", "by contribution", "broccoli", "need 53", "equality", "Decile"]
    assert [word in chart for word, chart in zip(expected, charts, strict=True)] == [True] * 6
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.slow
def test_a_burden_on_many_players(examples, tmp_path):
    page, charts = report(examples, tmp_path, "us-revenue", "--group", "WY")
    assert "A burden of 500 billion" in page
    assert "One group in detail: WY" in page
    assert any("by responsibility" in chart for chart in charts)
    assert not re.search(r"\b(need|pool)\b", page.partition("The scenario as run")[0])
    assert (tmp_path / "r.html").stat().st_size < 500_000


def test_html_in_names_is_escaped(workspace):
    name = "<script>$x^$"
    table = f"id,g,c,need\n{name},{name},1,2\n=1+1,{name},2,3\n_x,z,1,1\n"
    workspace.divide(table, name=name, players__group="g", players__where=f"id <> '</pre>{name}'")
    page, charts = report(workspace, workspace.folder)
    assert page.count("<script") == 1
    assert "&lt;script&gt;" in page
    assert name in charts[1]
    assert "=1+1" in charts[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    tiered(
        [({"players__weight": 0, "players__income": "c"}, "every weight is 0")],
        slow=[
            ({"pool__amount_per_group": 0}, "nothing to divide"),
            ({"players__need": 0, "players__contribution": 0}, "β changes nothing"),
            ({"players__need": "CASE WHEN c = 40 THEN 99 ELSE 0 END"}, "∞"),
            ({"players__income": "-c", "model__utility": "gamma", "model__beta": 1}, "fixes β"),
            ({"players__cap": 1}, "95 is unallocated"),
            ({f"goods__g{i}__preference": f"c + {i}" for i in range(12)}, "split by good"),
        ],
    ),
)
def test_edge_cases_give_a_report_without_nan(workspace, keys, expected):
    workspace.divide(PAPER, **keys)
    page, _ = report(workspace, workspace.folder)
    assert expected in page
    assert not re.search(r"\b(nan|None\b[^.])", page)


def text_of(page):
    return " ".join(
        html.unescape(re.sub(r"<(style|script)>.*?</\1>|<.*?>", " ", page, flags=re.S)).split()
    )


@pytest.mark.parametrize(
    ("scenario", "phrases", "drawn"),
    tiered(
        [
            (
                "company-bonus",
                [
                    "Employees by rating",
                    "E021 Engineering|Platform +7,735.10",
                    "By team",
                    "The baseline is taken as it is",
                ],
                [],
            )
        ],
        slow=[
            (
                "us-family-support",
                [
                    "182 million tax units",
                    "from 33.0% to 21.3% of children",
                    "Children by household",
                    "The rival top_up",
                    "ignore what members already have",
                ],
                ["Income after", "the limit"],
            ),
            (
                "school-grants-2019",
                [
                    "13,175 districts",
                    "Largest losses",
                    "by up to 100.0%",  # the 28 districts that are gone
                    "By state",
                    "WY 40,000,000.00 floor",
                    "Over all groups, since they share β",
                ],
                ["best β = 1.378"],
            ),
        ],
    ),
)
def test_the_reports_on_the_example_recipes(examples, tmp_path, scenario, phrases, drawn):
    page, charts = report(examples, tmp_path, scenario)
    text = text_of(page)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert [expected for expected in drawn if expected not in " ".join(charts)] == []
    assert "population" not in text + " ".join(charts)
    assert page.index("Before you sign") < page.index('class="lead"')


@pytest.mark.slow
def test_a_rise_in_poverty_is_not_hidden_by_the_total(workspace):
    table = "id,y,need,n\na,0,9,1\nb,0,9,1\nc,41,40,4\nd,200,9,1\n"
    keys = {
        "players__income": "y",
        "players__contribution": None,
        "players__potential": "-y",
        "pool__levy": 0.2,
    }
    workspace.divide(
        table,
        **keys,
        pool__amount_per_group=None,
        model__beta=1,
        measures__by__household="n",
        measures__count__people="n",
    )
    text = text_of(report(workspace, workspace.folder)[0])
    assert "rises for household 4 (0.0% to 100.0%)" in text.partition("A pool of")[0]
    assert "falls from 50.0% to 25.0% of members; it rises from 28.6% to 57.1% of people" in text


@pytest.mark.slow
def test_a_simple_rule_is_never_ranked_without_saying_that_it_breaks_the_bounds(workspace):
    summary = workspace.divide(PAPER, players__floor=19)
    assert "ignore the floors and caps" in text_of(report(workspace, workspace.folder)[0])
    assert str(summary).count("ignores the floors and caps") == 3


TEN_EQUAL_PLAYERS = "id,c,need\n" + "".join(f"p{i},1,1\n" for i in range(10))


def page_source(workspace):
    assert workspace.cli("report", "--out", "r.html").code == 0
    return Path("r.html").read_text()


@pytest.mark.slow
def test_with_a_unit_the_measures_use_payouts(workspace):
    six = workspace.divide(TEN_EQUAL_PLAYERS, pool__amount_per_group=6, pool__unit=1)
    text = page_source(workspace)
    assert "60.0% get at least what they need" in text
    assert "<dd>0.400</dd>" in text
    seven = workspace.divide(pool__amount_per_group=7, pool__unit=1)
    text = workspace.cli("compare", six.run_id, seven.run_id).out
    for pattern in (
        "Gini after +0.4 +0.3",
        "poverty after +0.4 +0.3",
        "winners +1 +1 +1\n",
        "unchanged +9",
    ):
        assert re.search(pattern, text), text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("needy", "expected"), [(4, "99.96% get"), (9996, "0.04% get"), (0, "100.0% get")]
)
def test_a_small_share_is_not_rounded_to_0_or_100_percent(workspace, needy, expected):
    table = f"id,c,need,w\na,1,5,{needy}\nb,1,1,{10_000 - needy}\n"
    workspace.divide(table, players__weight="w", pool__amount_per_group=20_000)
    assert f" {expected}" in page_source(workspace)


@pytest.mark.slow
def test_the_report_says_that_a_rival_ignores_the_limit_on_marginal_rates(workspace):
    keys = {"measures__rivals": ["top_up"], "model__max_marginal_rate": 0.3, "pool__levy": 0.2}
    keys |= {"players__income": "y", "players__contribution": 1, "pool__amount_per_group": None}
    summary = workspace.divide("id,y,need\na,0,40\nb,10,40\nc,108,40\n", **keys)
    assert "though it ignores max_marginal_rate." in str(summary.notes)
    workspace.cli("report", "--out", "r.html")
    assert "though it ignores max_marginal_rate." in Path("r.html").read_text()
