"""Render the report's Jinja templates into one HTML file with its charts, styles and script."""

import base64
import hashlib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from boltzdiv.analysis.run_config import dotted_keys, player_keys, reason_for_beta
from boltzdiv.report import charts, sentences
from boltzdiv.report.data import ReportData
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.job.wording import RIVAL_NAMES, RULES, amount, percent, seven_digits

SCRIPT = files("boltzdiv.report").joinpath("tables.js").read_text(encoding="utf-8")
# The templates use these as filters. Each shows None as a dash.
NUMBER_FORMATS: dict[str, Callable[[Any], str]] = {
    "amount": amount,
    "seven_digits": seven_digits,
    "percent": percent,
    "count": "{:,}".format,
    "gini": "{:.3f}".format,
    "compact": lambda x: sentences.compact(x, 4, spelled=True),
    "rounded": lambda x: sentences.compact(round(x) if abs(x) > 1000 else x, 4, spelled=True),
    "signed_amount": lambda x: f"{x:+,.2f}".replace("-", "−"),
    "signed_percent": lambda x: f"+{percent(x)}" if x > 0 else percent(x).replace("-", "−"),
}


def write_page(data: ReportData, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("boltzdiv.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name, formatter in NUMBER_FORMATS.items():
        environment.filters[name] = lambda x, formatter=formatter: (
            "–" if x is None else formatter(x)
        )
    page = environment.get_template("page.html").render(
        **vars(data),
        members=data.members,
        count_label=data.count_label,
        player_keys=player_keys(data.run),
        settings=dotted_keys(data.run),
        rule_names=RULES,
        rival_names=RIVAL_NAMES,
        cautions=sentences.cautions(data),
        opening=sentences.opening(data),
        key_figures=sentences.key_figures(data),
        simple_rule_comparison=sentences.simple_rule_comparison(data),
        reason_for_beta=reason_for_beta(data.run, data.group),
        charts=charts.draw_charts(data),
        script=Markup(SCRIPT),
        # The page's content security policy allows only the script with this hash.
        script_hash=base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode(),
    )
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
