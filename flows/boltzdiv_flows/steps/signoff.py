"""The cautions that the summary and the report show under "Before you sign".

A caution describes a result that is computed correctly but is probably not what the user intends. It
says what happened and to whom, gives the figure, and names the scenario key that changes it. The
`find_` functions look at one batch or level, and `write_cautions` merges what they found. The other
functions see the whole run at once. Their `names` has a column for each part of a row's name, such as
player and group.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Bools, Floats, ratio
from boltzdiv_engine.beta.block_map import allocation_at
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem
from boltzdiv_engine.solve import Solution
from boltzdiv_errors import counted
from boltzdiv_flows.job.records import Finding
from boltzdiv_flows.job.wording import amount, left_out_name, percent
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import in_groups, saturation_may_help
from boltzdiv_sql.database import Row

# Needs differ widely if the largest is this many times their geometric mean.
WIDE_NEED_RATIO = 5
# A player is underserved if their need is met less than this fraction as well as the group's.
UNDERSERVED_RATIO = 0.2
# An extreme β deserves a caution if it occurs in this fraction of the groups, and in at least two.
EXTREME_BETA_FRACTION = 0.1
# A marginal rate above this exceeds 100% by more than a floating-point error.
CLIFF_RATE = 1 + 1e-9
# An amount is far from the usual one if one of the two is over this many times the other.
FAR_RATIO = 3
# An amount below this fraction of what a player could expect counts as 0.
NEGLIGIBLE = 1e-7
# Caps deserve a caution if they hold more than this fraction of the players.
CAPPED_FRACTION = 0.2
# A caution on those who are left out names this many.
NAMED_PLAYERS = 3
# The text for each kind of finding. It gives their number as {players}, {groups} or {amounts}.
CAUTIONS = {
    "underserved": "In {groups}, needs differ widely and the player with the largest need gets very little "
    "of it. For example, {example}. Set players.size to what a share should grow with, such as the need.",
    "cliff": "Earning more would make {players} poorer. The worst case is {example}. Set "
    "model.max_marginal_rate to limit that loss, for example to 0.7.",
    "nothing": "Nothing is paid to {players} with an unmet need. The need is largest for {example}. "
    "Give every player a floor, lower the others' floors, or lower β with model.beta_max.",
    "too little": "Floors or caps leave {players} with under a third of the usual amount for their size "
    "and potential. The worst case is {example}. Give every player a floor, or loosen the bounds.",
    "too much": "Caps on others give {players} over three times the usual amount for their size and "
    "potential. The worst case is {example}. Give every player a cap, or loosen the bounds.",
    "capped": "Caps decide the amounts of {players}, which is over a fifth of all. The largest cut is "
    "for {example}. Raise players.cap or lower the pool, unless this is intended.",
    "rounding": "Rounding floors up and caps down moves {amounts} by more than one unit. The gap is "
    "largest for {example}. Choose a smaller pool.unit, or round the bounds to whole units.",
}


def write_cautions(findings: list[Finding], players: int) -> list[str]:
    """Write one caution for each kind of finding, with the worst example of all batches."""
    cautions = []
    for kind, text in CAUTIONS.items():
        found = [finding for finding in findings if finding.kind == kind]
        count = sum(finding.rows for finding in found)
        if count > (CAPPED_FRACTION * players if kind == "capped" else 0):
            worst = min(found, key=lambda finding: (-finding.severity, finding.group))
            counts = {f"{noun}s": counted(count, noun) for noun in ("player", "group", "amount")}
            cautions.append(text.format(example=worst.example, **counts))
    return cautions


def find_in_batch(
    scenario: Scenario, rows: pl.DataFrame, problem: Problem, solution: Solution, usual_pool: Floats
) -> list[Finding]:
    """Look at the rows of a solved batch. `usual_pool` is each group's pool if there were no bounds."""
    names, unit = rows.select(player="player_id", group="group_id"), scenario.pool.unit
    findings = _find_underserved(scenario, names, problem, solution.allocation)
    if (rates := solution.marginal_rate) is not None:
        findings += _find_cliffs(names, rates)
    paid = exact = solution.allocation * rows["weight"].to_numpy()
    if unit:
        paid = rows["units"].to_numpy() * unit
    if unit and problem.is_bounded:
        findings += find_rounding_gaps(names, exact, paid, unit)
    if scenario.kind == "benefit":
        findings += _find_unpaid(names, problem, paid, usual_pool)
    if (problem.is_bounded or scenario.pool.levels) and problem.preferences is None:
        findings += _find_unusual(scenario, names, problem, solution, usual_pool)
    return findings


def _finding(
    kind: str, names: pl.DataFrame, flagged: Bools, severity: Floats, describe: Callable[[int], str]
) -> list[Finding]:
    """Count the flagged rows, if there are any. `describe` takes the index of the worst."""
    if not flagged.any():
        return []
    i = int(np.where(flagged, severity, -np.inf).argmax())
    name = " of ".join(f"{noun} {value!r}" for noun, value in names.row(i, named=True).items())
    return [Finding(kind, int(flagged.sum()), severity[i], names[i, -1], name + describe(i))]


def _find_underserved(
    scenario: Scenario, names: pl.DataFrame, problem: Problem, allocation: Floats
) -> list[Finding]:
    """Find the groups in which the player with the largest need gets very little of it.

    That happens without `players.size`, because a large district then has the same share as a small
    one of equal potential.
    """
    if problem.size is not None or scenario.kind == "burden":
        return []
    need = problem.need if problem.weight is None else problem.need * (problem.weight > 0)
    largest = np.maximum.reduceat(need, problem.starts)
    ties = np.flatnonzero(need == np.repeat(largest, problem.sizes))
    neediest = ties[np.searchsorted(ties, problem.starts)]  # the first such row of each group
    endowment = 0 if problem.endowment is None else np.maximum(problem.endowment[neediest], 0)
    met = ratio(allocation[neediest] + endowment, largest)
    coverage = np.minimum(ratio(problem.pool.sum(axis=1), problem.total(need)), 1)
    flagged = (met < UNDERSERVED_RATIO * coverage) & (largest > 0)
    if flagged.any():  # the logarithms cost a pass over all players
        log_sum = problem.total(np.log(np.where(need > 0, need, 1)))
        geometric_mean = np.exp(ratio(log_sum, problem.total((need > 0).astype(float))))
        flagged &= largest >= WIDE_NEED_RATIO * geometric_mean

    def describe(i: int) -> str:
        return (
            f" has {percent(met[i])} of a need of {amount(largest[i])}, although the pool covers "
            f"{percent(coverage[i])} of the group's total need"
        )

    return _finding("underserved", names[neediest], flagged, largest, describe)


def _find_cliffs(names: pl.DataFrame, rates: Floats) -> list[Finding]:
    """Find benefit cliffs: marginal rates above 100%."""
    text = ", who would lose {} of a small rise in income"
    is_cliff = rates > CLIFF_RATE
    return _finding("cliff", names, is_cliff, rates, lambda i: text.format(percent(rates[i])))


def find_rounding_gaps(
    names: pl.DataFrame, exact: Floats, paid: Floats, unit: float
) -> list[Finding]:
    """Find the rows that rounding moved by more than one unit, which only bounds can cause."""
    gap = np.abs(paid - exact)

    def describe(i: int) -> str:
        return f": {amount(paid[i])} instead of {amount(exact[i])}, a gap of {amount(gap[i])}"

    # A second unit is allowed where it is negligible: a cent in a thousand.
    allowed = unit + np.clip(1e-5 * exact, 1e-6 * unit, unit)
    return _finding("rounding", names, gap > allowed, gap, describe)


def _find_unpaid(
    names: pl.DataFrame, problem: Problem, paid: Floats, usual_pool: Floats
) -> list[Finding]:
    """Find the players who get nothing, although no attribute of their own rules them out."""
    unmet = problem.need - (0 if problem.endowment is None else np.maximum(problem.endowment, 0))
    flagged = paid < NEGLIGIBLE * np.minimum(unmet, np.repeat(usual_pool, problem.sizes))
    for attribute in (problem.weight, problem.size, problem.cap):
        flagged &= attribute is None or attribute > 0

    def describe(i: int) -> str:
        text, group = f", at {amount(unmet[i])}", np.searchsorted(problem.starts, i, "right") - 1
        if problem.floor is not None and (floors := problem.total(problem.floor)[group]):
            text += f", where floors take {amount(floors)} of a pool of {amount(problem.pool[group, 0])}"
        return text

    return _finding("nothing", names, flagged, unmet, describe)


def _find_unusual(
    scenario: Scenario, names: pl.DataFrame, problem: Problem, solution: Solution, pool: Floats
) -> list[Finding]:
    """Find the players at their caps, and those whom only the bounds of others move far.

    The usual amount is what a player would get at the same β if no player or level had bounds,
    and `pool` is what their group would then divide.
    A steep β makes that extreme, so a far amount must also be far from the one at β = 0.
    """
    got = solution.allocation
    usual, even = (unbounded_amounts(problem, beta, pool) for beta in (solution.beta, 0 * pool))
    at_floor = got <= (0 if problem.floor is None else problem.floor) + NEGLIGIBLE * even
    at_cap = got >= (np.inf if problem.cap is None else problem.cap * (1 - 1e-9))
    is_free = ~at_floor & ~at_cap & (even > 0)
    # Without caps, only a level's floor can raise an amount far, and that is its purpose.
    has_caps = problem.cap is not None or any(level.cap for level in scenario.pool.levels)
    below, above = ratio(np.minimum(usual, even), got), ratio(got, np.maximum(usual, even))

    def describe(i: int) -> str:
        return (
            f", with {amount(got[i])} ({ratio(got, problem.need)[i]:,.2f} times the need), against "
            f"{amount(usual[i])} without floors and caps"
        )

    return [
        *_finding("too little", names, is_free & (below > FAR_RATIO), below, describe),
        *_finding("too much", names, is_free & (above > FAR_RATIO) & has_caps, above, describe),
        *_finding("capped", names, at_cap & ~at_floor, usual - got, describe),
    ]


def unbounded_amounts(problem: Problem, beta: Floats, pool: Floats) -> Floats:
    return allocation_at(replace(problem, pool=pool[:, None], floor=None, cap=None), beta)


def left_out_cautions(left_out: Row) -> list[str]:
    """Name those who have a fixed amount or a baseline, but are not among the players."""
    cautions = []
    for key, what in (("fixed", "a fixed amount"), ("baseline", "a baseline")):
        if count := left_out.get(f"with_{key}"):
            examples = [
                f"{left_out_name(row)}, with {amount(row[key])}, {row['reason']}."
                for row in left_out["players"]
                if row[key]
            ]
            cautions.append(
                f"The division leaves out {counted(count, 'player')} with {what}, whose amount "
                f"is therefore 0. {' '.join(examples[:NAMED_PLAYERS])} If that is not intended, "
                "change players.where or the table."
            )
    return cautions


def extreme_beta_caution(scenario: Scenario, divisions: pl.DataFrame) -> list[str]:
    """Caution if the best β is 0 or infinite in many of the groups in which β matters."""
    regimes = divisions.filter(
        pl.col("pool") > 0, pl.col("unallocated") == 0, pl.col("regime") != "indifferent"
    )["regime"]
    zero, infinite = (int((regimes == regime).sum()) for regime in ("zero", "infinite"))
    if zero + infinite < max(2, EXTREME_BETA_FRACTION * len(regimes)):
        return []
    counts, effects = [], []
    keys = [] if scenario.shared_beta else ["model.shared_beta = true"]
    if saturation_may_help(scenario):
        keys.append("players.saturation to the need")
    if zero:
        counts.append(f"0 in {zero:,}")
        effects.append("At 0, potential has no effect on the amounts.")
        keys.append("model.beta_min")
    if infinite:
        counts.append(f"infinite in {infinite:,}")
        effects.append("At infinity, the players with the highest potential take all they can.")
        keys.append("model.beta_max")
    return [
        f"Of {len(divisions):,} groups, the best β is {' and '.join(counts)}. {' '.join(effects)} "
        f"To avoid this, set {', or '.join(keys)}."
    ]


def infinite_level_caution(nodes: Nodes, rows: pl.DataFrame) -> list[str]:
    """Caution if β is infinite for even one parent, because that affects everyone below it.

    `rows` are this level's rows of the view `level_allocations`.
    """
    rows = rows.filter(pl.col("regime") == "infinite", pl.col("amount").sum().over("parent_id") > 0)
    if rows.is_empty():
        return []
    name, received = rows.sort("potential", "node_id").select("node_id", "amount").row(0)
    key, by = nodes.level.key, nodes.level.by
    return [
        f"The best β is infinite at {key}, so each amount goes to the {by} with the highest potential, as "
        f"far as bounds allow. For example, {by} {name!r} gets {amount(received)}. Set {key}.beta to a "
        "number, or give that level a saturation or a floor."
    ]


def cut_floors_caution(scenario: Scenario, groups: pl.DataFrame, factors: Floats) -> list[str]:
    """Say by how much short_floors cut the players' floors, and in which groups."""
    cuts = 1 - factors[factors < 1]
    if not len(cuts):
        return []
    extent = " to ".join(dict.fromkeys(map(percent, (cuts.min(), cuts.max()))))
    ending = f"the floors cannot be met, and short_floors cut them by {extent}."
    if not scenario.pool.levels:
        ending += " " + surplus_advice(groups["floors"].to_numpy(), groups["pool"].to_numpy())
    return in_groups(groups.with_columns(factor=factors), {ending.strip(): pl.col("factor") < 1})


def cut_level_floors_caution(nodes: Nodes, amounts: Floats, factor: Floats) -> list[str]:
    """Say how many nodes short_floors left below the level's own floor, and name the worst."""
    floor, level = nodes.values["floor"], nodes.level
    is_short = (factor < 1) & (amounts < floor * (1 - FLOOR_ROUNDING))
    if not is_short.any():
        return []
    i = int(np.where(is_short, ratio(floor - amounts, floor), 0).argmax())
    return [
        f"{level.key}.floor cannot be met, and short_floors leaves {counted(int(is_short.sum()), 'node')} "
        f"below it: {level.by} {nodes.ids[i]!r} gets {amount(amounts[i])} for a floor of "
        f"{amount(floor[i])}. Raise pool.total or lower the floors."
    ]


def surplus_advice(floors: Floats, pool: Floats) -> str:
    """Point out that other groups have more than their floors need. Empty if none has."""
    surplus, shortfall = np.maximum(pool - floors, 0), np.maximum(floors - pool, 0)
    if not surplus.any():
        return ""
    return (
        f"The floors are {amount(shortfall.sum())} short, while {amount(surplus.sum())} is left above the "
        f"floors in {counted(int(np.count_nonzero(surplus)), 'other group')}. To move money between groups "
        "until the floors are met, use pool.total with [[pool.levels]]."
    )
