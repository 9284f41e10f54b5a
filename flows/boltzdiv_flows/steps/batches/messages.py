"""Notes, warnings and errors that name groups. Each is written from a table with a row per group."""

from collections.abc import Callable

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools
from boltzdiv_errors import SHOWN_PROBLEMS, InputError, listing
from boltzdiv_flows.job.wording import WORDS, Words, why_beta
from boltzdiv_flows.reading.keys import simplified
from boltzdiv_flows.scenario.spec import Scenario


def refuse_any(
    heading: str,
    names: pl.Series,
    is_bad: Bools,
    describe: Callable[[int], str],
    noun: str = "Group",
    remedy: str = "",
) -> None:
    """Raise an InputError that lists the bad groups or nodes, if there are any.

    `describe` takes the index of a bad one and says what is wrong with it.
    """
    if indices := np.flatnonzero(is_bad).tolist():
        problems = [f"{noun} {names[i]!r}: {describe(i)}" for i in indices[:SHOWN_PROBLEMS]]
        raise InputError(listing(heading, problems, len(indices), remedy))


def first_names(names: pl.Series, most: int) -> str:
    """Quote the first few names, as in `'a', 'b', 'c', ...`."""
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def in_groups(groups: pl.DataFrame, cases: dict[str, pl.Expr]) -> list[str]:
    """Write a sentence for each condition that some group meets.

    `cases` maps the end of each sentence to its condition. The sentence starts with "In group 'a'",
    or with "In 4 groups ('a', 'b', 'c', ...)".
    """
    sentences = []
    for ending, condition in cases.items():
        names = groups.filter(condition)["group_id"]
        if len(names) == 1:
            sentences.append(f"In group {names[0]!r} {ending}")
        elif len(names):
            sentences.append(f"In {len(names):,} groups ({first_names(names, 3)}) {ending}")
    return sentences


def extreme_beta_notes(divisions: pl.DataFrame, scenario: Scenario) -> list[str]:
    """Explain why the best β is 0 or infinite, in the groups where it is."""
    words, regime, pool = WORDS[scenario.kind], pl.col("regime"), pl.col("pool")
    why_zero = why_beta("zero", words)
    if saturation_may_help(scenario):
        why_zero += (
            " By default every player's utility counts equally, so a scarce pool does most good where "
            "needs are cheapest to meet. To favour amounts that follow needs, set players.saturation "
            "to the need."
        )
    cases = {
        f"the best β is 0: {why_beta('zero', words, 0)}": (regime == "zero") & (pool == 0),
        f"the best β is 0: {why_zero}": (regime == "zero") & (pool > 0),
        f"the best β is infinite: {why_beta('infinite', words)}": (regime == "infinite")
        & (pool > 0),
    }
    return in_groups(divisions, cases)


def saturation_may_help(scenario: Scenario) -> bool:
    return "saturation" not in scenario.attributes and scenario.utility != "strain"


def scale_warnings(groups: pl.DataFrame, words: Words) -> list[str]:
    """Warn where a pool is so far from the total need that the two are probably in different units."""
    coverage = pl.col("pool") / pl.col("total_need")
    advice = (
        f"the total {words.need}. Check that the {words.pool} and the {words.needs} are in the same "
        "units. For example, one may be in thousands, or per month while the other is per year."
    )
    cases = {
        f"the {words.pool} is under 1/100 of {advice}": coverage < 0.01,
        f"the {words.pool} is over 20 times {advice}": coverage > 20,
    }
    return in_groups(groups.filter(pl.col("pool") > 0, pl.col("total_need") > 0), cases)


def unallocated_warnings(divisions: pl.DataFrame, scenario: Scenario) -> list[str]:
    """Say why a part of some pools was given to nobody."""
    has_members, has_size = pl.col("population") > 0, "size" in scenario.attributes
    cases = {
        "every weight is 0, so the whole pool is unallocated.": ~has_members & (pl.col("pool") > 0)
    }
    if len(scenario.good_names) == 1:
        cause = "everyone has reached their cap" + (" or has size 0" if has_size else "")
        is_left = pl.col("unallocated") > 0
        cases[f"{cause}, so the rest of the pool is unallocated."] = has_members & is_left
    else:
        nobody = "nobody with a size above 0" if has_size else "nobody"
        for i, good in enumerate(scenario.good_names):
            is_left = pl.col("unallocated_by_good").list.get(i) > 0
            cases[f"{nobody} wants {good!r}, so it is unallocated."] = has_members & is_left
    return in_groups(divisions, cases)


def similar_name_warnings(groups: pl.DataFrame, several_files: bool) -> list[str]:
    """Warn of groups such as 'Sales' and 'sales.', which are probably one group spelt in two ways.

    Within one file, 1.1 and 1.10 are more likely to be two codes than two spellings of a number.
    """
    key = simplified(pl.col("group_id"), trailing_zeros=several_files)
    names = groups.select("group_id", key=key).filter(pl.col("key").is_duplicated())
    clusters = names.group_by("key", maintain_order=True).agg("group_id")["group_id"].to_list()
    if not clusters:
        return []
    examples = "; ".join(" and ".join(map(repr, cluster[:4])) for cluster in clusters[:5])
    more = f", and {len(clusters) - 5:,} more" if len(clusters) > 5 else ""
    return [
        "Some group names differ only in case, spacing or similar details. They were kept apart, each "
        f"with its own pool: {examples}{more}. If they are one group, spell them the same way."
    ]


def missing_baseline_warnings(groups: pl.DataFrame, scenario: Scenario) -> list[str]:
    """With beta = "closest", warn of groups that have no baseline. Refuse the run if none has one."""
    if scenario.beta != "closest":
        return []
    if not groups["with_baseline"].sum():
        raise InputError(
            'model.beta = "closest" needs a baseline, but players.baseline is blank for all. Fill it in.'
        )
    ending = (
        "nobody has a baseline to fit β to, so the lowest allowed β is used. "
        "Set model.shared_beta = true to fit one β to all groups."
    )
    return [] if scenario.shared_beta else in_groups(groups, {ending: pl.col("with_baseline") == 0})
