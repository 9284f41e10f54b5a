"""Draw the report's charts as SVG. They are small, so that their text is legible on a phone."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from boltzdiv.analysis.run_config import scenario_keys
from boltzdiv.report.data import ReportData
from boltzdiv.report.sentences import compact
from boltzdiv_engine.arrays import Floats
from boltzdiv_engine.model.utility import utility_of
from boltzdiv_errors import escape_control
from boltzdiv_flows.job.wording import RULES
from boltzdiv_sql.database import Row

# The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555"]
BLUE, RED, GREY = COLOURS[0], COLOURS[5], "#8a8a8a"
RULE_COLOURS = dict(zip(RULES, [BLUE, GREY, COLOURS[1], COLOURS[2]], strict=True))
STYLE = {
    "font.size": 10,
    "text.parse_math": False,  # A name with dollar signs must not be read as TeX.
    "svg.fonttype": "none",
    "svg.hashsalt": "boltzdiv",  # Makes the SVG the same on every run.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
}

Chart = Callable[[Axes, ReportData], None]


def draw_charts(data: ReportData) -> dict[str, str]:
    """Return a data URI for each chart that this run has data for, by the chart's name."""
    has_data: dict[Chart, object] = {
        utility_curve: data.curve,
        amounts_by_rule: data.bands,
        amounts_by_good: data.bands and len(data.run["goods"]) > 1,
        utility_functions: data.sample_needs,
        incomes: data.incomes,
        marginal_rates: any(row["rate"] is not None for row in data.incomes),
        lorenz: data.lorenz,
        deciles: data.deciles,
    }
    return {chart.__name__: _draw(chart, data) for chart in has_data if has_data[chart]}


def utility_curve(axes: Axes, data: ReportData) -> None:
    """Total utility against β (Fig. 2 of the paper), with the chosen β marked."""
    axes.plot(*_columns(data.shared_curve or data.curve, "beta", "total_utility"), color=BLUE)
    beta, regime = data.group["beta"], data.group["regime"]
    utility = data.summary.total_utility if data.shared_curve else data.group["total_utility"]
    if beta is None:
        axes.axhline(utility, color=RED, linestyle="--", label="the limit as β goes to infinity")
    else:
        label = f"{regime if regime in ('fixed', 'limited', 'closest') else 'best'} β = {beta:.4g}"
        axes.plot([beta], [utility], "o", color=RED, clip_on=False, label=label)
    _set_ticks(axes.xaxis, 6, "{:.3g}".format)
    axes.set(xlabel="β", ylabel="Total utility", xlim=(0, None))


def amounts_by_rule(axes: Axes, data: ReportData) -> None:
    """Grouped bars of what each player or band gets under each of the paper's rules."""
    rules = [rule for rule in RULES if data.bands[0][rule] is not None]
    width = 0.8 / len(rules)
    for index, rule in enumerate(rules):
        positions = np.arange(len(data.bands)) - 0.4 + (index + 0.5) * width
        heights = [band[rule] for band in data.bands]
        axes.bar(positions, heights, width, color=RULE_COLOURS[rule], label=data.words.rule(rule))
    _label_band_axes(axes, data)


def amounts_by_good(axes: Axes, data: ReportData) -> None:
    """Stacked bars of each good. If colours run out, the smallest goods share the last one."""
    names, amounts = data.run["goods"], np.array([band["by_good"] for band in data.bands]).T
    if len(names) > len(COLOURS):
        order = np.argsort(-amounts.sum(axis=1), kind="stable")
        largest, rest = order[: len(COLOURS) - 1], order[len(COLOURS) - 1 :]
        names = [*(names[index] for index in largest), "all others"]
        amounts = np.vstack([amounts[largest], amounts[rest].sum(axis=0)])
    positions, bottoms = range(len(data.bands)), amounts.cumsum(axis=0) - amounts
    for name, heights, bottom, colour in zip(names, amounts, bottoms, COLOURS, strict=False):
        axes.bar(positions, heights, 0.7, bottom=bottom, color=colour, label=_short_label(name))
    _label_band_axes(axes, data)


def utility_functions(axes: Axes, data: ReportData) -> None:
    """Utility against the amount held, for a few players with different needs."""
    utility, words = utility_of(data.run["utility"], data.run["steepness"]), data.words
    players = dict.fromkeys((row["need"], row["saturation"]) for row in data.sample_needs)
    max_amount = 2 * max(need for need, _ in players)
    if utility.is_cost:
        max_amount = 1.5 * max(row["allocation"] for row in data.sample_needs) or max_amount
    for (need, saturation), colour in zip(players, COLOURS, strict=False):
        amounts = np.append(np.linspace(0, max_amount, 200), need)  # the last: a dot at the need
        values = saturation * utility.shape(amounts / need, np.full_like(amounts, need))[0]
        label = f"{words.need} {compact(need)}"
        if saturation != 1:
            label += f", × {saturation:.3g}"
        scale = need if utility.is_cost else 1
        axes.plot(amounts[:-1], scale * values[:-1], color=colour, label=label)
        if not utility.is_cost:
            axes.plot([need], values[-1:], "o", color=colour, markersize=4)
    _set_ticks(axes.xaxis, 6, compact)
    is_income = data.run["has_income"] and data.run["kind"] == "benefit"
    axes.set(
        xlabel="Income after" if is_income else words.allocation.capitalize(), ylabel="Utility"
    )


def lorenz(axes: Axes, data: ReportData) -> None:
    """Lorenz curves of income before and after, or without incomes, of the allocation."""
    measure, curves = f"the {data.words.pool}", [("share_after", BLUE, data.words.allocation)]
    if data.run["has_income"]:
        measure = "income"
        curves = [("share_before", COLOURS[1], "before"), ("share_after", BLUE, "after")]
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="equality")
    for column, colour, label in curves:
        population, share = _columns(data.lorenz, "population_share", column)
        axes.plot([0, *population], [0, *share], color=colour, label=label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(escape_control(f"Share of {data.members}, lowest amounts first"))
    axes.set(ylabel=f"Share of {measure}", xlim=(0, 1), ylim=(0, 1))


def incomes(axes: Axes, data: ReportData) -> None:
    """Income after the division against income before it."""
    before, after, low, high = _columns(data.incomes, "before", "after", "lowest", "highest")
    is_large = data.incomes[0]["is_large"]
    axes.plot(before, before, color=GREY, linestyle=":", label="no change")
    if is_large:
        label = "lowest to highest"
        axes.fill_between(before, low, high, color=BLUE, alpha=0.15, linewidth=0, label=label)
    axes.plot(before, after, "-" if is_large else "o", color=BLUE, label="mean")
    _set_ticks(axes.xaxis, 6, compact)
    axes.set(xlabel="Income before", ylabel="Income after")


def marginal_rates(axes: Axes, data: ReportData) -> None:
    """The mean and the highest marginal rate against income."""
    before, mean, highest = _columns(data.incomes, "before", "rate", "highest_rate")
    style = "-" if data.incomes[0]["is_large"] else "o"
    axes.plot(before, highest, style, color=RED, label="highest")
    axes.plot(before, mean, style, color=BLUE, label="mean")
    limit = scenario_keys(data.run, "model").get("max_marginal_rate")
    if limit is not None:
        axes.axhline(limit, color=GREY, linestyle="--", label="the limit")
    elif np.nanmax(highest) > 0.8:
        axes.axhline(1, color=GREY, linestyle="--", label="all is lost")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _set_ticks(axes.xaxis, 6, compact)
    axes.set(xlabel="Income before", ylabel="Share of extra income lost")


def deciles(axes: Axes, data: ReportData) -> None:
    """Each decile's mean change in income, or without incomes, its mean allocation."""
    has_income, allocation = data.run["has_income"], data.words.allocation
    changes = [row["mean_after"] - (row["mean_before"] or 0) for row in data.deciles]
    colours = [BLUE if change >= 0 else RED for change in changes]
    bars = axes.bar([row["decile"] for row in data.deciles], changes, 0.7, color=colours)
    axes.bar_label(bars, [compact(change, 2) for change in changes], fontsize=8, padding=2)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.margins(y=0.1)
    axes.set(xticks=range(1, 11), xlim=(0.4, 10.6))
    axes.set_xlabel(f"Decile of {'income before' if has_income else allocation}, from low to high")
    axes.set_ylabel("Mean change in income" if has_income else f"Mean {allocation}")


@contextmanager
def chart_style() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser uses its own fonts.
        yield


def set_compact_y_ticks(axes: Axes) -> None:
    """Label the y axis as in 12.3k, with as many digits as it takes to tell the ticks apart."""

    def label(value: float) -> str:
        low, high = axes.get_ylim()
        magnitude_to_range = max(abs(low), abs(high)) / ((high - low) or 1)
        return compact(value, 3 + max(int(np.log10(magnitude_to_range)), 0))

    _set_ticks(axes.yaxis, 8, label)


def svg_data_uri(svg: bytes) -> str:
    """Encode an SVG for an <img>, in which it cannot run scripts or clash with the page's ids."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _draw(chart: Chart, data: ReportData) -> str:
    with chart_style():
        figure = Figure(figsize=(4.7, 3.5), layout="constrained")
        axes = figure.add_subplot()
        set_compact_y_ticks(axes)
        chart(axes, data)
        handles, labels = axes.get_legend_handles_labels()
        if handles:
            columns = 2 if max(map(len, labels)) > 11 or len(labels) == 4 else 3
            figure.legend(handles, labels, loc="outside upper center", ncols=columns)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg_data_uri(svg.getvalue())


def _set_ticks(axis: Axis, max_intervals: int, label: Callable[[float], str]) -> None:
    axis.set_major_locator(MaxNLocator(max_intervals, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))


def _label_band_axes(axes: Axes, data: ReportData) -> None:
    words = data.words
    if data.is_banded:
        labels = [str(band["band"]) for band in data.bands]
        who, amount = "Tenths of the group", f"Mean {words.allocation}"
    else:
        labels = [_short_label(band["player_id"]) for band in data.bands]
        who, amount = "Players", words.allocation.capitalize()
    rotation, alignment = (40, "right") if sum(map(len, labels)) > 36 else (0, "center")
    axes.set_xticks(range(len(labels)), labels, rotation=rotation, ha=alignment)
    axes.set(xlabel=f"{who}, from low to high {words.potential}", ylabel=amount)


def _short_label(name: str) -> str:
    text = escape_control(name)
    if len(text) > 14:
        text = text[:13] + "…"
    # Matplotlib hides a label that starts with an underscore, unless a zero-width space precedes it.
    return f"\u200b{text}" if text.startswith("_") else text


def _columns(rows: list[Row], *names: str) -> Floats:
    return np.array([[row[name] for row in rows] for name in names], dtype=float)
