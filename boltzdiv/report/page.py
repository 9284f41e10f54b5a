"""Fill the template and write the page."""

import json
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from boltzdiv.report import charts, wording
from boltzdiv.report.findings import Findings
from boltzdiv.results.config import beta_story, given_attributes, settings_of
from boltzdiv_flows.job.files import replacing
from boltzdiv_flows.job.wording import RULES, amount, figure, percent


def write_page(findings: Findings, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("boltzdiv.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forms = {
        "amount": amount,
        "figure": figure,
        "percent": percent,
        "gini": "{:.3f}".format,
    }
    forms["brief"] = lambda value: wording.compact(value, 4, spelled=True)
    for name, form in forms.items():
        environment.filters[name] = lambda value, form=form: "–" if value is None else form(value)

    possible = {
        charts.utility_curve: findings.curve,
        charts.rules: findings.bands,
        charts.goods: findings.bands and len(findings.run["goods"]) > 1,
        charts.shapes: findings.shapes,
        charts.lorenz: findings.lorenz,
        charts.deciles: findings.deciles,
    }
    summary, group = findings.summary, findings.group
    page = environment.get_template("page.html").render(
        **vars(findings),
        is_banded=findings.is_banded,
        rule_names=RULES,
        potential=given_attributes(findings.run)["potential"],
        opening=wording.opening(findings),
        figures=wording.key_figures(findings),
        why=beta_story(group, json.loads(findings.run["config"]).get("model", {}), findings.words),
        rows=summary.rows,
        settings=settings_of(findings.run),
        charts={
            chart.__name__: charts.draw(chart, findings) for chart, can in possible.items() if can
        },
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
