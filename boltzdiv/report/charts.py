"""The report's charts, as SVG. Each is small, so that its text is still legible on a phone."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from boltzdiv.analysis.formatting import escape_control
from boltzdiv.report.data import Findings
from boltzdiv.report.sentences import compact
from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.utility import utility_of
from boltzdiv_flows.job.wording import RULES
from boltzdiv_sql.database import Row

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555"]
BLUE, RED, GREY = COLOURS[0], COLOURS[5], "#8a8a8a"
RULE_COLOURS = dict(zip(RULES, [BLUE, GREY, COLOURS[1], COLOURS[2]], strict=True))
STYLE = {
    "font.size": 10,
    "text.parse_math": False,  # a name with dollar signs is just a name
    "svg.fonttype": "none",
    "svg.hashsalt": "boltzdiv",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
}

Chart = Callable[[Axes, Findings], None]


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser brings the fonts
        yield


def plain_ticks(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(axes, value)))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))


def draw(chart: Chart, findings: Findings) -> str:
    """A data URI. As an image, an SVG can run no script and clash with no other's ids."""
    with styled():
        figure = Figure(figsize=(4.7, 3.5), layout="constrained")
        axes = figure.add_subplot()
        plain_ticks(axes)
        chart(axes, findings)
        handles, labels = axes.get_legend_handles_labels()
        if handles:
            columns = 2 if max(map(len, labels)) > 11 or len(labels) == 4 else 3
            figure.legend(handles, labels, loc="outside upper center", ncols=columns)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _tick(axes: Axes, value: float) -> str:
    """With as many digits as it takes to tell the ticks apart."""
    low, high = axes.get_ylim()
    closeness = max(abs(low), abs(high)) / ((high - low) or 1)
    return compact(value, 3 + max(int(np.log10(closeness)), 0))


def _label(name: str) -> str:
    """Matplotlib would hide a label that starts with an underscore."""
    text = escape_control(name)
    return ("\u200b" if text.startswith("_") else "") + (
        text if len(text) <= 14 else text[:13] + "…"
    )


def utility_curve(axes: Axes, findings: Findings) -> None:
    group = findings.group
    betas, values = (
        [point[name] for point in findings.whole_curve or findings.curve]
        for name in ("beta", "total_utility")
    )
    axes.plot(betas, values, color=BLUE)
    beta, best = group["beta"], group["total_utility"]
    best = findings.summary.total_utility if findings.whole_curve else best
    if beta is None:
        axes.axhline(best, color=RED, linestyle="--", label="the limit, as β grows without end")
    else:
        name = {"fixed": "fixed β", "limited": "limited β", "closest": "closest β"}.get(
            group["regime"], "β*"
        )
        axes.plot([beta], [best], "o", color=RED, clip_on=False, label=f"{name} = {beta:.4g}")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axes.set(xlabel="β", ylabel="Total utility", xlim=(0, None))


def _band_axis(axes: Axes, findings: Findings) -> None:
    words, bands = findings.words, findings.bands
    labels = [
        str(band["band"]) if findings.is_banded else _label(band["player_id"]) for band in bands
    ]
    slanted = sum(map(len, labels)) > 36
    axes.set_xticks(
        range(len(bands)), labels, rotation=40 * slanted, ha="right" if slanted else "center"
    )
    who = "Tenths of the group" if findings.is_banded else "Players"
    amount = f"Mean {words.allocation}" if findings.is_banded else words.allocation.capitalize()
    axes.set(xlabel=f"{who}, from low to high {words.potential}", ylabel=amount)


def rules(axes: Axes, findings: Findings) -> None:
    places = np.arange(len(findings.bands))
    defined = [rule for rule in RULES if findings.bands[0][rule] is not None]
    width = 0.8 / len(defined)
    for at, rule in enumerate(defined):
        heights = [band[rule] for band in findings.bands]
        label, colour = findings.words.rule(rule), RULE_COLOURS[rule]
        axes.bar(places - 0.4 + (at + 0.5) * width, heights, width, color=colour, label=label)
    _band_axis(axes, findings)


def goods(axes: Axes, findings: Findings) -> None:
    names, amounts = findings.run["goods"], np.array([band["by_good"] for band in findings.bands]).T
    if len(names) > len(COLOURS):
        order = np.argsort(-amounts.sum(axis=1), kind="stable")
        named, rest = order[: len(COLOURS) - 1], order[len(COLOURS) - 1 :]
        names = [*(names[at] for at in named), "all others"]
        amounts = np.vstack([amounts[named], amounts[rest].sum(axis=0)])
    for name, heights, top, colour in zip(
        names, amounts, amounts.cumsum(axis=0), COLOURS, strict=False
    ):
        axes.bar(
            range(len(heights)),
            heights,
            0.7,
            bottom=top - heights,
            color=colour,
            label=_label(name),
        )
    _band_axis(axes, findings)


def shapes(axes: Axes, findings: Findings) -> None:
    utility, words = utility_of(findings.run["utility"], findings.run["steepness"]), findings.words
    players = {(row["need"], row["saturation"]): row for row in findings.shapes}
    reach = 2 * max(need for need, _ in players)
    if utility.is_cost:
        reach = 1.5 * max(row["allocation"] for row in findings.shapes) or reach
    amounts = np.linspace(0, reach, 200)
    for (need, saturation), colour in zip(players, COLOURS, strict=False):
        at = np.append(amounts, need)
        values = saturation * utility.shape(at / need, np.full_like(at, need))[0]
        values *= need if utility.is_cost else 1
        label = f"{words.need} {compact(need)}" + (
            f", × {saturation:.3g}" if saturation != 1 else ""
        )
        axes.plot(amounts, values[:-1], color=colour, label=label)
        if not utility.is_cost:
            axes.plot([need], values[-1:], "o", color=colour, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))
    held = findings.run["has_income"] and findings.run["kind"] == "benefit"
    axes.set(xlabel="Income after" if held else words.allocation.capitalize(), ylabel="Utility")


def lorenz(axes: Axes, findings: Findings) -> None:
    people = [0, *(point["population_share"] for point in findings.lorenz)]
    measure = "income" if findings.run["has_income"] else f"the {findings.words.pool}"
    curves = (
        {"before": COLOURS[1], "after": BLUE} if findings.run["has_income"] else {"after": BLUE}
    )
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="equality")
    for moment, colour in curves.items():
        label = moment if findings.run["has_income"] else findings.words.allocation
        axes.plot(
            people, [0, *(p[f"share_{moment}"] for p in findings.lorenz)], color=colour, label=label
        )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel=escape_control(f"Part of the {findings.members}, from the bottom"),
        ylabel=f"Part of {measure}",
    )
    axes.set(xlim=(0, 1), ylim=(0, 1))


def incomes(axes: Axes, findings: Findings) -> None:
    before, after, least, most = _columns(findings.incomes, "before", "after", "least", "most")
    axes.plot(before, before, color=GREY, linestyle=":", label="no change")
    if findings.incomes[0]["is_large"]:
        axes.fill_between(
            before, least, most, color=BLUE, alpha=0.15, linewidth=0, label="lowest to highest"
        )
    axes.plot(
        before, after, "-" if findings.incomes[0]["is_large"] else "o", color=BLUE, label="mean"
    )
    _income_axis(axes)
    axes.set_ylabel("Income after")


def marginal_rates(axes: Axes, findings: Findings) -> None:
    before, mean, top = _columns(findings.incomes, "before", "rate", "top_rate")
    line = "-" if findings.incomes[0]["is_large"] else "o"
    axes.plot(before, top, line, color=RED, label="highest")
    axes.plot(before, mean, line, color=BLUE, label="mean")
    if (limit := findings.config.get("model", {}).get("max_marginal_rate")) is not None:
        axes.axhline(limit, color=GREY, linestyle="--", label="the limit")
    elif np.nanmax(top) > 0.8:
        axes.axhline(1, color=GREY, linestyle="--", label="all of it")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _income_axis(axes)
    axes.set_ylabel("Part of extra income lost")


def _columns(rows: list[Row], *names: str) -> Floats:
    return np.array([[row[name] for row in rows] for name in names], dtype=float)


def _income_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))
    axes.set_xlabel("Income before")


def deciles(axes: Axes, findings: Findings) -> None:
    has_income, allocation = findings.run["has_income"], findings.words.allocation
    changes = [row["mean_after"] - (row["mean_before"] or 0) for row in findings.deciles]
    colours = [BLUE if change >= 0 else RED for change in changes]
    bars = axes.bar([row["decile"] for row in findings.deciles], changes, 0.7, color=colours)
    axes.bar_label(bars, [compact(change, 2) for change in changes], fontsize=8, padding=2)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.margins(y=0.1)
    axes.set(xticks=range(1, 11), xlim=(0.4, 10.6))
    axes.set_xlabel(f"Decile of {'income before' if has_income else allocation}, from low to high")
    axes.set_ylabel("Mean change in income" if has_income else f"Mean {allocation}")
