"""A sweep's measures against the key that it varies."""

import base64
import io
import os
from html import escape
from pathlib import Path

import polars as pl

from boltzdiv.analysis.formatting import escape_control
from boltzdiv.analysis.output_guard import make_way
from boltzdiv_errors import InputError
from boltzdiv_flows.job.files import atomic_write
from boltzdiv_flows.job.settings import Settings
from boltzdiv_sql import store

FORMS = (".png", ".svg", ".pdf", ".html")
PANELS = {
    "poverty_after": "Members below their need",
    "gini_after": "Gini",
    "winners_share": "Members who gain",
    "total_utility": "Total utility",
}


def chart_target(out: str | os.PathLike[str]) -> Path:
    if (path := Path(out).expanduser()).suffix.lower() not in FORMS:
        raise InputError(f"{path} does not name a format. End it in {', '.join(FORMS)}.")
    return path


def draw_sweep(trials: pl.DataFrame, keys: list[str], path: Path, settings: Settings) -> None:
    """The first key runs along the axis, and each combination of the others is a line."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    from boltzdiv.report.charts import COLOURS, GREY, plain_ticks, styled

    with store.reading(settings.store, settings.lock_timeout) as con:
        make_way(con, path, settings.store)
    key, others = keys[0], keys[1:]
    along = (
        pl.col(key)
        if trials[key].dtype.is_numeric() and not trials[key].has_nulls()
        else pl.col(key).cast(str).fill_null("not set")
    )
    trials = trials.with_columns(along)
    trials = trials.sort(key, maintain_order=True) if trials[key].dtype.is_numeric() else trials
    lines = trials.partition_by(others, as_dict=True) if others else {(): trials}
    panels = [name for name in PANELS if trials[name].null_count() < len(trials)]
    with styled():
        figure = Figure(figsize=(9, 3.3 * -(-len(panels) // 2)), layout="constrained")
        for at, name in enumerate(panels, 1):
            axes, before = (
                figure.add_subplot(-(-len(panels) // 2), 2, at),
                name.replace("after", "before"),
            )
            for number, (values, rows) in enumerate(lines.items()):
                label = (
                    escape_control(
                        ", ".join(f"{k} = {v}" for k, v in zip(others, values, strict=True))
                    )
                    or "after"
                )
                axes.plot(
                    rows[key], rows[name], "o-", color=COLOURS[number % len(COLOURS)], label=label
                )
                if before != name and not rows[before].has_nulls():
                    axes.plot(
                        rows[key],
                        rows[before],
                        "--",
                        color=GREY,
                        label=None if number else "before",
                    )
            axes.set(title=PANELS[name], xlabel=key)
            if name in ("poverty_after", "winners_share"):
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            else:
                plain_ticks(axes)
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3
        )
        picture, form = io.BytesIO(), path.suffix.lower()[1:]
        figure.savefig(picture, format=form.replace("html", "svg"), dpi=150)
    page = (
        f'<!DOCTYPE html><meta charset="utf-8"><title>{escape(key)}</title><img alt="The sweep\'s curves" '
        f'style="max-width: 100%" src="data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )
    with atomic_write(path) as draft:
        draft.write_bytes(page.encode() if form == "html" else picture.getvalue())
