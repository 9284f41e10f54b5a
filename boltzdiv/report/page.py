"""Fill the template and write the page."""

import base64
import hashlib
from functools import partial
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from boltzdiv.analysis.run_config import beta_story, given_attributes, settings_of
from boltzdiv.report import charts, sentences
from boltzdiv.report.data import Findings
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.job.wording import RIVAL_NAMES, RULES, amount, percent, seven_digits

SCRIPT = files("boltzdiv.report").joinpath("tables.js").read_text(encoding="utf-8")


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
        "seven_digits": seven_digits,
        "mean": lambda value: sentences.compact(
            round(value) if abs(value) > 1000 else value, 4, spelled=True
        ),
        "count": "{:,}".format,
        "signed": lambda value: f"{value:+,.2f}".replace("-", "−"),
        "rise": lambda value: "+" * (value > 0) + percent(value).replace("-", "−"),
        "percent": percent,
        "gini": "{:.3f}".format,
    }
    forms["brief"] = lambda value: sentences.compact(value, 4, spelled=True)
    for name, form in forms.items():
        environment.filters[name] = lambda value, form=form: "–" if value is None else form(value)

    possible = {
        charts.utility_curve: findings.curve,
        charts.rules: findings.bands,
        charts.goods: findings.bands and len(findings.run["goods"]) > 1,
        charts.shapes: findings.shapes,
        charts.incomes: findings.incomes,
        charts.marginal_rates: any(row["rate"] is not None for row in findings.incomes),
        charts.lorenz: findings.lorenz,
        charts.deciles: findings.deciles,
    }
    summary, group = findings.summary, findings.group
    page = environment.get_template("page.html").render(
        **vars(findings),
        is_banded=findings.is_banded,
        rule_names=RULES,
        potential=given_attributes(findings.run)["potential"],
        members=findings.members,
        heads=partial(sentences.heads, findings),
        signing=(signing := sentences.before_signing(findings)),
        notes=[note for note in summary.notes if note not in signing],
        against_rules=sentences.against_rules(findings),
        rival_names=RIVAL_NAMES,
        script=Markup(SCRIPT),
        script_hash=base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode(),
        size=given_attributes(findings.run).get("size"),
        opening=sentences.opening(findings),
        figures=sentences.key_figures(findings),
        why=beta_story(group, findings.config.get("model", {}), findings.words),
        rows=summary.rows,
        settings=settings_of(findings.run),
        charts={
            chart.__name__: charts.draw(chart, findings) for chart, can in possible.items() if can
        },
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8")
