"""Send one total down the levels. Each is a Boltzmann division among the nodes below."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.arguments import make_problem
from boltzdiv_engine.arrays import Floats, Ints, ratio
from boltzdiv_engine.payouts import MAX_UNITS, apportion_within, unit_bounds, whole_units
from boltzdiv_engine.problem import FLOOR_ROUNDING
from boltzdiv_engine.solve import Solution, solve
from boltzdiv_errors import InputError
from boltzdiv_flows.job.wording import amount
from boltzdiv_flows.scenario.spec import Scenario
from boltzdiv_flows.steps.level_floors import Floors
from boltzdiv_flows.steps.nodes import Nodes
from boltzdiv_flows.steps.remarks import refuse


class Descent(NamedTuple):
    amounts: Floats
    """For each group, as is the next."""
    floor_factors: Floats
    unassigned: float
    """What no group can take."""
    rows: pl.DataFrame
    """For the view level_allocations."""
    warnings: list[str]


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
    whole = _whole_bounds(tree, groups, levied, bounds, float(amounts[0]), unit) if unit else []

    rows, above = [], pl.Series([None], dtype=pl.String)
    for depth, nodes in enumerate(tree):
        solution = _divide(scenario, nodes, amounts, bounds[depth])
        parts = solution.allocation
        if unit:
            if not depth and solution.unallocated.any():  # lower down, all that came goes on
                amounts = nodes.summed(parts)
            units = apportion_within(
                nodes.siblings, parts, whole_units(amounts, unit), unit, *whole[depth]
            )
            parts = units.astype(float) * unit
        rows.append(_rows(nodes, depth, above, parts, bounds[depth], solution))
        amounts, above = parts, nodes.ids
    left = total - float(amounts.sum())
    left = left if left > (unit * 1e-6 if unit else 0) + 1e-14 * total else 0.0
    cause = (
        "less than a unit"
        if unit and left < unit * (1 - 1e-6)
        else "more than the caps and sizes leave room for"
    )
    warnings = [f"{amount(left)} of pool.total is unallocated, as it is {cause}."] * bool(left)
    return Descent(amounts, bounds[-1].factor, left, pl.concat(rows), warnings)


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


def _whole_bounds(
    tree: list[Nodes],
    groups: pl.DataFrame,
    levied: Floats,
    bounds: list[Bounds],
    total: float,
    unit: float,
) -> list[tuple[Ints, Ints]]:
    """Each node's bounds in units: those that let every payout keep its own, if the total allows."""

    def upwards(least: Floats, most: Floats) -> list[tuple[Ints, Ints]]:
        low, high = unit_bounds(least - levied, most - levied, unit)
        found = []
        for nodes, own in zip(tree[::-1], bounds[::-1], strict=True):
            own_low, own_high = unit_bounds(own.floor, own.most, unit)
            # Cut floors add up to the total exactly, so they are rounded down.
            low = np.maximum(low, np.where(own.factor < 1, whole_units(own.floor, unit), own_low))
            found.append((low, np.maximum(np.minimum(high, own_high), low)))
            low, high = (
                np.minimum(nodes.summed(side.astype(float)), MAX_UNITS).astype(np.int64)
                for side in found[-1]
            )
        return found[::-1]

    if "least_units" in groups:
        least, most = (groups[name].to_numpy() * unit for name in ("least_units", "most_units"))
        found = upwards(least * (bounds[-1].factor == 1), most)
        if found[0][0].sum(dtype=float) <= round(total / unit):
            return found
    return upwards(np.zeros(len(groups)), np.full(len(groups), np.inf))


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
