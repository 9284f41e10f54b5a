"""Plot a sweep's measures against the first key that it varies."""

import io
import math
import os
from html import escape
from pathlib import Path

import polars as pl

from boltzdiv.analysis.output_guard import prepare_output_path
from boltzdiv_errors import InputError, escape_control
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.job.settings import Settings
from boltzdiv_sql import store

SUFFIXES = (".png", ".svg", ".pdf", ".html")
PANELS = {
    "poverty_after": "Members below their need",
    "gini_after": "Gini",
    "winners_share": "Members who gain",
    "total_utility": "Total utility",
}
HTML_PAGE = """<!DOCTYPE html><meta charset="utf-8"><title>{title}</title>
<img alt="The sweep's curves" style="max-width: 100%" src="{image}">"""


def check_chart_path(out: str | os.PathLike[str]) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} does not name a format. End it in {', '.join(SUFFIXES)}.")
    return path


def draw_sweep(trials: pl.DataFrame, keys: list[str], path: Path, settings: Settings) -> None:
    """Draw a panel for each measure, with a line for each combination of the other keys."""
    # Imported here so that a run without a chart does not wait for Matplotlib to load.
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    from boltzdiv.report.charts import COLOURS, GREY, chart_style, set_compact_y_ticks, svg_data_uri

    with store.reading(settings.store, settings.lock_timeout) as con:
        prepare_output_path(con, path, settings.store)
    key, lines = keys[0], _split_into_lines(trials, keys[0], keys[1:])
    measures = [name for name in PANELS if trials[name].null_count() < len(trials)]
    panel_rows, suffix, image = math.ceil(len(measures) / 2), path.suffix.lower(), io.BytesIO()
    with chart_style():
        figure = Figure(figsize=(9, 3.3 * panel_rows), layout="constrained")
        for panel, measure in enumerate(measures, 1):
            axes = figure.add_subplot(panel_rows, 2, panel, title=PANELS[measure], xlabel=key)
            before = measure.replace("after", "before")
            for index, (label, rows) in enumerate(lines):
                colour = COLOURS[index % len(COLOURS)]
                axes.plot(rows[key], rows[measure], "o-", color=colour, label=label)
                if before != measure and not rows[before].has_nulls():
                    legend = "before" if index == 0 else None
                    axes.plot(rows[key], rows[before], "--", color=GREY, label=legend)
            if measure in ("poverty_after", "winners_share"):
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            else:
                set_compact_y_ticks(axes)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=3)
        figure.savefig(image, format="svg" if suffix == ".html" else suffix[1:], dpi=150)
    content = image.getvalue()
    if suffix == ".html":
        content = HTML_PAGE.format(title=escape(key), image=svg_data_uri(content)).encode()
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def _split_into_lines(
    trials: pl.DataFrame, x_key: str, other_keys: list[str]
) -> list[tuple[str, pl.DataFrame]]:
    """Return the label and the rows of each line. Numbers are sorted; other values keep their order."""
    if trials[x_key].dtype.is_numeric() and not trials[x_key].has_nulls():
        trials = trials.sort(x_key, maintain_order=True)
    else:
        trials = trials.with_columns(pl.col(x_key).cast(str).fill_null("not set"))
    if not other_keys:
        return [("after", trials)]
    return [
        (escape_control(", ".join(f"{key} = {rows[key][0]}" for key in other_keys)), rows)
        for rows in trials.partition_by(other_keys)
    ]
