"""The HTML report."""

import base64
import html
import re
from xml.etree import ElementTree

import pytest

from workspace import PAPER


def report(workspace, folder, *arguments):
    """The page, and the text within each of its charts."""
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
    words = ["best β = 0.02857", "by contribution", "broccoli", "need 53", "equality", "Decile"]
    assert [word in chart for word, chart in zip(words, charts, strict=True)] == [True] * 6
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_burden_on_many_players(examples, tmp_path):
    page, charts = report(examples, tmp_path, "us-revenue", "--group", "WY")
    assert "A burden of 500 billion" in page
    assert "One group in detail: WY" in page
    assert any("by responsibility" in chart for chart in charts)
    assert not re.search(r"\b(need|pool)\b", page.partition("The scenario as run")[0])
    assert (tmp_path / "r.html").stat().st_size < 500_000


def test_names_stay_text(workspace):
    name = "<script>$x^$"
    table = f"id,g,c,need\n{name},{name},1,2\n=1+1,{name},2,3\n_x,z,1,1\n"
    workspace.divide(table, name=name, players__group="g", players__where=f"id <> '</pre>{name}'")
    page, charts = report(workspace, workspace.folder)
    assert (page.count("<script"), "&lt;script&gt;" in page) == (1, True)  # the one is our own
    assert name in charts[1]
    assert "=1+1" in charts[1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pool__amount_per_group": 0}, "nothing to divide"),
        ({"players__weight": 0, "players__income": "c"}, "every weight is 0"),
        ({"players__need": 0, "players__contribution": 0}, "β changes nothing"),
        ({"players__need": "CASE WHEN c = 40 THEN 99 ELSE 0 END"}, "∞"),
        ({"players__income": "-c", "model__utility": "gamma", "model__beta": 1}, "fixes β"),
        ({"players__cap": 1}, "95 is unallocated"),
        ({f"goods__g{at}__preference": f"c + {at}" for at in range(12)}, "split by good"),
    ],
)
def test_odd_runs(workspace, keys, words):
    workspace.divide(PAPER, **keys)
    page, _ = report(workspace, workspace.folder)
    assert words in page
    assert not re.search(r"\b(nan|None\b[^.])", page)


def text_of(page):
    return " ".join(
        html.unescape(re.sub(r"<(style|script)>.*?</\1>|<.*?>", " ", page, flags=re.S)).split()
    )


@pytest.mark.parametrize(
    ("scenario", "phrases", "drawn"),
    [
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
                "by up to 15.0%",
                "By state",
                "WY 40,000,000.00 floor",
                "Over all groups, since they share β",
            ],
            ["best β = 1.378"],
        ),
        (
            "company-bonus",
            [
                "Employees by rating",
                "E021 Engineering|Platform +7,735.10",
                "By team",
                "The baseline is taken as it is",
            ],
            [],
        ),
    ],
)
def test_the_recipes(examples, tmp_path, scenario, phrases, drawn):
    page, charts = report(examples, tmp_path, scenario)
    text = text_of(page)
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert [words for words in drawn if words not in " ".join(charts)] == []
    assert (
        "population" in text + " ".join(charts),
        page.index("Before you sign") < page.index('class="lead"'),
    ) == (False, True)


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


def test_a_simple_rule_is_never_ranked_without_saying_that_it_breaks_the_bounds(workspace):
    summary = workspace.divide(PAPER, players__floor=19)
    assert "ignore the floors and caps" in text_of(report(workspace, workspace.folder)[0])
    assert str(summary).count("ignores the floors and caps") == 3
