"""The HTML report."""

import base64
import re
from xml.etree import ElementTree

import pytest

from desk import PAPER


def report(desk, folder, *arguments):
    """The page, and the text within each of its charts."""
    assert desk.cli("report", *arguments, "--out", folder / "r.html").code == 0
    page = (folder / "r.html").read_text()
    charts = [
        ElementTree.fromstring(base64.b64decode(svg)) for svg in re.findall(r'base64,(.*?)"', page)
    ]
    assert not any(chart.findall(".//{*}script") for chart in charts)
    return re.sub(r'base64,.*?"', '"', page), [" ".join(chart.itertext()) for chart in charts]


def test_the_papers_report(examples, tmp_path):
    page, charts = report(examples, tmp_path, "paper-heterogeneous")
    assert "A pool of 100 is divided among 5 players" in page
    assert "Total utility is 3.585373, above that of every simpler rule" in page
    words = ["β* = 0.02857", "by contribution", "broccoli", "need 53", "equality", "Decile"]
    assert [word in chart for word, chart in zip(words, charts, strict=True)] == [True] * 6
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_burden_on_many_players(examples, tmp_path):
    page, charts = report(examples, tmp_path, "us-revenue", "--group", "WY")
    assert "A burden of 500 billion" in page
    assert "One group in detail: WY" in page
    assert "by responsibility" in charts[1]
    assert not re.search(r"\b(need|pool)\b", page.partition("The scenario as run")[0])
    assert (tmp_path / "r.html").stat().st_size < 500_000


def test_names_stay_text(desk):
    name = "<script>$x^$"
    table = f"id,g,c,need\n{name},{name},1,2\n=1+1,{name},2,3\n_x,z,1,1\n"
    desk.divide(table, name=name, players__group="g", players__where=f"id <> '</pre>{name}'")
    page, charts = report(desk, desk.folder)
    assert ("<script" in page, "&lt;script&gt;" in page) == (False, True)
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
def test_odd_runs(desk, keys, words):
    desk.divide(PAPER, **keys)
    page, _ = report(desk, desk.folder)
    assert words in page
    assert not re.search(r"\b(nan|None\b[^.])", page)
