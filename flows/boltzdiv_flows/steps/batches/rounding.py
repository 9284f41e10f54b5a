"""Round a batch's allocations to payouts in whole units of `pool.unit`.

The engine's largest remainder (Hamilton) method does the rounding. This module decides how many units
each group pays, and between which whole numbers each payout must stay. A payout is for a whole row,
so it is weight × allocation.
"""

import numpy as np
import polars as pl

from boltzdiv_engine.analysis.apportionment import (
    Shares,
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
from boltzdiv_flows.steps.batches.to_problem import BOUNDS, floor_factors, row_bounds


def round_to_units(
    players: pl.DataFrame, groups: pl.DataFrame, problem: Problem, solution: Solution, unit: float
) -> tuple[Ints, Rounding]:
    """Return the payouts in units, of shape (players, goods), and totals for the run's warnings.

    Equal remainders go to the earlier row, which is the one with the lower id.
    """
    bounds = row_unit_bounds(players, unit)
    if bounds and (factors := floor_factors(groups)) is not None:
        # Floors that were cut add up to the pool exactly, so they cannot all be rounded up.
        (low, high), rounded_down = bounds, whole_units(row_bounds(players)[0], unit)
        bounds = np.where((factors < 1) & (low <= high), rounded_down, low), high
    payouts, units_due, from_unallocated = [], 0, 0.0
    for good, allocation in enumerate(solution.by_good.T):
        pool, allocated = problem.pool[:, good], problem.total(allocation)
        # Summing the allocations is more precise than subtracting what is left from the pool.
        has_leftover = solution.unallocated[:, good] > 0
        units = whole_units(np.where(has_leftover, allocated, pool), unit)
        row_totals = allocation if problem.weight is None else allocation * problem.weight
        if bounds:
            # In a group with money left over everyone is at their upper bound, and that money may
            # pay for rounding floors up.
            min_units, max_units = group_unit_bounds(players, bounds, problem.starts, unit)
            wanted = np.where(has_leftover, max_units, min_units).astype(np.int64)
            units = np.clip(wanted, units, np.maximum(whole_units(pool, unit), units))
            extra = units * unit - allocated
            is_real = extra > unit * (1e-6 + 1e-14 * units)  # above floating-point error
            from_unallocated += float(extra[has_leftover & is_real].sum())
            shares = Shares.of(problem, row_totals, *bounds)
            payouts.append(apportion_within(problem.sizes, shares, solution.beta, units, unit))
        else:
            payouts.append(apportion(problem.sizes, row_totals, units, unit))
        units_due += sum(units.tolist())  # Python's integers cannot overflow
    paid = sum(sum(np.add.reduceat(column, problem.starts).tolist()) for column in payouts)
    outside = ((payouts[0] < bounds[0]) | (payouts[0] > bounds[1])).sum() if bounds else 0
    totals = Rounding(paid, units_due - paid, int(outside), from_unallocated)
    return np.column_stack(payouts), totals


def row_unit_bounds(players: pl.DataFrame, unit: float) -> tuple[Ints, Ints] | None:
    """Return each row's floor rounded up and its cap rounded down, or None if there are no bounds.

    If no whole number lies between the two, as for a fixed amount of 10.1, the first is the larger.
    """
    if BOUNDS.isdisjoint(players.columns):
        return None
    low, high = unit_bounds(*row_bounds(players.drop("size", strict=False)), unit)
    if "size" in players:  # a player of size 0 gets their floor, rounded up, and no more
        high = np.where(players["size"].to_numpy() > 0, high, np.minimum(low, high))
    return low, high


def group_unit_bounds(
    players: pl.DataFrame, row_units: tuple[Ints, Ints], starts: Ints, unit: float
) -> tuple[Floats, Floats]:
    """Add up the result of `row_unit_bounds` for each group.

    Rows with no whole number between their bounds are added first and rounded up together, so ten
    fixed amounts of 10.1 need 101 units and not 110.
    """
    low, high = row_units
    fractional = np.add.reduceat(row_bounds(players)[0] * (low > high), starts)
    together, _ = unit_bounds(snap_to_units(fractional, unit), fractional, unit)
    lows, highs = (np.add.reduceat(side * (low <= high) * 1.0, starts) for side in row_units)
    return lows + together, highs + together
