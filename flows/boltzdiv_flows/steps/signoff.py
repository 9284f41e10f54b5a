"""The cautions that the summary and the report show under "Before you sign".

A caution describes a result that is computed correctly but is probably not what the user intends. It
says what happened and to whom, gives the figure, and names the scenario key that changes it. The
`find_` functions look at one batch on a worker. The others write the text for the whole run.
"""

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats, ratio
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem
from boltzdiv_errors import counted
from boltzdiv_flows.job.records import Cliff, UnderservedPlayer
from boltzdiv_flows.job.wording import amount, percent
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import in_groups, saturation_may_help

# Needs differ widely if the largest is this many times their geometric mean.
WIDE_NEED_RATIO = 5
# A player is underserved if their need is met less than this fraction as well as the group's.
UNDERSERVED_RATIO = 0.2
# An extreme β deserves a caution if it occurs in this fraction of the groups, and in at least two.
EXTREME_BETA_FRACTION = 0.1
# A marginal rate above this exceeds 100% by more than a floating-point error.
CLIFF_RATE = 1 + 1e-9


def find_underserved(
    scenario: Scenario, players: pl.DataFrame, problem: Problem, allocation: Floats
) -> list[UnderservedPlayer]:
    """Find the groups in which the player with the largest need gets very little of it.

    That happens without `players.size`, because a large district then has the same share as a small
    one of equal potential. Return the case with the largest need, and a count of such groups.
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
    if not flagged.any():
        return []
    i, count = int(np.where(flagged, largest, 0).argmax()), int(flagged.sum())
    group, player = players.select("group_id", "player_id").row(int(neediest[i]))
    figures = float(met[i]), float(coverage[i])
    return [UnderservedPlayer(float(largest[i]), group, player, *figures, count)]


def find_cliffs(players: pl.DataFrame, rates: Floats | None) -> list[Cliff]:
    """Find benefit cliffs: marginal rates above 100%. Return the highest, with a count of all."""
    if rates is None or not (is_cliff := rates > CLIFF_RATE).any():
        return []
    i = int(np.where(is_cliff, rates, 0).argmax())
    group, player = players.select("group_id", "player_id").row(i)
    return [Cliff(float(rates[i]), group, player, int(is_cliff.sum()))]


def underserved_caution(cases: list[UnderservedPlayer]) -> list[str]:
    if not cases:
        return []
    worst = min(cases, key=lambda case: (-case.need, case.group))
    groups = counted(sum(case.groups for case in cases), "group")
    return [
        f"In {groups}, needs differ widely and the player with the largest need gets very little of it. "
        f"For example, player {worst.player!r} of group {worst.group!r} has {percent(worst.met)} of a need "
        f"of {amount(worst.need)}, although the pool covers {percent(worst.usual)} of the group's total "
        "need. Set players.size to what a share should grow with, such as the need."
    ]


def cliff_caution(cases: list[Cliff]) -> list[str]:
    if not cases:
        return []
    worst = min(cases, key=lambda case: (-case.rate, case.group))
    players = counted(sum(case.players for case in cases), "player")
    return [
        f"Earning more would make {players} poorer. The worst case is player {worst.player!r} of group "
        f"{worst.group!r}, who would lose {percent(worst.rate)} of a small rise in income. Set "
        "model.max_marginal_rate to limit that loss, for example to 0.7."
    ]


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
