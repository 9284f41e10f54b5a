"""The report's figures and opening sentences."""

from boltzdiv.report.findings import Findings
from boltzdiv.results.config import given_attributes
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import RULES, amount, figure, percent

SCALES = {1e12: ("T", " trillion"), 1e9: ("B", " billion"), 1e6: ("M", " million"), 1e3: ("k", "")}


def compact(value: float, digits: int = 3, spelled: bool = False) -> str:
    """12.3k or 4.56M; spelled, 12,345.00 or 4.56 million."""
    if spelled and abs(value) < 1e6:
        return amount(value).removesuffix(".00")
    value = float(f"{value:.{digits}g}")
    scale = next((scale for scale in SCALES if abs(value) >= scale), 1)
    suffix = SCALES.get(scale, ("", ""))[spelled]
    return f"{value / scale + 0.0:.{max(digits, 3)}g}{suffix}".replace("-", "−", value < 0)


def _moves(before: str, after: str) -> str:
    if before == after:
        return f"stays at {after}"
    falls = float(after.rstrip("%")) < float(before.rstrip("%"))
    return f"{'falls' if falls else 'rises'} from {before} to {after}"


def opening(findings: Findings) -> list[str]:
    summary, overall, words = findings.summary, findings.overall, findings.words
    divided = compact(summary.pool - summary.unallocated, spelled=True)
    who = counted(summary.players, "player")
    if summary.groups > 1:
        who += f" in {summary.groups:,} groups"
    if overall["population"] != summary.players:
        who += f", who stand for a population of {compact(overall['population'], spelled=True)}"
    sentences = [f"A {words.pool} of {divided} is divided among {who}."]
    if summary.unallocated:
        sentences.append(f"A further {compact(summary.unallocated, spelled=True)} is unallocated.")
    if not overall["population"]:
        return sentences

    if findings.run["has_income"]:
        gini = _moves(f"{overall['gini_before']:.3f}", f"{overall['gini_after']:.3f}")
        if summary.kind == "benefit":
            poverty = _moves(percent(overall["poverty_before"]), percent(overall["poverty_after"]))
            sentences.append(
                f"{percent(overall['winners_share'])} gain and {percent(overall['losers_share'])} lose. "
                f"The share with less than they need {poverty}."
            )
        sentences.append(f"Income inequality (Gini) {gini}.")
    elif summary.kind == "benefit":
        sentences.append(f"{percent(1 - overall['poverty_after'])} get at least what they need.")
    if summary.paid is not None:
        sentences.append("These figures go by the payouts, in whole units.")
    return [*sentences, _against_rules(findings)]


def _against_rules(findings: Findings) -> str:
    summary, words = findings.summary, findings.words
    own = summary.total_utility
    others = {rule: value for rule in RULES[1:] if (value := summary.utility[rule]) is not None}
    if not others:
        return ""
    best = max(others, key=others.__getitem__)
    rival = f"{'dividing ' * (best != 'egalitarian')}{words.rule(best)}"
    bounded = {"floor", "cap"} & given_attributes(findings.run).keys()
    caveat = ", but ignores the floors and caps" if bounded else ""
    if abs(others[best] - own) <= 1e-9 * abs(own):
        return f"Total utility is {figure(own)}, the same as with {rival}."
    if others[best] < own:
        return (
            f"Total utility is {figure(own)}, above that of every simpler rule; the best of them is "
            f"{rival}, at {figure(others[best])}."
        )
    return f"Total utility is {figure(own)}; {rival} would do better, at {figure(others[best])}{caveat}."


def key_figures(findings: Findings) -> dict[str, str]:
    summary, overall = findings.summary, findings.overall
    figures = {
        "Burden" if summary.kind == "burden" else "Divided": compact(
            summary.pool - summary.unallocated, spelled=True
        ),
        "Players": f"{summary.players:,}",
    }
    for label, name, form in (
        ("Gini", "gini", "{:.3f}".format),
        ("Below their need", "poverty", percent),
    ):
        values = [overall[f"{name}_{moment}"] for moment in ("before", "after")]
        if shown := [form(value) for value in values if value is not None]:
            figures[label] = " → ".join(shown)
    return figures
