"""Divide `pool.total` down the levels, to give each group its amount.

A first pass goes up the tree and finds each node's effective floor and cap. A second pass goes down,
and divides each parent's amount among its children by a Boltzmann division within those bounds.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import MAX_UNITS, Shares, apportion_within, whole_units
from boltzdiv_engine.arrays import Floats, ratio
from boltzdiv_engine.model.problem import FLOOR_ROUNDING, Problem
from boltzdiv_engine.solve import Solution, solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.records import Finding
from boltzdiv_flows.job.wording import amount
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps import signoff
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import refuse_any
from boltzdiv_flows.steps.pools.level_floors import LevelFloors, level_factor, player_factor
from boltzdiv_flows.steps.pools.level_rounding import UnitBounds, level_unit_bounds


class LevelsResult(NamedTuple):
    amounts: Floats
    """Each group's part of the total."""
    unbounded: Floats
    """What that part would be at the same β without floors and caps."""
    floor_factors: Floats
    """The factor by which short_floors multiplies each group's floors."""
    unassigned: float
    """The part of the total that no group can take."""
    rows: pl.DataFrame
    """The rows of the view `level_allocations`."""
    warnings: list[str]
    cautions: list[str]
    cuts: list[str]
    """A sentence for each level whose own floors were cut."""
    findings: list[Finding]


class NodeBounds(NamedTuple):
    """The effective bounds of one level's nodes, which take in the bounds of everything below."""

    floor: Floats
    cap: Floats
    most: Floats
    """The most that a node can get: its cap, or its floor if its size is 0."""


def divide_down_levels(
    scenario: Scenario, tree: list[Nodes], groups: pl.DataFrame, levied: Floats
) -> LevelsResult:
    """`levied` is what each group raises by the levy. It stays there, and counts towards its bounds."""
    total, unit = float(scenario.pool.total or 0), scenario.pool.unit
    if unit and not total / unit < MAX_UNITS:
        raise InputError("pool.total is too large to count exactly. Choose a larger pool.unit.")
    units = int(whole_units(np.array([total]), unit)[0]) if unit else 0
    amounts = unbounded = np.array([units * unit if unit else total], dtype=float)
    floors = LevelFloors(tree, groups, levied, scenario.pool.short_floors == "scale")
    scales = floors.find_scales(float(amounts[0]))
    bounds = _effective_bounds(floors, scales, groups, levied)
    in_units = level_unit_bounds(tree, groups, levied, scales, units, unit) if unit else []

    rows, warnings, cautions, cuts, findings = [], [], [], [], []
    parent_ids = pl.Series([None], dtype=pl.String)
    for depth, nodes in enumerate(tree):
        problem = _level_problem(scenario, nodes, amounts, bounds[depth])
        solution = solve(problem)
        amounts = solution.allocation
        unbounded = signoff.unbounded_amounts(problem, solution.beta, unbounded)
        if unit:
            amounts = _round_level(nodes, problem, solution, in_units[depth], unit)
            names = nodes.ids.to_frame(nodes.level.by)
            findings += signoff.find_rounding_gaps(names, solution.allocation, amounts, unit)
        rows.append(_view_rows(nodes, parent_ids, amounts, bounds[depth], solution))
        warnings += _below_floor_warnings(nodes, amounts, level_factor(scales[depth]))
        cuts += signoff.cut_level_floors_caution(nodes, amounts, level_factor(scales[depth]))
        cautions += signoff.infinite_level_caution(nodes, rows[-1])
        parent_ids = nodes.ids

    left = total - float(amounts.sum())
    if left <= (unit or 0) * 1e-6 + 1e-14 * total:  # only a floating-point error
        left = 0.0
    elif unit and left < unit * (1 - 1e-6):
        warnings.append(f"{amount(left)} of pool.total is unallocated, as it is less than a unit.")
    else:
        cause = "caps and sizes leave no room for it"
        warnings.append(f"{amount(left)} of pool.total is unallocated, as {cause}.")
    factors = player_factor(scales[-1])
    return LevelsResult(
        amounts, unbounded, factors, left, pl.concat(rows), warnings, cautions, cuts, findings
    )


def _effective_bounds(
    floors: LevelFloors, scales: list[Floats], groups: pl.DataFrame, levied: Floats
) -> list[NodeBounds]:
    """Return each level's bounds. A node cannot take more than its children have room for."""
    room = np.maximum(groups["caps"].to_numpy() - levied, 0)
    room, bounds = np.where(groups["population"].to_numpy() > 0, room, 0), []
    for depth, nodes in reversed(list(enumerate(floors.tree))):
        floor = floors.effective(depth, scales[depth])
        _check_room(nodes, floor, room)
        cap = np.maximum(np.minimum(nodes.values["cap"], room), floor)
        bounds.append(NodeBounds(floor, cap, np.where(nodes.values["size"] > 0, cap, floor)))
        room = nodes.sum_by_parent(bounds[-1].most)
    return bounds[::-1]


def _check_room(nodes: Nodes, floor: Floats, room: Floats) -> None:
    refuse_any(
        f"The bounds of {nodes.level.key} contradict each other:",
        nodes.ids,
        floor > room * (1 + FLOOR_ROUNDING),
        lambda i: (
            f"its floor is {amount(floor[i])}, but caps, fixed amounts and sizes of 0 below it leave room "
            f"for only {amount(room[i])}. Lower the floor or raise the caps."
        ),
        nodes.level.by,
    )


def _level_problem(
    scenario: Scenario, nodes: Nodes, parent_amounts: Floats, bounds: NodeBounds
) -> Problem:
    """State one level for the engine, with each parent as a group and its children as the players."""
    values, seeks_beta, takes_part = nodes.values, nodes.level.beta is None, bounds.most > 0
    refuse_any(
        f'{nodes.level.key}.need must be above 0 when the utility is "strain":',
        nodes.ids,
        (values["need"] == 0) & takes_part & (seeks_beta and scenario.utility == "strain"),
        lambda _: "it is 0. Correct the expression or its rows.",
        nodes.level.by,
    )
    # Rounding may have left a parent a fraction of a unit short of its children's floors.
    affordable = np.minimum(ratio(parent_amounts, nodes.sum_by_parent(bounds.floor)), 1)
    return make_problem(
        nodes.per_parent,
        values["potential"],
        np.where(takes_part, values["need"], 1),
        parent_amounts,
        size=values["size"],
        saturation=values["saturation"] * takes_part,
        endowment=values["endowment"],
        floor=bounds.floor * np.repeat(affordable, nodes.per_parent),
        cap=bounds.most,
        # At a fixed β the utility changes no amount, and tanh accepts a need of 0.
        utility=scenario.utility if seeks_beta else "tanh",
        steepness=scenario.steepness,
        beta=nodes.level.beta,
    )


def _round_level(
    nodes: Nodes, problem: Problem, solution: Solution, bounds: UnitBounds, unit: float
) -> Floats:
    """Round the children's amounts to whole units by the largest remainder method."""
    room = nodes.sum_by_parent(bounds.high.astype(float))
    units, exact = whole_units(problem.pool[:, 0], unit), solution.allocation
    is_full = np.repeat((room <= units) | (solution.unallocated[:, 0] > 0), nodes.per_parent)
    exact = np.where(is_full, np.clip(exact, bounds.low * unit, bounds.high * unit), exact)
    # The method gives nothing to an amount of 0, but such a node may need a unit to round a floor up.
    exact = np.where(is_full & (bounds.high > 0), np.maximum(exact, 1e-3 * unit), exact)
    units = np.minimum(units, room).astype(np.int64)
    shares = Shares.of(problem, exact, *bounds)
    # A tie goes to the lower id. Nodes are in their groups' order, in which 'AB|x' precedes 'A|x'.
    parent = np.repeat(np.arange(len(units)), nodes.per_parent)
    by_id = np.lexsort((nodes.ids.rank("ordinal").to_numpy(), parent))
    counts = apportion_within(nodes.per_parent, shares.take(by_id), solution.beta, units, unit)
    return np.asarray(counts[np.argsort(by_id)] * unit, float)


def _below_floor_warnings(nodes: Nodes, amounts: Floats, factor: Floats) -> list[str]:
    """Warn if rounding, and not short_floors, left a node below the level's own floor."""
    is_below = (amounts < nodes.values["floor"] * (1 - FLOOR_ROUNDING)) & (factor == 1)
    if not is_below.any():
        return []
    names = nodes.ids.filter(is_below)
    others = f", like {counted(len(names) - 1, 'other')}," if len(names) > 1 else ""
    return [
        f"{nodes.level.key}: {nodes.level.by} {names[0]!r}{others} is rounded to below its floor, "
        "because no amounts in whole units satisfy all the bounds."
    ]


def _view_rows(
    nodes: Nodes, parent_ids: pl.Series, amounts: Floats, bounds: NodeBounds, solution: Solution
) -> pl.DataFrame:
    parent = np.repeat(np.arange(len(parent_ids)), nodes.per_parent)
    attributes = pl.DataFrame(nodes.values).select("size", "potential", "need")
    return attributes.with_columns(
        depth=nodes.depth,
        level=pl.lit(nodes.level.by),
        node_id=nodes.ids,
        parent_id=parent_ids.gather(parent),
        amount=amounts,
        floor=bounds.floor,
        cap=pl.Series(bounds.cap).replace(np.inf, None),
        beta=pl.Series(solution.beta[parent]).replace(np.inf, None),
        regime=pl.Series(solution.regime[parent]),
    )
