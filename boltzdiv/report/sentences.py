"""The report's figures and opening sentences."""

import json
from collections import defaultdict
from collections.abc import Callable

from boltzdiv.analysis.run_config import given_attributes
from boltzdiv.report.data import Findings
from boltzdiv_errors import counted
from boltzdiv_flows.job.wording import RULES, amount, higher_rivals, percent, seven_digits
from boltzdiv_sql.database import Row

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
    is_weighted = overall["population"] != summary.players
    who = counted(summary.players, "player")
    if not is_weighted and findings.members != "members":
        who = f"{summary.players:,} {findings.members}"
    if summary.groups > 1:
        who += f" in {summary.groups:,} groups"
    if is_weighted:
        who += f", who stand for {compact(overall['population'], spelled=True)} {findings.members}"
    sentences = [f"A {words.pool} of {divided} is divided among {who}."]
    if summary.unallocated:
        sentences.append(f"A further {compact(summary.unallocated, spelled=True)} is unallocated.")
    if not overall["population"]:
        return sentences
    sentences += _incomes(findings) if findings.run["has_income"] else _needs(findings)
    if summary.paid is not None:
        sentences.append("These figures go by the payouts, in whole units.")
    return sentences


def _incomes(findings: Findings) -> list[str]:
    overall, sentences = findings.overall, []
    if findings.summary.kind == "benefit":
        poverty = [
            f"{_moves(percent(row['poverty_before']), percent(row['poverty_after']))} of {heads(findings, name)}"
            for name, row in findings.everyone.items()
            if row["population"]
        ]
        sentences = [
            f"{percent(overall['winners_share'])} of the {findings.members} gain "
            f"and {percent(overall['losers_share'])} lose.",
            f"The share with less than they need {'; it '.join(poverty)}.",
        ]
    gini = _moves(f"{overall['gini_before']:.3f}", f"{overall['gini_after']:.3f}")
    return [*sentences, f"Income inequality (Gini) {gini}."]


def _needs(findings: Findings) -> list[str]:
    if findings.summary.kind == "burden":
        return []
    lacking = percent(findings.everyone["members"]["gap_after"])
    return [
        f"{percent(1 - findings.overall['poverty_after'])} get at least what they need, "
        f"and on average {lacking} of a need is left unmet."
    ]


def heads(findings: Findings, counted_as: str) -> str:
    return findings.members if counted_as == "members" else counted_as


def before_signing(findings: Findings) -> list[str]:
    """What the opening's totals hide, after the run's own cautions."""
    summary, found = findings.summary, _holding(findings.run) + findings.summary.cautions
    goods, model = len(findings.run["goods"]), json.loads(findings.run["config"]).get("model", {})
    found += higher_rivals(
        summary.total_utility, summary.rivals, goods, model.get("max_marginal_rate")
    )
    found += _rises(findings)
    if (moves := findings.moves) and moves.totals["losers"]:
        more = "bear more" if summary.kind == "burden" else "get less"
        worst = (
            ""
            if moves.totals["worst"] is None
            else f", by up to {percent(abs(moves.totals['worst']))}"
        )
        found.append(
            f"{moves.totals['losers']:,} of {counted(summary.players, 'player')} would {more} "
            f"than their baseline{worst}."
        )
    return found


def _rises(findings: Findings) -> list[str]:
    """Where poverty rises, by dimension. A baseline is no income, and its losers are told apart."""
    rising = defaultdict(list)
    for row in findings.breakdown if findings.run["has_income"] else []:
        if row["counted"] == "members" and row["poverty_before"] is not None:
            before, after = percent(row["poverty_before"]), percent(row["poverty_after"])
            if row["poverty_after"] > row["poverty_before"] and before != after:
                name = "" if row["dimension"] == "all" else f"{row['category']} "
                rising[row["dimension"]].append(f"{name}({before} to {after})")
    return [
        f"The share of {findings.members} with less than they need rises for {dimension} "
        f"{', '.join(rows[:5])}{f' and {len(rows) - 5:,} more' * (len(rows) > 5)}."
        for dimension, rows in rising.items()
    ]


def against_rules(findings: Findings) -> str:
    summary, words = findings.summary, findings.words
    own = summary.total_utility
    others = {rule: value for rule in RULES[1:] if (value := summary.utility[rule]) is not None}
    if not others:
        return ""
    best = max(others, key=others.__getitem__)
    rule = f"{'dividing ' * (best != 'egalitarian')}{words.rule(best)}"
    ignored = ["the floors and caps"] * bool(
        {"floor", "cap", "fixed"} & given_attributes(findings.run).keys()
    )
    ignored += ["what members already have"] * (
        findings.run["has_income"] and summary.kind == "benefit"
    )
    caveat = (
        f" Those three rules ignore {' and '.join(ignored)}, so this proves little."
        if ignored
        else ""
    )
    caveat += " measures.rivals lists fairer ones." * bool(ignored and not summary.rivals)
    if abs(others[best] - own) <= 1e-9 * abs(own):
        return f"Total utility is {seven_digits(own)}, the same as with {rule}.{caveat}"
    if others[best] < own:
        return (
            f"Total utility is {seven_digits(own)}, above that of the paper's simple rules; the best of them is "
            f"{rule}, at {seven_digits(others[best])}.{caveat}"
        )
    return f"Total utility is {seven_digits(own)}; {rule} would do better, at {seven_digits(others[best])}.{caveat}"


def key_figures(findings: Findings) -> dict[str, str]:
    summary, overall = findings.summary, findings.overall

    def moving(row: Row, name: str, form: Callable[[float], str]) -> str:
        values = [row[f"{name}_{moment}"] for moment in ("before", "after")]
        return " → ".join(form(value) for value in values if value is not None)

    divided = compact(summary.pool - summary.unallocated, spelled=True)
    figures = {
        "Burden" if summary.kind == "burden" else "Divided": divided,
        "Players": f"{summary.players:,}",
    }
    figures["Gini"] = moving(overall, "gini", "{:.3f}".format)
    for name, row in findings.everyone.items():
        figures[f"{heads(findings, name).capitalize()} below their need"] = moving(
            row, "poverty", percent
        )
    return {label: value for label, value in figures.items() if value}


def _holding(run: Row) -> list[str]:
    if run["status"] == "held":
        return [
            "This run failed a check, and is held: it is not published. The view `checks` says which."
        ]
    if run["approved_by"]:
        return [
            f"This run failed a check. {run['approved_by']} approved it on {run['approved_at']:%Y-%m-%d at %H:%M} UTC."
        ]
    return []
