"""Notes, warnings and refusals about groups, from one row for each."""

from collections.abc import Callable

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools
from boltzdiv_errors import SHOWN_PROBLEMS, InputError, listing
from boltzdiv_flows.job.wording import WORDS, Words, why_beta
from boltzdiv_flows.scenario.spec import Scenario

# A pool outside these multiples of the total need is probably in other units.
PLAUSIBLE = (0.01, 20.0)


def in_groups(divisions: pl.DataFrame, *conditions: pl.Expr) -> str | None:
    """'In 4 groups ('a', 'b', 'c', ...)', or None if there are none."""
    names = divisions.filter(*conditions)["group_id"]
    if len(names) < 2:
        return f"In group {names[0]!r}" if len(names) else None
    return (
        f"In {len(names):,} groups ({', '.join(map(repr, names[:3]))}{', ...' * (len(names) > 3)})"
    )


def extreme_betas(divisions: pl.DataFrame, scenario: Scenario) -> list[str]:
    words, notes = WORDS[scenario.kind], []
    for regime, pool in (("zero", 0), ("zero", 1), ("infinite", 1)):
        if where := in_groups(divisions, pl.col("regime") == regime, pl.col("pool").sign() == pool):
            advice = saturation_advice(scenario) if (regime, pool) == ("zero", 1) else ""
            notes.append(
                f"{where} the best β is {regime.replace('zero', '0')}: {why_beta(regime, words, pool)} {advice}".strip()
            )
    return notes


def saturation_advice(scenario: Scenario) -> str:
    if "saturation" in scenario.attributes or scenario.utility == "strain":
        return ""
    return (
        "A scarce pool goes to the needs that are cheapest to meet; with players.saturation set to "
        "the need, utility is highest where amounts follow needs."
    )


def units_warnings(divisions: pl.DataFrame, words: Words) -> list[str]:
    cover = pl.col("pool") / pl.col("total_need")
    cases = {"under 1/100 of": cover < PLAUSIBLE[0], "over 20 times": cover > PLAUSIBLE[1]}
    return [
        f"{where} the {words.pool} is {size} the total {words.need}. Check that the {words.pool} and "
        f"the {words.needs} are in the same units, and not thousands against ones or months "
        "against years."
        for size, test in cases.items()
        if (where := in_groups(divisions, test, pl.col("pool") > 0, pl.col("total_need") > 0))
    ]


def leftovers(divisions: pl.DataFrame, goods: list[str], has_size: bool) -> list[str]:
    peopled, left = pl.col("population") > 0, pl.col("unallocated_by_good")
    causes = {"every weight is 0, so all is unallocated.": ~peopled & (pl.col("pool") > 0)}
    if len(goods) == 1:
        capped = f"everyone has reached their cap{' or has size 0' * has_size}, and the rest is unallocated."
        causes[capped] = peopled & (pl.col("unallocated") > 0)
    else:
        for at, good in enumerate(goods):
            causes[
                f"nobody{' of a size above 0' * has_size} wants {good!r}, so it is unallocated."
            ] = peopled & (left.list.get(at) > 0)
    return [
        f"{where} {cause}"
        for cause, test in causes.items()
        if (where := in_groups(divisions, test))
    ]


def lookalikes(groups: pl.DataFrame) -> list[str]:
    plain = pl.col("group_id").str.normalize("NFKC").str.to_lowercase()
    plain = plain.str.replace_all(r"[\s\p{Cf}]+|\.$", "")
    names = groups.select("group_id", plain=plain).filter(pl.col("plain").is_duplicated())
    sets = names.group_by("plain", maintain_order=True).agg("group_id")["group_id"].to_list()
    if not sets:
        return []
    examples = "; ".join(" and ".join(map(repr, alike[:4])) for alike in sets[:5])
    more = f", and {len(sets) - 5:,} more" if len(sets) > 5 else ""
    return [
        f"Some groups differ only in case, spacing or the like, and were kept apart: {examples}"
        f"{more}. If they are one group, spell them alike."
    ]


def missing_baselines(scenario: Scenario, groups: pl.DataFrame) -> list[str]:
    if scenario.beta != "closest":
        return []
    if not groups["with_baseline"].sum():
        raise InputError(
            'model.beta = "closest" needs a baseline, and players.baseline is blank for all. Fill it in.'
        )
    where = None if scenario.shared_beta else in_groups(groups, pl.col("with_baseline") == 0)
    return [
        f"{where} nobody has a baseline, so β is the lowest allowed. shared_beta gives all groups one."
    ] * bool(where)


def refuse(
    heading: str,
    names: pl.Series,
    bad: Bools,
    problem: Callable[[int], str],
    noun: str = "Group",
    remedy: str = "",
) -> None:
    """Stop the run over the bad ones among some groups or nodes."""
    if places := np.flatnonzero(bad).tolist():
        problems = [f"{noun} {names[at]!r}: {problem(at)}" for at in places[:SHOWN_PROBLEMS]]
        raise InputError(listing(heading, problems, len(places), remedy))
