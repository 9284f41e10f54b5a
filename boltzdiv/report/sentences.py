"""Write the report's sentences that depend on the results: the opening, cautions and key figures."""

from collections import defaultdict
from collections.abc import Callable

from boltzdiv.analysis.run_config import player_keys, scenario_keys
from boltzdiv.report.data import ReportData
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import RULES, amount, higher_rivals, percent, seven_digits
from boltzdiv_sql.database import Row

SCALES = {1e12: ("T", " trillion"), 1e9: ("B", " billion"), 1e6: ("M", " million"), 1e3: ("k", "")}
MAX_NAMED_CATEGORIES = 5


def compact(value: float, digits: int = 3, spelled: bool = False) -> str:
    """Shorten a number, as in 12.3k or 4.56M. If `spelled`, these are 12,345 and 4.56 million."""
    if spelled and abs(value) < 1e6:
        return amount(value).removesuffix(".00")
    value = float(f"{value:.{digits}g}")
    scale = next((scale for scale in SCALES if abs(value) >= scale), 1)
    letter, word = SCALES.get(scale, ("", ""))
    sign = "−" if value < 0 else ""
    return f"{sign}{abs(value) / scale:.{max(digits, 3)}g}{word if spelled else letter}"


def opening(data: ReportData) -> list[str]:
    """Say what was divided among whom, and with what effect."""
    summary, overall = data.summary, data.overall
    divided = compact(summary.pool - summary.unallocated, spelled=True)
    is_weighted = overall["population"] != summary.players
    who = counted(summary.players, "player")
    if not is_weighted and data.members != "members":
        who = f"{summary.players:,} {data.members}"
    if summary.groups > 1:
        who += f" in {summary.groups:,} groups"
    if is_weighted:
        who += f", who stand for {compact(overall['population'], spelled=True)} {data.members}"
    sentences = [f"A {data.words.pool} of {divided} is divided among {who}."]
    if summary.unallocated:
        sentences.append(f"A further {compact(summary.unallocated, spelled=True)} is unallocated.")
    if not overall["population"]:
        return sentences
    if data.run["has_income"]:
        sentences += _effect_on_incomes(data)
    elif summary.kind == "benefit":
        met, gap = 1 - overall["poverty_after"], data.breakdown_totals["members"]["gap_after"]
        sentences.append(
            f"{percent(met)} get at least what they need, "
            f"and on average {percent(gap)} of a need is left unmet."
        )
    if summary.paid is not None:
        sentences.append("These figures are based on the rounded payouts.")
    return sentences


def cautions(data: ReportData) -> list[str]:
    """List what to know before signing: the run's own cautions, and what the totals hide."""
    run, summary, found = data.run, data.summary, []
    if run["status"] == "held":
        found.append(
            "This run failed a check and is held: it is not published. The view `checks` says why."
        )
    elif run["approved_by"]:
        when = f"{run['approved_at']:%Y-%m-%d at %H:%M} UTC"
        found.append(f"This run failed a check. {run['approved_by']} approved it on {when}.")
    found += summary.cautions
    rate_limit = scenario_keys(run, "model").get("max_marginal_rate")
    found += higher_rivals(summary.total_utility, summary.rivals, len(run["goods"]), rate_limit)
    if run["has_income"]:  # Without incomes, "before" is the baseline, which is covered below.
        found += _rises_in_poverty(data)
    if data.baseline_changes and data.baseline_changes.totals["losers"]:
        totals = data.baseline_changes.totals
        lose = "bear more" if summary.kind == "burden" else "get less"
        players = counted(summary.players + totals["left_out"], "player")
        text = f"{totals['losers']:,} of {players} would {lose} than their baseline"
        if totals["largest_relative_loss"] is not None:
            text += f", by up to {percent(totals['largest_relative_loss'])}"
        found.append(f"{text}.")
    return found


def key_figures(data: ReportData) -> dict[str, str]:
    """Return the label and the text of each figure in the boxes under the opening."""
    summary = data.summary
    divided = compact(summary.pool - summary.unallocated, spelled=True)
    figures = {
        "Burden" if summary.kind == "burden" else "Divided": divided,
        "Players": f"{summary.players:,}",
        "Gini": _before_and_after(data.overall, "gini", "{:.3f}".format),
    }
    for name, row in data.breakdown_totals.items():
        label = f"{data.count_label(name).capitalize()} below their need"
        figures[label] = _before_and_after(row, "poverty", percent)
    return {label: text for label, text in figures.items() if text}


def simple_rule_comparison(data: ReportData) -> str:
    """Compare total utility with that of the best of the paper's three simple rules."""
    summary, utility = data.summary, data.summary.total_utility
    others = {rule: value for rule in RULES[1:] if (value := summary.utility[rule]) is not None}
    if not others:
        return ""
    best = max(others, key=others.__getitem__)
    rule = data.words.rule(best) if best == "egalitarian" else f"dividing {data.words.rule(best)}"
    text, score = f"Total utility is {seven_digits(utility)}", seven_digits(others[best])
    if abs(others[best] - utility) <= 1e-9 * abs(utility):
        text += f", the same as with {rule}, the best of three simple rules."
    elif others[best] < utility:
        text += f", above that of three simple rules. The best of them is {rule}, at {score}."
    else:
        text += f". Of three simple rules, {rule} would do better, at {score}."
    ignored = []
    if {"floor", "cap", "fixed"} & player_keys(data.run).keys():
        ignored.append("the floors and caps")
    if data.run["has_income"] and summary.kind == "benefit":
        ignored.append("what members already have")
    if ignored:
        text += f" Those rules ignore {' and '.join(ignored)}, so the comparison proves little."
    if ignored and not summary.rivals:
        text += " For a fairer one, list other rules under measures.rivals in the scenario."
    return text


def _effect_on_incomes(data: ReportData) -> list[str]:
    overall, sentences = data.overall, []
    if data.summary.kind == "benefit":
        winners, losers = percent(overall["winners_share"]), percent(overall["losers_share"])
        poverty = [
            f"{_trend(row, 'poverty', percent)} of {data.count_label(name)}"
            for name, row in data.breakdown_totals.items()
            if row["population"]
        ]
        sentences = [
            f"{winners} of the {data.members} gain and {losers} lose.",
            f"The share with less than they need {'; it '.join(poverty)}.",
        ]
    return [*sentences, f"Income inequality (Gini) {_trend(overall, 'gini', '{:.3f}'.format)}."]


def _rises_in_poverty(data: ReportData) -> list[str]:
    """Return a sentence for each dimension in which poverty visibly rises for some category."""
    rises = defaultdict(list)
    for row in data.breakdown:
        if row["counted"] == "members" and row["poverty_before"] is not None:
            before, after = percent(row["poverty_before"]), percent(row["poverty_after"])
            if row["poverty_after"] > row["poverty_before"] and before != after:
                category = "" if row["dimension"] == "all" else f"{row['category']} "
                rises[row["dimension"]].append(f"{category}({before} to {after})")
    sentences = []
    for dimension, categories in rises.items():
        listed = ", ".join(categories[:MAX_NAMED_CATEGORIES])
        if len(categories) > MAX_NAMED_CATEGORIES:
            listed += f" and {len(categories) - MAX_NAMED_CATEGORIES:,} more"
        sentences.append(
            f"The share of {data.members} with less than they need rises for {dimension} {listed}."
        )
    return sentences


def _trend(row: Row, measure: str, formatter: Callable[[float], str]) -> str:
    before, after = row[f"{measure}_before"], row[f"{measure}_after"]
    if formatter(before) == formatter(after):
        return f"stays at {formatter(after)}"
    verb = "falls" if after < before else "rises"
    return f"{verb} from {formatter(before)} to {formatter(after)}"


def _before_and_after(row: Row, measure: str, formatter: Callable[[float], str]) -> str:
    values = [row[f"{measure}_before"], row[f"{measure}_after"]]
    return " → ".join(formatter(value) for value in values if value is not None)
