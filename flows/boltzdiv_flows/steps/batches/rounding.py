"""Round a batch's allocations to whole units, within their bounds."""

from typing import NamedTuple

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import (
    apportion,
    apportion_within,
    snap_to_units,
    unit_bounds,
    whole_units,
)
from boltzdiv_engine.arrays import Floats, Ints
from boltzdiv_engine.model.problem import Problem
from boltzdiv_engine.solve import Solution
from boltzdiv_flows.job.records import Rounding
from boltzdiv_flows.steps.batches.to_problem import floor_factors, reach


class Payouts(NamedTuple):
    units: Ints
    """(players, goods)"""
    rounding: Rounding


def row_bounds(players: pl.DataFrame, unit: float) -> tuple[Ints, Ints] | None:
    """The fewest and the most units for each whole row; None if there are no bounds."""
    if not {"floor", "cap", "fixed"} & set(players.columns) or not (
        rows := reach(players.drop("size", strict=False))
    ):
        return None
    low, high = unit_bounds(*rows, unit)
    # Size 0 gets its floor and no more, but that floor too is rounded up.
    return low, np.where(
        players["size"].to_numpy() > 0, high, np.minimum(low, high)
    ) if "size" in players else high


def group_bounds(
    players: pl.DataFrame, whole: tuple[Ints, Ints], starts: Ints, unit: float
) -> tuple[Floats, Floats]:
    """The fewest and the most units for each group.

    Rows with no whole number between their bounds, such as a fixed 10.1, are rounded together.
    """
    low, high = whole
    between = (reach(players) or (low * unit,))[0] * (low > high)
    together = unit_bounds(
        snap_to_units(np.add.reduceat(between, starts), unit), between[starts], unit
    )[0]
    least, most = (np.add.reduceat(side * (low <= high) * 1.0, starts) for side in whole)
    return least + together, most + together


def pay(
    players: pl.DataFrame, groups: pl.DataFrame, problem: Problem, solution: Solution, unit: float
) -> Payouts:
    """Rows lie in id order, which is how ties are broken."""
    columns, due, bounds = [], 0, row_bounds(players, unit)
    raised = 0.0
    if bounds and (factors := floor_factors(groups)) is not None:
        # Cut floors add up to the pool exactly, so they cannot all be rounded up.
        down = whole_units((reach(players) or (factors * 0,))[0], unit)
        bounds = np.where((factors < 1) & (bounds[0] <= bounds[1]), down, bounds[0]), bounds[1]
    for good, amounts in enumerate(solution.by_good.T):
        # Where something is left over, the difference from the pool would have lost digits.
        partly = solution.unallocated[:, good] > 0
        units = whole_units(np.where(partly, problem.total(amounts), problem.pool[:, good]), unit)
        if bounds:  # what is left over may round floors up
            least, most = group_bounds(players, bounds, problem.starts, unit)
            needed = np.where(partly, most, least).astype(np.int64)  # there, all are at their caps
            units = np.clip(
                needed, units, np.maximum(whole_units(problem.pool[:, good], unit), units)
            )
            beyond = units * unit - problem.total(amounts)
            raised += float(beyond[partly & (beyond > unit * (1e-6 + 1e-14 * units))].sum())
        totals = amounts if problem.weight is None else amounts * problem.weight
        columns.append(
            apportion(problem.sizes, totals, units, unit)
            if bounds is None
            else apportion_within(problem.sizes, totals, units, unit, *bounds)
        )
        due += sum(units.tolist())
    paid = sum(sum(np.add.reduceat(column, problem.starts).tolist()) for column in columns)
    crossed = 0 if bounds is None else ((columns[0] < bounds[0]) | (columns[0] > bounds[1])).sum()
    return Payouts(np.column_stack(columns), Rounding(paid, due - paid, int(crossed), raised))
