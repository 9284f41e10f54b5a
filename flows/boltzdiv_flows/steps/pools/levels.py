"""Send one total down the levels. Each is a Boltzmann division among the nodes below."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import MAX_UNITS, apportion_within, whole_units
from boltzdiv_engine.arrays import Floats, ratio
from boltzdiv_engine.model.problem import FLOOR_ROUNDING
from boltzdiv_engine.solve import Solution, solve
from boltzdiv_engine.validation import make_problem
from boltzdiv_errors import InputError, counted
from boltzdiv_flows.job.wording import amount
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.batches.level_nodes import Nodes
from boltzdiv_flows.steps.batches.messages import refuse
from boltzdiv_flows.steps.pools.level_floors import Floors
from boltzdiv_flows.steps.pools.level_rounding import UnitBounds, whole_bounds
from boltzdiv_flows.steps.signoff import cut_level_floors, extreme_level


class Descent(NamedTuple):
    amounts: Floats
    """For each group, as is the next."""
    floor_factors: Floats
    unassigned: float
    """What no group can take."""
    rows: pl.DataFrame
    """For the view level_allocations."""
    warnings: list[str]
    cautions: list[str]
    cuts: list[str]
    """A sentence for each level whose own floors are cut."""


class Bounds(NamedTuple):
    """Of one level's nodes, as they are in force."""

    factor: Floats
    """By which the floors are cut."""
    floor: Floats
    cap: Floats
    most: Floats
    """The cap, or the floor for a node of size 0."""


def descend(scenario: Scenario, tree: list[Nodes], groups: pl.DataFrame, levied: Floats) -> Descent:
    total, unit = float(scenario.pool.total or 0), scenario.pool.unit
    if unit and not total / unit < MAX_UNITS:
        raise InputError("pool.total is too large to count exactly. Choose a larger pool.unit.")
    amounts = np.array(
        [whole_units(np.array([total]), unit)[0] * unit if unit else total], dtype=float
    )
    bounds = _bounds(tree, groups, levied, float(amounts[0]), scenario.pool.scales_floors)
    factors, units = [own.factor for own in bounds], round(amounts[0] / (unit or 1))
    whole = whole_bounds(tree, groups, levied, factors, units, unit) if unit else []

    rows, above = [], pl.Series([None], dtype=pl.String)
    warnings: list[str] = []
    cautions: list[str] = []
    cuts: list[str] = []
    for depth, nodes in enumerate(tree):
        solution = _divide(scenario, nodes, amounts, bounds[depth])
        amounts = (
            _rounded(nodes, amounts, solution, whole[depth], unit) if unit else solution.allocation
        )
        rows.append(_rows(nodes, depth, above, amounts, bounds[depth], solution))
        warnings += _below_floors(nodes, amounts, factors[depth])
        cuts += cut_level_floors(nodes, amounts, factors[depth])
        cautions += extreme_level(nodes, rows[-1])
        above = nodes.ids
    left = total - float(amounts.sum())
    left = left if left > (unit * 1e-6 if unit else 0) + 1e-14 * total else 0.0
    cause = (
        "less than a unit"
        if unit and left < unit * (1 - 1e-6)
        else "more than the caps and sizes leave room for"
    )
    warnings += [f"{amount(left)} of pool.total is unallocated, as it is {cause}."] * bool(left)
    return Descent(amounts, factors[-1], left, pl.concat(rows), warnings, cautions, cuts)


def _bounds(
    tree: list[Nodes], groups: pl.DataFrame, levied: Floats, total: float, may_cut: bool
) -> list[Bounds]:
    floors, found = Floors(tree, groups, levied), []
    below = np.maximum(groups["caps"].to_numpy() - levied, 0)
    below = np.where(groups["population"].to_numpy() > 0, below, 0)
    for depth, factor in reversed(list(enumerate(floors.fit(total, may_cut)))):
        nodes, floor = tree[depth], floors.in_force(depth, factor)
        _refuse_crossing(nodes, floor, below)
        cap = np.maximum(np.minimum(nodes.values["cap"], below), floor)
        found.append(Bounds(factor, floor, cap, np.where(nodes.values["size"] > 0, cap, floor)))
        below = nodes.summed(found[-1].most)
    return found[::-1]


def _refuse_crossing(nodes: Nodes, floor: Floats, below: Floats) -> None:
    refuse(
        f"The bounds of {nodes.level.key} cross:",
        nodes.ids,
        floor > below * (1 + FLOOR_ROUNDING),
        lambda at: (
            f"its floor is {amount(floor[at])}, but caps, fixed amounts and sizes of 0 below it leave room "
            f"for only {amount(below[at])}. Lower the floor or raise the caps."
        ),
        nodes.level.by,
    )


def _rounded(
    nodes: Nodes, amounts: Floats, solution: Solution, whole: UnitBounds, unit: float
) -> Floats:
    room = nodes.summed(whole.high.astype(float))
    units, parts = whole_units(amounts, unit), solution.allocation
    is_full = np.repeat((room <= units) | (solution.unallocated[:, 0] > 0), nodes.siblings)
    parts = np.where(is_full, np.clip(parts, whole.low * unit, whole.high * unit), parts)
    # A node that is owed only a rounding must still be able to take its unit.
    parts = np.where(is_full & (whole.high > 0), np.maximum(parts, 1e-3 * unit), parts)
    units = np.minimum(units, room).astype(np.int64)
    return np.asarray(apportion_within(nodes.siblings, parts, units, unit, *whole) * unit, float)


def _below_floors(nodes: Nodes, amounts: Floats, factor: Floats) -> list[str]:
    found = nodes.ids.filter(
        (amounts < nodes.values["floor"] * (1 - FLOOR_ROUNDING)) & (factor == 1)
    )
    others = f", like {counted(len(found) - 1, 'other')}," * (len(found) > 1)
    return [
        f"{nodes.level.key}: {nodes.level.by} {name!r}{others} is rounded to below its floor, "
        "as no whole units keep all bounds."
        for name in found[:1]
    ]


def _divide(scenario: Scenario, nodes: Nodes, amounts: Floats, bounds: Bounds) -> Solution:
    values, is_sought, takes_part = nodes.values, nodes.level.beta is None, bounds.most > 0
    # Rounding may have left a parent a fraction of a unit short of its floors.
    afforded = np.minimum(ratio(amounts, nodes.summed(bounds.floor)), 1)
    refuse(
        f"{nodes.level.key}.need must be above 0 under strain:",
        nodes.ids,
        (values["need"] == 0) & takes_part & (is_sought and scenario.utility == "strain"),
        lambda _: "it is 0. Correct the expression or its rows.",
        nodes.level.by,
    )
    problem = make_problem(
        nodes.siblings,
        values["potential"],
        np.where(takes_part, values["need"], 1),
        amounts,
        size=values["size"],
        saturation=values["saturation"] * takes_part,
        endowment=values["endowment"],
        floor=bounds.floor * np.repeat(afforded, nodes.siblings),
        cap=bounds.most,
        utility=scenario.utility if is_sought else "tanh",
        steepness=scenario.steepness,
        beta=nodes.level.beta,
    )
    return solve(problem)


def _rows(
    nodes: Nodes, depth: int, above: pl.Series, amounts: Floats, bounds: Bounds, solution: Solution
) -> pl.DataFrame:
    parent = np.repeat(np.arange(len(above)), nodes.siblings)
    return pl.DataFrame(
        {
            "depth": depth + 1,
            "level": nodes.level.by,
            "node_id": nodes.ids,
            "parent_id": above.gather(parent),
            "amount": amounts,
            "floor": bounds.floor,
            "cap": pl.Series(bounds.cap).replace(np.inf, None),
            "beta": pl.Series(solution.beta[parent]).replace(np.inf, None),
            "regime": solution.regime[parent],
            **{name: nodes.values[name] for name in ("size", "potential", "need")},
        }
    )
