"""Reasons not to sign a result. Each is a sentence with its figure and the key that mends it."""

import numpy as np
import polars as pl

from boltzdiv_engine.arrays import Floats, ratio
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem
from boltzdiv_errors import counted
from boltzdiv_flows.job.records import Cliff, UnderservedPlayer
from boltzdiv_flows.job.wording import amount, percent
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import in_groups, saturation_advice

WIDE = 5  # needs differ widely if the largest is this many times their geometric mean
SLIVER = 0.2  # of the part of its need that the whole group has met
MANY = 0.1  # of the groups, and at least two
POORER = 1 + 1e-9  # a marginal rate that is above 1 by more than rounding


def find_slivers(
    scenario: Scenario, players: pl.DataFrame, problem: Problem, allocation: Floats
) -> list[UnderservedPlayer]:
    """The worst of a batch's groups whose neediest player gets a sliver, with a count of them."""
    if problem.size is not None or scenario.kind == "burden":
        return []
    need = problem.need if problem.weight is None else problem.need * (problem.weight > 0)
    most = np.maximum.reduceat(need, problem.starts)
    tops = np.flatnonzero(need == np.repeat(most, problem.sizes))
    rows = tops[np.searchsorted(tops, problem.starts)]
    held = allocation[rows] + (
        0 if problem.endowment is None else np.maximum(problem.endowment[rows], 0)
    )
    met, usual = (
        ratio(held, most),
        np.minimum(ratio(problem.pool.sum(axis=1), problem.total(need)), 1),
    )
    if not (flagged := (met < SLIVER * usual) & (most > 0)).any():
        return []
    logs = problem.total(np.log(np.where(need > 0, need, 1)))
    flagged &= most >= WIDE * np.exp(ratio(logs, problem.total((need > 0).astype(float))))
    if not flagged.any():
        return []
    at = int(np.where(flagged, most, 0).argmax())
    group, player = players.select("group_id", "player_id").row(int(rows[at]))
    return [
        UnderservedPlayer(
            float(most[at]), group, player, float(met[at]), float(usual[at]), int(flagged.sum())
        )
    ]


def find_cliffs(players: pl.DataFrame, rates: Floats | None) -> list[Cliff]:
    """The highest marginal rate of a batch if it is above 1, with a count of those that are."""
    if rates is None or not (poorer := rates > POORER).any():
        return []
    at = int(np.where(poorer, rates, 0).argmax())
    group, player = players.select("group_id", "player_id").row(at)
    return [Cliff(float(rates[at]), group, player, int(poorer.sum()))]


def underserved(found: list[UnderservedPlayer]) -> list[str]:
    if not found:
        return []
    worst, groups = (
        min(found, key=lambda one: (-one.need, one.group)),
        sum(one.groups for one in found),
    )
    return [
        f"Needs differ widely, and the neediest get a sliver of theirs in {counted(groups, 'group')}: "
        f"player {worst.player!r} of group {worst.group!r} has {percent(worst.met)} of a need of "
        f"{amount(worst.need)}, where the pool covers {percent(worst.usual)} of the group's. Set "
        "players.size to what a share should grow with, such as the need."
    ]


def cliffs(found: list[Cliff]) -> list[str]:
    if not found:
        return []
    worst, players = (
        min(found, key=lambda one: (-one.rate, one.group)),
        sum(one.players for one in found),
    )
    return [
        f"Extra income makes {counted(players, 'player')} poorer: the marginal rate reaches "
        f"{percent(worst.rate)} for player {worst.player!r} of group {worst.group!r}. Set "
        "model.max_marginal_rate, such as 0.7."
    ]


def extremes(scenario: Scenario, divisions: pl.DataFrame) -> list[str]:
    has_choice = (
        (pl.col("pool") > 0) & (pl.col("unallocated") == 0) & (pl.col("regime") != "indifferent")
    )
    regimes = divisions.filter(has_choice)["regime"]
    zero, infinite = (int((regimes == regime).sum()) for regime in ("zero", "infinite"))
    if zero + infinite < max(2, MANY * len(regimes)):
        return []
    counts = " and ".join(
        f"{name} in {count:,}" for name, count in (("0", zero), ("infinite", infinite)) if count
    )
    effects = ["potential counts for nothing"] * bool(zero) + ["the highest take all"] * bool(
        infinite
    )
    keys = ["model.shared_beta = true"] * (not scenario.shared_beta)
    keys += ["players.saturation to the need"] * bool(saturation_advice(scenario))
    keys += ["model.beta_min"] * bool(zero) + ["model.beta_max"] * bool(infinite)
    return [
        f"β* is {counts} of {len(divisions):,} groups, where {' or '.join(effects)}. Set {', or '.join(keys)}."
    ]


def room_elsewhere(floors: Floats, pool: Floats) -> str:
    """A sentence on the groups that have more than their floors need, if there are any."""
    spare, short = np.maximum(pool - floors, 0), np.maximum(floors - pool, 0)
    if not spare.any():
        return ""
    return (
        f"The floors are {amount(short.sum())} short, while {amount(spare.sum())} is left above the floors "
        f"in {counted(int(np.count_nonzero(spare)), 'other group')}. With pool.total and [[pool.levels]], "
        "money moves between groups to meet them."
    )


def cut_floors(scenario: Scenario, groups: pl.DataFrame, factors: Floats) -> list[str]:
    if not (where := in_groups(groups.with_columns(factor=factors), pl.col("factor") < 1)):
        return []
    cut = 1 - factors[factors < 1]
    cuts = " to ".join(dict.fromkeys(map(percent, (cut.min(), cut.max()))))
    floors = groups["floors"].to_numpy()
    room = "" if scenario.pool.levels else room_elsewhere(floors, groups["pool"].to_numpy())
    return [
        f"{where} the floors cannot be met, and short_floors cut them by {cuts}. {room}".strip()
    ]


def cut_level_floors(nodes: Nodes, amounts: Floats, factor: Floats) -> list[str]:
    floor = nodes.values["floor"]
    if not (short := (factor < 1) & (amounts < floor * (1 - FLOOR_ROUNDING))).any():
        return []
    at = int(np.where(short, ratio(floor - amounts, floor), 0).argmax())
    return [
        f"{nodes.level.key}.floor cannot be met, and short_floors leaves {counted(int(short.sum()), 'node')} "
        f"below it: {nodes.level.by} {nodes.ids[at]!r} gets {amount(amounts[at])} for a floor of "
        f"{amount(floor[at])}. Raise pool.total or lower the floors."
    ]


def extreme_level(nodes: Nodes, rows: pl.DataFrame) -> list[str]:
    """One such division is enough, as it decides for everyone below. `rows` are the level's."""
    rows = rows.filter(pl.col("regime") == "infinite", pl.col("amount").sum().over("parent_id") > 0)
    if rows.is_empty():
        return []
    name, least = rows.sort("potential", "node_id").select("node_id", "amount").row(0)
    key = nodes.level.key
    return [
        f"β* is infinite at {key}, where the highest take all that bounds allow: {nodes.level.by} {name!r} "
        f"gets {amount(least)}. Set {key}.beta to a number, or its saturation or floor."
    ]
